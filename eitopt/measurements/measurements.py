"""One frame of currents and voltages."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from eitopt import limits
from eitopt.arrays import Array, finite, frozen, is_complex, positive, real, scalars, with_gaps
from eitopt.errors import EitError, warn
from eitopt.geometry.mesh import Mesh

ASSUMED_NOISE = 0.003
"""The fraction of the data's RMS that weights them if they state no noise. No run stops at it."""

# Saved results hold the next five texts among their notes, so they are part of the file format.
MISLEADING = "the conductivity comes out wrong"
"""The words by which a note counts as a warning."""

CALIBRATED = "the errors of the device or of the mesh are taken out"
"""The note of data that `calibrate` made."""

NO_SCALE = "an absolute image is in arbitrary units, and not in S/m"
"""The words by which a note counts as a warning for absolute images alone."""

UNSIGNED = "the values are magnitudes, and get the signs that the body's shape demands"
"""The note of data without signs. A reader gives them those of a ring of electrodes."""

REVERSED = "its channels are taken the other way round, as their signs demand on a ring"
"""The note of data whose polarity a reader has guessed."""

_LARGE_PHASE = np.radians(15)  # a conductivity is then off by 7 %
_IMBALANCE = 0.02  # of a pattern's total current; real sources are not matched exactly


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Measurements:
    """Currents and voltages for p patterns on m electrodes, one row per pattern.

    Attributes:
        currents: (p, m) in A, positive into the body.
        voltages: (p, m) in V against any ground; or (p, k) with `sense`.
        sense: (k, m) or None. Row i says which electrode voltages channel i combines.
        drive: Which of the two the device imposed: "current" or "voltage". In the other, NaN
            marks a value not measured.
        noise: Standard deviation of the measured values, broadcast to their shape, or None.
        notes: What a reader did to the file's values, in words.
        frequency: In Hz, or NaN if it is not known. With it, the measured values may be complex,
            for a time factor e^{iωt}, and `noise` is that of each part. With None, their real part
            is used.
    """

    currents: Array
    voltages: Array
    sense: Array | None
    drive: Literal["current", "voltage"]
    noise: Array | None
    notes: tuple[str, ...]
    frequency: float | None

    def __init__(
        self,
        currents: ArrayLike,
        voltages: ArrayLike,
        *,
        sense: ArrayLike | None = None,
        drive: Literal["current", "voltage"] = "current",
        noise: ArrayLike | None = None,
        notes: Sequence[str] = (),
        frequency: float | None = None,
    ) -> None:
        if drive not in ("current", "voltage"):
            raise EitError(f"drive must be 'current' or 'voltage', not {drive!r}")
        notes = list(notes)
        arrays = {}
        for name, given in ("currents", currents), ("voltages", voltages):
            if is_complex(given) and frequency is None:
                notes.append(real_part_note(name, np.asarray(given)))
                given = np.real(given)
                warn(notes[-1])
            arrays[name] = with_gaps(np.atleast_2d(scalars(given, name)))
        if frequency is not None:
            unknown = isinstance(frequency, float) and np.isnan(frequency)
            frequency = np.nan if unknown else positive(frequency, "frequency", or_zero=True)
        if sense is not None:
            sense = np.atleast_2d(real(sense, "sense"))
        vars(self).update(arrays, sense=sense, drive=drive, notes=tuple(notes), frequency=frequency)
        self._check_shapes()
        if is_complex(self.imposed):
            self._refer_phases()
        self._check_values()
        vars(self)["noise"] = None if noise is None else self._checked_noise(noise)

    def __repr__(self) -> str:
        kind = "complex " * is_complex(self.measured)
        return (
            f"Measurements({len(self.currents)} {self.drive} patterns, "
            f"{self.electrodes} electrodes, {np.isfinite(self.measured).sum()} {kind}values"
            + (f" at {self.frequency:g} Hz)" if (self.frequency or 0) > 0 else ")")
        )

    @property
    def electrodes(self) -> int:
        """The number of electrodes, m."""
        return self.currents.shape[1]

    @property
    def imposed(self) -> Array:
        """The (p, m) currents or voltages that the device drove."""
        return self.currents if self.drive == "current" else self.voltages

    @property
    def measured(self) -> Array:
        """The (p, k) voltages or currents that the device measured."""
        return self.voltages if self.drive == "current" else self.currents

    @property
    def channels(self) -> Array:
        """The (k, m) matrix `sense`, or the identity if each channel is one electrode."""
        return np.eye(self.electrodes) if self.sense is None else self.sense

    def replace(self, **changes: Any) -> "Measurements":
        """Give a copy with other arguments. `measured` stands for what the device measured."""
        if "measured" in changes:
            changes["voltages" if self.drive == "current" else "currents"] = changes.pop("measured")
        return Measurements(**vars(self) | changes)

    def _check_shapes(self) -> None:
        if self.currents.ndim != 2 or not self.currents.size:
            raise EitError(f"currents must be (patterns, electrodes), not {self.currents.shape}")
        p, m = self.currents.shape
        limits.check_electrodes(m)
        if self.sense is not None:
            if self.drive == "voltage":
                raise EitError("with drive='voltage', give every electrode's voltage and no sense")
            hint = "; is it transposed?" * (len(self.sense) == m)
            if self.sense.shape[1:] != (m,):
                raise EitError(f"sense must be (channels, {m}), not {self.sense.shape}{hint}")
            finite(self.sense, "sense", self.sense.shape)
        expected = (p, len(self.channels))
        if self.voltages.shape != expected:
            transposed = self.voltages.shape[::-1] == expected or m in self.voltages.shape
            raise EitError(
                f"voltages must have shape {expected}, one row per pattern, not "
                f"{self.voltages.shape}" + "; is an array transposed?" * transposed
            )

    def _refer_phases(self) -> None:
        """Count phases from each imposed pattern's own, which makes that real."""
        turn = np.exp(-1j * axis_of(self.imposed, axis=1))[:, None]
        imposed, measured = self.imposed * turn, self.measured * turn
        if np.abs(imposed.imag).max() > _IMBALANCE * np.abs(imposed).max():
            raise EitError(f"the imposed {self.drive}s of a pattern must be in phase")
        names = ("currents", "voltages")[:: 1 if self.drive == "current" else -1]
        vars(self).update(zip(names, (frozen(imposed.real.copy()), frozen(measured)), strict=True))

    def _check_values(self) -> None:
        for row in np.flatnonzero(~np.isfinite(self.imposed).all(axis=1))[:1]:
            raise EitError(f"pattern {row + 1}: an imposed {self.drive} is missing or infinite")
        for row in np.flatnonzero(np.isinf(self.measured).any(axis=1))[:1]:
            raise EitError(f"pattern {row + 1} has an infinite value; mark a missing one with NaN")
        if np.isnan(self.measured).all():
            raise EitError("no value was measured: all are NaN")
        if self.drive == "current":
            total, net = np.abs(self.currents).sum(axis=1), self.currents.sum(axis=1)
            for row in np.flatnonzero(np.abs(net) > _IMBALANCE * total)[:1]:
                balanced = np.abs(self.currents.sum(axis=0)).max() < _IMBALANCE * total.mean()
                raise EitError(
                    f"pattern {row + 1}: the currents sum to {net[row]:.3g} A, not to zero"
                    + "; is the array transposed?" * bool(balanced)
                )
        for row in np.flatnonzero(np.ptp(self.imposed, axis=1) == 0)[:1]:
            raise EitError(f"pattern {row + 1} drives no current")

    def _checked_noise(self, noise: ArrayLike) -> Array:
        values = real(noise, "noise")
        try:
            values = np.broadcast_to(values, self.measured.shape)
        except ValueError:
            raise EitError(
                f"noise must be a number or have shape {self.measured.shape}, not {values.shape}"
            ) from None
        if not (np.isfinite(values) & (values > 0))[np.isfinite(self.measured)].all():
            raise EitError("noise must be positive and finite; leave it out if it is not known")
        return frozen(values.copy())


