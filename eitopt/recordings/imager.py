"""Difference images by one matrix, which is made once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special
from scipy.spatial.distance import cdist

from eitopt import limits
from eitopt.arrays import Array, frozen, positive, whole
from eitopt.calibration.corrections import matched
from eitopt.calibration.given import known_background
from eitopt.errors import EitError, warn
from eitopt.forward.conductivity import Conductivity
from eitopt.geometry import regions
from eitopt.geometry.mesh import Mesh
from eitopt.inference.conditioning import Conditioning
from eitopt.measurements.frames import mean_values
from eitopt.measurements.measurements import Measurements, check_match
from eitopt.measurements.recording import Recording, check_recording
from eitopt.optimize.result import Result
from eitopt.pieces import some_rows
from eitopt.recordings import changes as linear
from eitopt.recordings.changes import Changes
from eitopt.threads import one_thread

_USUAL_CHANGE, _USUAL_NOISE = 0.1, 5e-4  # of ln σ, and of the values' RMS, where no frames tell
_SAMPLE = 400  # frames that are looked at
_PATTERNS = 10  # of their principal components are signal: breaths, beats and movement
_RECIPROCITY = 0.03  # of each value: how far a sound device may break it
_TARGET = 0.113  # of the body's size: GREIT's desired image is a disk of 0.2 radii


class DifferenceImager:
    """Images the change of ln σ since a reference: one matrix product a frame, for a live loop.

    By default the image is the posterior mean under a smooth prior, with the electrodes' movement,
    the outline's and the contacts' as nuisances. The values' unit does not matter.

    Args:
        mesh: The body. Its outline may be rough.
        reference: One frame; or a recording, whose mean is taken, and whose frames tell the noise,
            the size of the changes, and which electrodes are bad.
        method: "posterior", or "greit" for GREIT (Adler et al., 2009).
        noise_figure: Sets the weight so that a small central object has this SNR in the data over
            that in the image. For GREIT it is 0.5 by default.
        background: The body at the reference, if it is not uniform: as in `calibrate`.
        bad_electrodes: To leave out, from 0. By default they are found, and warned of.
        frames: A recording that tells what a reference of one frame does not.

    Attributes:
        bad_electrodes: Those that are left out.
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
            frames, reference = frames or reference, mean_frame(reference)
        check_match(mesh, reference, "reference")
        limits.check_memory(8.0 * np.isfinite(reference.measured).sum() * 6 * len(mesh.cells))
        self.mesh, self.reference = mesh, reference
        profile = known_background(mesh, background)[1]
        model, sample = Changes(mesh, reference, profile), _sample(reference, frames)
        if bad_electrodes is None:
            bad_electrodes = _found_bad(model, reference, sample)
        self.bad_electrodes = tuple(
            sorted(whole(each, "a bad electrode", least=0) for each in bad_electrodes)
        )
        if self.bad_electrodes:
            if self.bad_electrodes[-1] >= reference.electrodes:
                raise EitError(
                    f"there is no electrode {self.bad_electrodes[-1]}: they count from 0"
                )
            values = np.where(model.used, reference.measured, np.nan)
            values[model.used] = np.where(
                model.touches[[*self.bad_electrodes]].any(axis=0), np.nan, values[model.used]
            )
            model = Changes(mesh, reference.replace(measured=values), profile)

        rows = (model.ungrounded(sample - reference.measured) / model.gains).real
        noise = _noise_over_change(model, reference, rows)
        if method == "greit":
            cross, signal, errors = (
                *_greit(mesh, model.jacobian),
                np.diag(np.abs(model.gains) ** -2.0),
            )
            noise_figure = 0.5 if noise_figure is None else noise_figure
        else:
            cross, signal, errors = model.cross, model.signal, model.errors + np.diag(noise**2)
        posterior = Conditioning(cross, signal, errors, faintest=1e-10)
        factor, self.noise_figure = _prior_factor(mesh, model, posterior, noise_figure)

        # From all p·k values, through their ground and their gains, to coefficients of the images.
        units = np.eye(model.used.size).reshape(-1, *model.used.shape)[model.used.ravel()]
        self._into = (
            model.ungrounded(units) / model.gains @ (posterior.modes * posterior.gains(factor))
        )
        self._used, self._origin = np.flatnonzero(model.used), reference.measured[model.used]
        self.basis = frozen(posterior.images)

    def __call__(self, values: ArrayLike | Measurements) -> Array:
        """(..., c) the change of ln σ, for (..., p, k) values; of complex ones, that of ln |γ|."""
        return self._expanded(self.coefficients(values).real)

    def phase(self, values: ArrayLike | Measurements) -> Array:
        """(..., c) the change of the phase in radians, for complex values."""
        return self._expanded(self.coefficients(values).imag)

    def coefficients(self, values: ArrayLike | Measurements) -> Array:
        """(..., r) the images as multiples of the (r, c) `basis`. A gap counts as no change."""
        given: Any = np.asarray(values.measured if isinstance(values, Measurements) else values)
        if given.dtype.kind in "iufc" and np.iscomplexobj(given) != np.iscomplexobj(self._origin):
            raise EitError("the values and the reference must be both real or both complex")
        if isinstance(values, Measurements):
            check_match(self.mesh, values)
            given = matched(self.reference, values).measured
        if given.shape[-2:] != self.reference.measured.shape or given.dtype.kind not in "iufc":
            p, k = self.reference.measured.shape
            raise EitError(f"values must be numbers of shape (..., {p}, {k}), not {given.shape}")
        change = given.reshape(*given.shape[:-2], -1)[..., self._used] - self._origin
        if not np.isfinite(change.sum()):
            warn("some values are missing, and count as unchanged")
            change = np.nan_to_num(change, posinf=0, neginf=0)
        return change @ self._into

    def _expanded(self, coefficients: Array) -> Array:
        flat = np.ascontiguousarray(coefficients).reshape(-1, len(self.basis))
        return (flat @ self.basis).reshape(*coefficients.shape[:-1], -1)


