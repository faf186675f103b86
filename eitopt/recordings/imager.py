"""Difference images by one matrix, which is made once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special
from scipy.spatial.distance import cdist

from eitopt.arrays import Array, frozen, positive, whole
from eitopt.calibration.corrections import matched
from eitopt.calibration.given import known_background
from eitopt.errors import EitError, warn
from eitopt.forward.conductivity import Conductivity
from eitopt.geometry import regions
from eitopt.geometry.mesh import Mesh
from eitopt.inference.conditioning import Conditioning
from eitopt.measurements.frames import typical_values
from eitopt.measurements.measurements import Measurements, check_match
from eitopt.measurements.recording import Recording, check_recording
from eitopt.optimize.result import Result
from eitopt.pieces import some_rows
from eitopt.recordings.changes import Changes
from eitopt.recordings.screening import PATTERNS, Faults, Screen, scatter
from eitopt.recordings.spans import spans_of, warnings_of
from eitopt.threads import one_thread

_USUAL_CHANGE, _USUAL_NOISE = 0.1, 5e-4  # of ln σ, and of the values' RMS, where no frames tell
_SAMPLE = 400  # frames that are looked at
_MOST_WILD_SHARE = 0.1  # of the values: no body that is rightly described has more that are wild
_TARGET = 0.113  # of the body's size: GREIT's desired image is a disk of 0.2 radii


class DifferenceImager:
    """An imager of the change of ln σ since a reference, fast enough for a live loop.

    A frame takes one matrix product.

    By default the image is the posterior mean under a smooth prior, with the electrodes' movement,
    the outline's and the contacts' as nuisances. The values' unit does not matter.

    Each frame is checked by itself. The values of an electrode that is bad in it are estimated from
    the others, and a frame of junk gives an image of NaN. Both are warned of.

    Args:
        mesh: The body. Its outline may be rough.
        reference: One frame; or a recording, whose mean is taken, and whose frames tell the noise,
            the size of the changes, and which electrodes are bad.
        method: "posterior", or "greit" for GREIT (Adler et al., 2009).
        noise_figure: Sets the weight so that a small central object has this SNR in the data over
            that in the image. For GREIT it is 0.5 by default.
        background: The body at the reference, if it is not uniform: as in `calibrate`.
        bad_electrodes: To leave out of every frame, from 0. By default they are found.
        frames: A recording that tells what a reference of one frame does not.

    Attributes:
        bad_electrodes: Those that are left out of every frame.
        noise_figure: The one that it has.
        reference: The frame.
    """

    @one_thread()
    def __init__(
        self,
        mesh: Mesh,
        reference: Measurements | Recording,
        *,
        method: str = "posterior",
        noise_figure: float | None = None,
        background: Conductivity | Result | None = None,
        bad_electrodes: Sequence[int] | None = None,
        frames: Recording | None = None,
    ) -> None:
        if method not in ("posterior", "greit"):
            raise EitError(f"method must be 'posterior' or 'greit', not {method!r}")
        if isinstance(reference, Recording):
            frames, reference = frames or reference, typical_frame(reference)
        check_match(mesh, reference, "reference")
        self.mesh, self.reference = mesh, reference
        sample, base, chest = _sample(reference, frames), reference, bool(frames and frames.chest)
        if frames and chest and len(frames) >= 2 * PATTERNS:
            # No state of a chest is nearer to the model than another. So the model is made about
            # the recording's own mean, and the reference sets only the zero of the images.
            base = typical_frame(frames)
        planned = np.isfinite(frames.protocol.blank().measured) if frames else True
        self._model = model = Changes(mesh, base, known_background(mesh, background)[1], planned)
        noise, given = _stated_noise(model, base), _checked(bad_electrodes, reference.electrodes)
        self._screen = Screen(model, model.rows(sample), noise, chest, given)
        self.bad_electrodes = tuple(self._screen.bad)
        for each in self.bad_electrodes * (given is None):
            warn(
                f"electrode {each + 1} contradicts the others throughout, and its values are "
                "estimated from theirs, so the image beside it is less certain: check its contact"
            )

        sound = ~model.touches[[*self.bad_electrodes]].any(axis=0)
        if (wild := model.wild[sound].mean()) > _MOST_WILD_SHARE:
            warn(
                f"{wild:.0%} of the values are nothing like this body's, so the image may be "
                "wrong. Check the order of the cables, the electrodes' places and the protocol"
            )
        noise = _noise_over_change(model, noise, self._screen.sample.real)
        if method == "greit":
            cross, signal, errors = (
                *_greit(mesh, model.jacobian),
                np.diag(np.abs(model.gains) ** -2.0),
            )
            noise_figure = 0.5 if noise_figure is None else noise_figure
        else:
            cross, signal, errors = (
                model.cross,
                model.signal,
                model.errors(sound) + np.diag(noise**2),
            )
        posterior = Conditioning(cross, signal, errors, faintest=1e-10)
        factor, self.noise_figure = _prior_factor(mesh, model, posterior, noise_figure)

        self._into = model.ungrounded(np.eye(len(noise))) @ (
            posterior.modes * posterior.gains(factor)
        )
        self.basis = frozen(posterior.images)
        self._origin = np.zeros(len(self.basis))
        if not np.array_equal(base.measured, reference.measured, equal_nan=True):
            (self._origin,), faults = self.screened(reference.measured[None])
            if faults.lost.any():
                raise EitError("the reference is junk, or is not of the same chest and belt")
            for message in warnings_of(spans_of(faults), None, numbered=False):
                warn(f"in the reference, {message}")

    def __call__(self, values: ArrayLike | Measurements) -> Array:
        """Image (..., p, k) values as the (..., c) change of ln σ, or if complex of ln |γ|."""
        return self._expanded(self.coefficients(values).real)

    def phase(self, values: ArrayLike | Measurements) -> Array:
        """Image complex values as the (..., c) change of the phase, in radians."""
        return self._expanded(self.coefficients(values).imag)

    def coefficients(self, values: ArrayLike | Measurements) -> Array:
        """Give the images as (..., r) weights of the (r, c) `basis`."""
        given: Any = np.asarray(values.measured if isinstance(values, Measurements) else values)
        if given.dtype.kind in "iufc" and np.iscomplexobj(given) != np.iscomplexobj(
            self._model.base
        ):
            raise EitError("the values and the reference must be both real or both complex")
        if isinstance(values, Measurements):
            check_match(self.mesh, values)
            given = matched(self.reference, values).measured
        if given.shape[-2:] != self.reference.measured.shape or given.dtype.kind not in "iufc":
            p, k = self.reference.measured.shape
            raise EitError(f"values must be numbers of shape (..., {p}, {k}), not {given.shape}")
        coefficients, faults = self.screened(given.reshape(-1, *given.shape[-2:]))
        if any(each.any() for each in faults):
            for message in warnings_of(spans_of(faults), None, numbered=given.ndim == 3):
                warn(message)
        return coefficients.reshape(*given.shape[:-2], -1)

    def screened(self, values: Array) -> tuple[Array, Faults]:
        """Give the `coefficients` of (frames, p, k) values, and their faults instead of warnings.

        The electrodes that are bad throughout are not among those.
        """
        rows, faults = self._screen(self._model.rows(values))
        faults.electrodes[:, self.bad_electrodes] = False
        return rows @ self._into - self._origin, faults

    def _expanded(self, coefficients: Array) -> Array:
        flat = np.ascontiguousarray(coefficients).reshape(-1, len(self.basis))
        return (flat @ self.basis).reshape(*coefficients.shape[:-1], -1)


def typical_frame(recording: Recording) -> Measurements:
    """Give the mean of a recording at one frequency, without its dropouts and wild values."""
    if recording.values.shape[1] > 1:
        raise EitError(
            "a difference in time is at one frequency: choose it with read_recording's `frequency`"
        )
    hertz = np.nan if recording.frequencies is None else recording.frequencies[0]
    return recording.protocol.blank().replace(
        measured=typical_values(recording.values[:, 0]), notes=recording.notes, frequency=hertz
    )


def _checked(electrodes: Sequence[int] | None, count: int) -> list[int] | None:
    if electrodes is None:
        return None
    numbers = [whole(each, "a bad electrode", least=0) for each in electrodes]
    if max(numbers, default=0) >= count:
        raise EitError(f"there is no electrode {max(numbers)}: they count from 0")
    return numbers


def _sample(reference: Measurements, frames: Recording | None) -> Array:
    """Give the (frames, p, k) values of some frames from all over a recording."""
    if frames is None:
        return np.empty((0, *reference.measured.shape))
    own = check_recording(frames, "frames").protocol.blank()
    pairs = (own.imposed, reference.imposed), (own.channels, reference.channels)
    if not all(a.shape == b.shape and np.abs(a - b).max() <= 1e-3 * b.max() for a, b in pairs):
        raise EitError("the frames have other patterns, currents or channels than the reference")
    return some_rows(frames.values[:, 0], _SAMPLE)


def _stated_noise(model: Changes, base: Measurements) -> Array:
    """Give the (n,) noise of each row as the frame states it, or else as it usually is."""
    usual = _USUAL_NOISE * np.sqrt(np.mean(np.abs(model.modelled * model.gains) ** 2))
    stated = usual if base.noise is None else 2**0.5 * base.noise[model.used]
    return np.where(np.isnan(model.base), usual, stated) / np.abs(model.gains)


def _noise_over_change(model: Changes, stated: Array, rows: Array) -> Array:
    """Give the (n,) noise of each row, over the size of the change in ln σ."""
    if len(rows) < 2 * PATTERNS or not rows.any():
        return stated / _USUAL_CHANGE
    noise = np.hypot(own := scatter(rows), np.median(own))
    power = np.mean(np.mean(rows**2, axis=0) / model.signal.diagonal())
    return noise / np.sqrt(power)


def _greit(mesh: Mesh, J: Array) -> tuple[Array, Array]:
    """D Jᵀ and J Jᵀ over small targets everywhere, with D their desired images."""
    targets, radius = J.T / mesh.volumes[:, None], _TARGET * mesh.size
    cross = np.zeros(J.T.shape)
    for part in np.array_split(np.arange(len(cross)), len(cross) // 500 + 1):
        desired = special.expit(8 * (1 - cdist(mesh.centers, mesh.centers[part]) / radius))
        cross += desired / (mesh.volumes @ desired) @ J.T[part]
    return cross, J @ targets


def _prior_factor(
    mesh: Mesh, model: Changes, posterior: Conditioning, figure: float | None
) -> tuple[float, float]:
    """Find the factor on the prior that gives the noise `figure`, and the figure reached."""
    images, vectors = posterior.images.T, posterior.modes
    middle = np.average(mesh.centers, axis=0, weights=mesh.volumes)
    signal = model.jacobian @ regions.near(mesh, middle, 0.03 * mesh.size)
    in_data = np.mean(np.abs(signal * model.gains))  # over a noise of 1 in each value
    mixing = np.linalg.qr(vectors / np.abs(model.gains)[:, None], mode="r").T
    some = slice(None, None, len(images) // 1500 + 1)

    def achieved(logarithm: float) -> float:
        weighted, volumes = images[some] * posterior.gains(np.exp(-logarithm)), mesh.volumes[some]
        deviation = volumes @ np.linalg.norm(weighted @ mixing, axis=1)
        return float(in_data * deviation / (volumes @ np.abs(weighted @ (signal @ vectors))))

    logarithm = 0.0
    if figure is not None:
        wanted, ends = (
            positive(figure, "noise_figure"),
            np.log(posterior.strengths[-1]) + np.array([-22, 5]),
        )
        most, least = map(achieved, ends)
        if not least < wanted < most:
            raise EitError(
                f"this protocol has noise figures from {least:.2g} to {most:.2g}, not {wanted:g}"
            )
        logarithm = optimize.brentq(lambda x: np.log(achieved(x) / wanted), *ends, xtol=1e-3)
    return np.exp(-logarithm), achieved(logarithm)