def axis_of(values: Array, axis: int | None = None) -> Array:
    """Give the angle, within ±π/2, of the line through zero that best fits complex `values`."""
    return np.angle(np.nansum(values**2, axis=axis)) / 2


def real_part_note(name: str, values: Array) -> str:
    """Say how much is lost if the imaginary part of the currents or voltages is dropped."""
    note, phase = f"the {name} are complex; their real part is used", abs(axis_of(values))
    if phase > _LARGE_PHASE:
        note += (
            f". At a phase of {np.degrees(phase):.0f}° {MISLEADING}: give them a frequency, or "
            "read them with read_recording"
        )
    return note


def check_match(mesh: Mesh, measurements: Measurements, name: str = "measurements") -> None:
    """Refuse data that were not measured on the mesh's electrodes."""
    if not isinstance(mesh, Mesh):
        raise EitError(f"the body must be a Mesh, not {type(mesh).__name__}")
    if not isinstance(measurements, Measurements):
        raise EitError(
            f"{name} must be Measurements, as from read_measurements, "
            f"not {type(measurements).__name__}"
        )
    if measurements.electrodes != len(mesh.electrodes):
        transposed = len(measurements.currents) == len(mesh.electrodes)
        raise EitError(
            f"the mesh has {len(mesh.electrodes)} electrodes, and the {name} "
            f"{measurements.electrodes}" + "; are the arrays transposed?" * transposed
        )
