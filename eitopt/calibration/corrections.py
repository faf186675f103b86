"""What takes measured values to those that the model would give for the same body."""

from dataclasses import dataclass, field

import numpy as np

from eitopt import limits
from eitopt.arrays import Array
from eitopt.calibration.uniform import EmptyBody, body_of, close_fit
from eitopt.errors import EitError
from eitopt.forward.model import Model, conductance_once
from eitopt.geometry.refinement import halved
from eitopt.measurements import transfer
from eitopt.measurements.measurements import CALIBRATED, Measurements

_GAIN_SPREAD = 0.05  # of a channel's or a pattern's gain, before the reference is seen
_MOST_CELLS_TO_REFINE = 15_000  # triangles


@dataclass(frozen=True, eq=False)
class Correction:
    """The device's error: measured = gain · modelled + offset. Each is a number or (p, k).

    `channels` says where each of the user's went, if swapped cables were put right. `signs` are the
    factors that mended the signs which a reader had to guess.
    """

    gain: Array | float = 1.0
    offset: Array | float = 0.0
    channels: Array | slice = field(default_factory=lambda: slice(None))
    signs: Array | float = 1.0

    def undone(self, modelled: Array) -> Array:
        """Turn the model's (p, k) values into those that the device would have measured."""
        return self.signs * (self.gain * modelled + self.offset)[:, self.channels]

    def applied(self, data: Measurements, noises: list[Array | None]) -> Measurements:
        """Take the device's error out of `data`, and combine the `noises` that are known."""
        variances = [each**2 for each in noises if each is not None]
        return data.replace(
            measured=(data.measured - self.offset) / self.gain,
            noise=np.sqrt(sum(variances)) / self.gain if variances else None,
        )


def mesh_correction(data: Measurements, body: EmptyBody, coarse: EmptyBody) -> Correction:
    """Estimate the error of the mesh of `coarse`, by solving the same `body` on a finer mesh.

    In 2D that has triangles of half the size. In 3D it would cost more than the image, and the
    error that remains is left to the error model.
    """
    mesh, fine = body.model.mesh, body.predicted
    if (
        mesh.dimension == 2
        and len(mesh.cells) <= _MOST_CELLS_TO_REFINE
        and CALIBRATED not in data.notes
    ):
        Z, conductivity = body.model.contact_impedance, np.tile(body.conductivity, 4)
        fine = transfer.predict(data, conductance_once(halved(mesh), Z, conductivity))
    return Correction(offset=fine - coarse.predicted)


def reference_correction(
    reference: Measurements, body: EmptyBody, fit_contacts: bool
) -> tuple[Correction, EmptyBody]:
    """Find the device's gains and offsets, and the body, that reproduce the reference exactly."""
    gain = _gains(reference, body.predicted)
    left = reference.measured / gain - body.predicted
    fraction = transfer.level(reference, left) / transfer.level(reference, body.predicted)
    evened = reference.replace(measured=reference.measured / gain)
    body = close_fit(evened, body, fit_contacts, tolerance=max(fraction, 1e-3))
    gain = _gains(reference, body.predicted)
    return Correction(gain, reference.measured - gain * body.predicted), body


def rescaled(
    reference: Measurements,
    correction: Correction,
    body: EmptyBody,
    factor: float,
    fit_contacts: bool,
) -> tuple[Correction, EmptyBody]:
    """Adjust a correction for a reference that is `factor` times as conductive as it seems."""
    model = Model(body.model.mesh, body.model.contact_impedance / factor**fit_contacts)
    known = body_of(model, factor * body.conductivity, reference)
    gain = (
        correction.gain
        * transfer.level(reference, body.predicted)
        / transfer.level(reference, known.predicted)
    )
    return Correction(gain, reference.measured - gain * known.predicted), known


def matched(data: Measurements, reference: Measurements) -> Measurements:
    """Put the reference on the data's patterns and channels, with NaN where it has no match."""
    if reference.drive != data.drive:
        raise EitError("of the data and the reference, one drives currents and the other voltages")
    patterns = _proportional(data.imposed, reference.imposed)
    channels = _proportional(data.channels, reference.channels)
    limits.check_memory(32.0 * len(patterns) * channels.shape[1])
    present = np.isfinite(reference.measured)
    count = (patterns != 0) @ (1.0 * present) @ (channels != 0).T
    count[(count == 0) | np.isnan(data.measured)] = np.nan
    if np.isnan(count).all():
        raise EitError("the reference and the data have no pattern and channel in common")
    values = patterns @ np.nan_to_num(reference.measured) @ channels.T * (1 / count)
    noise = None
    if reference.noise is not None:
        variance = np.where(present, reference.noise, 0) ** 2
        noise = np.sqrt(patterns**2 @ variance @ channels.T**2) / count
    return data.replace(measured=values, noise=noise, notes=reference.notes)


def _proportional(wanted: Array, known: Array) -> Array:
    """Find the factor that turns each known row into a wanted one, or zero if none does."""
    if wanted.shape == known.shape and np.array_equal(wanted, known):
        return np.eye(len(known))
    products, squares = wanted @ known.T, np.maximum(np.sum(known**2, axis=1), 1e-300)
    alike = products**2 >= (1 - 1e-4) * np.outer(np.sum(wanted**2, axis=1), squares)
    return np.where(alike, products / squares, 0)


def _gains(reference: Measurements, predicted: Array) -> Array:
    """Estimate (p, k) gains as a factor for each channel times one for each pattern.

    A factor that the data hardly determine stays near 1.
    """
    present = 1.0 * np.isfinite(reference.measured)
    model = present * transfer.without_ground(reference, predicted, present)
    left = np.nan_to_num(transfer.without_ground(reference, reference.measured, present)) - model
    left *= present
    parts = [np.zeros((1, model.shape[1])), np.zeros((len(model), 1))]
    # Errors count as fractions, or the few large values, which the model knows least, would decide.
    sizes = model**2 + np.median(model[present > 0] ** 2) + 1e-6 * np.mean(model**2)
    for _ in range(10):
        rest = left - sum(parts) * model
        typical = np.median((rest**2 / sizes)[present > 0]) / 0.45 + 1e-12
        weights = present / (typical * sizes + rest**2 / 4)
        for axis in 0, 1:
            rest = left - parts[1 - axis] * model
            evidence = np.sum(weights * model * rest, axis=axis, keepdims=True)
            parts[axis] = evidence / (
                np.sum(weights * model**2, axis, keepdims=True) + _GAIN_SPREAD**-2
            )
    return np.clip(1 + parts[0] + parts[1], 0.5, 2)
