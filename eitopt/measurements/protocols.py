"""What a device drives and which channels it reads."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from eitopt import limits
from eitopt.arrays import Array, frozen, positive, real, whole
from eitopt.errors import EitError
from eitopt.forward.model import Model, checked
from eitopt.measurements.measurements import Measurements

NAMES = "adjacent", "skip", "opposite", "trigonometric", "rotations"

# U* in V: what drives the paper's currents through its phantom.
_PAPER_VOLTAGES = np.ravel(
    [
        [-0.3231, 0.0853, 0.1648, -0.4938, 0.3948, -0.0617, -0.2585, 0.2229],
        [0.4219, 0.3163, -0.264, 0.3301, 0.2232, -0.3785, 0.0266, -0.4063],
    ]
)


@dataclass(frozen=True, eq=False)
class Protocol:
    """The patterns that a device drives and the channels that it reads, without any values.

    Attributes:
        patterns: (p, m) imposed currents in A, or voltages in V.
        sense: (k, m) as in `Measurements`, or None to read every electrode.
        drive: What the patterns are: "current" or "voltage".
        used: (p, k) which channels are read in each pattern, or None for all.
        sequence: (n,) the place in the flattened (p, k) frame of each value of a bare list, if the
            protocol has an order of its own, as an EIDORS model's has.
    """

    patterns: Array
    sense: Array | None = None
    drive: Literal["current", "voltage"] = "current"
    used: Array | None = None
    sequence: Array | None = None

    @property
    def size(self) -> int:
        """The number of values in a bare list."""
        listed = self.sequence
        return int(np.isfinite(self.blank().measured).sum()) if listed is None else len(listed)

    def blank(self) -> Measurements:
        """Make measurements that are zero wherever a channel is read, and NaN elsewhere."""
        patterns = np.atleast_2d(real(self.patterns, "patterns"))
        shape = len(patterns), patterns.shape[1] if self.sense is None else len(self.sense)
        if self.used is not None and np.shape(self.used) != shape:
            raise EitError(f"used must have shape {shape}, not {np.shape(self.used)}")
        values = np.where(True if self.used is None else self.used, np.zeros(shape), np.nan)
        pair = (patterns, values) if self.drive == "current" else (values, patterns)
        return Measurements(*pair, sense=self.sense, drive=self.drive)

    def measurements(
        self, values: ArrayLike, order: str, frequency: float | None = None
    ) -> Measurements:
        """Make measurements from a bare list of `values` in V or A, pattern after pattern.

        `order` says where each pattern's channels begin: "electrode" for electrode 1, or "drive"
        for the electrode at which the current enters. A protocol with a `sequence` follows
        that instead. With a `frequency` in Hz, the values may be complex.
        """
        if order not in ("electrode", "drive"):
            raise EitError(f"order must be 'electrode' or 'drive', not {order!r}")
        blank, given = self.blank(), np.ravel(values)
        rows, columns = np.nonzero(np.isfinite(blank.measured))
        if len(given) != self.size:
            raise EitError(f"this protocol has {self.size} values, not {len(given)}")
        turn = blank.imposed.argmax(axis=1)[rows] * (order == "drive")
        listed = np.lexsort([(columns - turn) % len(blank.channels), rows])
        measured = blank.measured.astype(np.result_type(given, float))
        places = rows[listed] * len(blank.channels) + columns[listed]
        measured.flat[places if self.sequence is None else self.sequence] = given
        return blank.replace(measured=measured, frequency=frequency)


def protocol(
    name: str,
    electrodes: int,
    *,
    amplitude: float | None = None,
    skip: int | None = None,
    driven: bool = False,
) -> Protocol:
    """Build one of the usual protocols, such as adjacent pairs.

    Args:
        name: "adjacent", "skip-n" (or "skip", with `skip`) and "opposite" drive a current into
            each electrode i in turn, and out of i + 1, i + 1 + n or i + m/2. Channel j is
            electrode j minus j + 1; for "skip", minus j + 1 + n. "trigonometric" drives the
            currents cos kθ and then sin kθ, with θ = 2π/m, 4π/m, …, and reads every electrode.
            "rotations" applies the rotations of one voltage pattern and reads the currents; with
            16 electrodes the pattern is the paper's.
        electrodes: m.
        amplitude: The largest current in A, by default 0.001; for "rotations", the largest
            voltage in V, by default 1.
        skip: n, the number of electrodes between the two of a pair.
        driven: Whether channels that touch a driven electrode are read too.
    """
    limits.check_electrodes(m := whole(electrodes, "electrodes", least=2))
    kind, _, number = str(name).partition("-")
    if kind not in NAMES or (number and (kind != "skip" or not number.isdecimal())):
        raise EitError(f"there is no protocol {name!r}; known: {', '.join(NAMES)}, skip-n")
    if (kind == "skip") != bool(number) + (skip is not None):
        raise EitError("give the number to skip once, and only to the protocol skip: 'skip-2'")
    default = 1.0 if kind == "rotations" else 1e-3
    scale = default if amplitude is None else positive(amplitude, "amplitude")
    if kind == "rotations":
        return Protocol(frozen(scale * _rotations(m)), drive="voltage")
    if kind == "trigonometric":
        phases = np.outer(np.arange(1, m // 2 + 1), np.arange(1, m + 1)) * 2 * np.pi / m
        return Protocol(frozen(scale * np.vstack([np.cos(phases), np.sin(phases)])[: m - 1]))

    step = 1 + whole(int(number) if number else skip or 0, "skip", least=0)
    if step >= m:
        raise EitError(f"{m} electrodes allow a skip of at most {m - 2}")
    drives, sense = (
        np.eye(m) - np.roll(np.eye(m), shift, axis=1)
        for shift in (m // 2 if kind == "opposite" else step, step)
    )
    used = None if driven else frozen(np.abs(drives) @ np.abs(sense).T == 0)
    return Protocol(frozen(scale * drives), frozen(sense), used=used)


def blank_for(model: Model, given: str | Protocol | Measurements) -> Measurements:
    """Measurements with the patterns and channels of a protocol that is to be run on `model`."""
    m = len(checked(model, "a simulation").mesh.electrodes)
    if not isinstance(given, Protocol | Measurements):
        given = protocol(given, m)
    blank = given if isinstance(given, Measurements) else given.blank()
    if blank.electrodes != m:
        raise EitError(f"the mesh has {m} electrodes, and the protocol {blank.electrodes}")
    return blank


def _rotations(m: int) -> Array:
    if m == len(_PAPER_VOLTAGES):
        voltages = _PAPER_VOLTAGES
    else:  # a chirp holds every frequency alike
        voltages = np.fft.irfft(np.exp(2j * np.pi * np.arange(m // 2 + 1) ** 2 / m), m)
        voltages += 0.1 * (np.arange(m) == 0)
    voltages = voltages - voltages.mean()
    return np.array([np.roll(voltages, -j) for j in range(m)]) / np.abs(voltages).max()
