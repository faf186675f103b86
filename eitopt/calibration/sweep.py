"""Complex data at one or more frequencies as one real frame, and small departures from it.

A factor on the whole admittivity is a factor on the data. With that taken out, the real parts are
nearly those of a real body with the admittivity's magnitude: the anatomy. The rest is nearly linear
in how the log admittivity departs from it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eitopt.arrays import Array
from eitopt.calibration.calibration import Calibration
from eitopt.calibration.corrections import matched
from eitopt.calibration.noise import FLOOR
from eitopt.calibration.units import PASSIVE
from eitopt.errors import EitError
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.reciprocity import greatest_noise
from eitopt.measurements.transfer import SIGNS, without_ground
from eitopt.measurements.uniform import dephased


@dataclass(frozen=True, eq=False)
class Sweep:
    """Frames of one body at F frequencies.

    Attributes:
        frames: As they were measured.
        factors: (F,) on the anatomy: the admittivity that each frame shows, with the instrument's
            phase.
        in_phase: The anatomy's data.
        reference: Those of a reference, or None.
        departures: (F, p, k) the frames without their factors, less `in_phase`, and less the
            imaginary part of a reference.
        offset: (p, k) that imaginary part, or 0.
    """

    frames: Sequence[Measurements]
    factors: Array
    in_phase: Measurements
    reference: Measurements | None
    departures: Array
    offset: Array | float

    @property
    def is_conjugated(self) -> bool:
        """Tell whether frames of rising frequency are in the other sign convention of phase.

        A negative phase alone may be the instrument's. But in any causal body, each value's phase
        also follows the slope of its magnitude over frequency (the Kramers-Kronig relation).
        """
        slopes = np.diff(self.departures.real, axis=0)
        agreement = np.nansum(slopes * (self.departures[1:] + self.departures[:-1]).imag)
        return bool(np.angle(self.factors).mean() < PASSIVE[0] and agreement <= 0)

    def corrected(self, calibration: Calibration) -> Array:
        """Give the `departures`, corrected for the gains and the wiring that were found."""
        correction = calibration.correction
        order = np.argsort(np.arange(self.departures.shape[-1])[correction.channels])
        return np.nan_to_num(self.departures[..., order] / correction.gain)

    def calibrated(self, calibration: Calibration) -> Measurements:
        """Give the calibrated data, with the imaginary part of the first frequency."""
        data = calibration.measurements
        values = data.measured + 1j * self.corrected(calibration)[0].imag
        return data.replace(measured=values, frequency=self.frames[0].frequency)


def instrument_noise(calibration: Calibration) -> float:
    """Give the instrument's own noise in the in-phase data, as a fraction of their RMS.

    The calibration's body has no skin. With many electrodes it cannot follow all of the data, and
    counts the rest as noise. That rest keeps reciprocity, and the fit of a sweep explains it.
    """
    noise = calibration.settings["noise"]
    if not calibration.settings["noise_estimated"]:
        return noise
    return min(max(noise * greatest_noise(calibration.system.values) ** 0.5, FLOOR), noise)


def sweep_of(frames: Sequence[Measurements], reference: Measurements | None = None) -> Sweep:
    """Join frames of one protocol into a sweep. A single frame may take a `reference`'s phase."""
    first, sign = frames[0], SIGNS[frames[0].drive]
    values = np.array([each.measured for each in frames])
    present = np.isfinite(values).all(axis=0)
    if not present.any():
        raise EitError("no value was measured at every frequency")
    grounded = np.nan_to_num(
        [without_ground(first, each, 1.0 * present) * present for each in values]
    )
    turn = dephased(reference or first)[0] ** sign if np.iscomplexobj(values) else 1.0
    usual = (grounded[0] / turn).real
    scales = np.tensordot(grounded, usual, 2) / max(np.vdot(usual, usual), 1e-300)
    scales[0] = turn if len(frames) == 1 else scales[0]
    for index in np.flatnonzero(~((np.abs(scales) > 1e-3) & (np.abs(scales) < 1e3)))[:1]:
        raise EitError(f"the values at frequency {index + 1} are zero, or unlike the others")
    values = np.where(present, values, np.nan) / scales[:, None, None]
    mean, noise = values.real.mean(axis=0), None
    if all(each.noise is not None for each in frames):
        noises = [each.noise / abs(scale) for each, scale in zip(frames, scales, strict=True)]
        noise = np.linalg.norm(noises, axis=0) / len(frames)
    in_phase = first.replace(measured=mean, noise=noise, frequency=None)
    blank, offset = None, np.zeros(())
    if reference is not None:
        blank = reference.replace(measured=(reference.measured / turn).real, frequency=None)
        offset = matched(
            in_phase, blank.replace(measured=(reference.measured / turn).imag)
        ).measured
    departures = values - mean - 1j * offset if np.iscomplexobj(values) else values - mean
    return Sweep(frames, scales**sign, in_phase, blank, departures, offset)