def mean_frame(recording: Recording) -> Measurements:
    """Of a recording at one frequency, whose frames may differ."""
    if recording.values.shape[1] > 1:
        raise EitError(
            "a difference in time is at one frequency: choose it with read_recording's `frequency`"
        )
    return recording.frame(0).replace(measured=mean_values(recording.values[:, 0])[0], noise=None)


def _sample(reference: Measurements, frames: Recording | None) -> Array:
    """(frames, p, k) some of them, with the reference's values in their gaps."""
    if frames is None:
        return np.empty((0, *reference.measured.shape))
    own = check_recording(frames, "frames").frame(0)
    pairs = (own.imposed, reference.imposed), (own.channels, reference.channels)
    if not all(a.shape == b.shape and np.abs(a - b).max() <= 1e-3 * b.max() for a, b in pairs):
        raise EitError("the frames have other patterns, currents or channels than the reference")
    values = some_rows(frames.values[:, 0], _SAMPLE)
    return np.where(np.isnan(values), reference.measured, values)


def _found_bad(model: Changes, reference: Measurements, sample: Array) -> list[int]:
    """Those whose values in the reference are wild or break reciprocity, or change erratically."""
    bad = np.flatnonzero(
        model.touches @ (1.0 * model.wild) > model.touches.sum(axis=1) * 0.6
    ).tolist()
    own = (model.ungrounded(reference.measured) / model.common).real
    rest = ~model.touches[bad].any(axis=0)
    any_body = 1e4 * np.mean(own**2) * model.reciprocal + np.diag((_RECIPROCITY * model.sizes) ** 2)
    bad += linear.bad_electrodes(model, own[None], any_body, rest)
    rows = (model.ungrounded(sample - reference.measured) / model.gains).real
    if rows.any():
        rest = ~model.touches[bad].any(axis=0)
        size = np.median((np.mean(rows**2, axis=0) / model.signal.diagonal())[rest])
        floor = np.median(_scatter(rows)[rest]) ** 2
        scatter = np.diag(0.1**2 * size * model.signal.diagonal() + floor + 1e-300)
        bad += linear.bad_electrodes(
            model, rows, size * (model.signal + model.errors) + scatter, rest
        )
    for each in (bad := sorted(set(bad))):
        warn(f"electrode {each + 1} contradicts the others, and is left out: check its contact")
    return bad


def _scatter(rows: Array) -> Array:
    """(n,) what the leading principal components leave of each column."""
    count = min(_PATTERNS, len(rows) // 4)
    U, values, V = np.linalg.svd(rows, full_matrices=False)
    left = U[:, count:] * values[count:] @ V[count:] if count else 0 * rows
    return np.sqrt(np.sum(left**2, axis=0) / (len(rows) - count))


def _noise_over_change(model: Changes, reference: Measurements, rows: Array) -> Array:
    """(n,) each value's noise, over the size of the change in ln σ."""
    noise = (
        _USUAL_NOISE
        * np.sqrt(np.mean(np.abs(model.modelled * model.gains) ** 2))
        / np.abs(model.gains)
    )
    if reference.noise is not None:
        noise = 2**0.5 * reference.noise[model.used] / np.abs(model.gains)
    if len(rows) < 2 * _PATTERNS or not rows.any():
        return noise / _USUAL_CHANGE
    noise = np.hypot(scatter := _scatter(rows), np.median(scatter))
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
    """The factor on the prior that gives the noise `figure`, or else 1; and the figure reached."""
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
