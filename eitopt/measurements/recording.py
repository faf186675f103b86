"""Frames in time, at one or more frequencies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import (
    Array,
    finite,
    frozen,
    is_complex,
    positive,
    real,
    scalars,
    whole,
    with_gaps,
)
from eitopt.errors import EitError
from eitopt.measurements import frames, protocols
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.protocols import Protocol
from eitopt.measurements.timeline import PAUSE, Timeline, checked_starts, rising, starts_within
from eitopt.measurements.turns import frames_by_order
from eitopt.pieces import file_of, long_array, pieces


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Recording(Timeline):
    """What a device measured with one protocol, over time and frequency.

    `recording[100:200]` gives some of its frames, and `recording.between(10, 20)` some seconds.

    Attributes:
        protocol: The patterns and channels. It may be given by its name, or as `Measurements`.
        values: (frames, frequencies, p, k) in V, or in A for a voltage drive: real or complex, and
            NaN where not measured. Single precision is kept, and a long one lies in a temporary
            file.
        times: (frames,) in s, or None.
        frequencies: (frequencies,) in Hz, or None.
        noise: Standard deviation of the values, and of each part of a complex one; or None.
        notes: What a reader did to the file's values, in words.
        chest: Whether it is from a device for chests, with electrode 1 by the sternum.
        starts: The frame at which each of its files begins, if it was joined from several.
        numbers: (frames,) those that the device gave its frames, where some are missing; or None.
    """

    protocol: Protocol
    values: Array
    times: Array | None
    frequencies: Array | None
    noise: Array | None
    notes: tuple[str, ...]
    chest: bool
    starts: tuple[int, ...]
    numbers: Array | None

    def __init__(
        self,
        protocol: str | Protocol | Measurements,
        values: ArrayLike,
        *,
        times: ArrayLike | None = None,
        frequencies: ArrayLike | None = None,
        noise: ArrayLike | None = None,
        notes: Sequence[str] = (),
        chest: bool = False,
        starts: Sequence[int] = (0,),
        numbers: ArrayLike | None = None,
    ) -> None:
        if not isinstance(values, np.ndarray) or values.dtype.char not in "fdFD":
            values = scalars(values, "values")
        if values.ndim != 4 or not values.size:
            raise EitError(
                f"values must be (frames, frequencies, patterns, channels), not {values.shape}"
            )
        protocol = _as_protocol(protocol, values.shape[-1])
        blank = protocol.blank().measured
        if values.shape[2:] != blank.shape:
            raise EitError(
                f"this protocol has {blank.shape} values in a frame, not {values.shape[2:]}"
            )
        values = _kept(values, np.isnan(blank))
        times, numbers = _rising(times, "times", values), _rising(numbers, "numbers", values)
        if frequencies is not None:
            frequencies = finite(frequencies, "frequencies", values.shape[1:2])
            if frequencies.min() <= 0 or len(set(frequencies)) < len(frequencies):
                raise EitError(f"frequencies must be positive and distinct, not {frequencies}")
        if noise is not None:
            noise = real(noise, "noise")
            if any(
                a not in (1, b) for a, b in zip(noise.shape[::-1], values.shape[::-1], strict=False)
            ):
                raise EitError(
                    f"noise must be a number or have shape {values.shape}, not {noise.shape}"
                )
            noise = np.broadcast_to(noise, values.shape)
        vars(self).update(
            protocol=protocol,
            values=values,
            times=times,
            frequencies=frequencies,
            noise=noise,
            notes=tuple(notes),
            chest=bool(chest),
            starts=checked_starts(starts, len(values)),
            numbers=None if numbers is None or (np.diff(numbers) == 1).all() else numbers,
        )

    def __repr__(self) -> str:
        count, frequencies, *_ = self.values.shape
        kind = "complex" if is_complex(self.values) else "real"
        return (
            f"Recording({count} {kind} frames, {frequencies} frequencies, "
            f"{self.electrodes} electrodes)"
        )

    @property
    def electrodes(self) -> int:
        """The number of electrodes, m."""
        return np.shape(self.protocol.patterns)[-1]

    def frame(self, index: int | None = None, frequency: int = 0) -> Measurements:
        """Give one frame, or for None the mean of all, at the frequency with this index."""
        column = _within(frequency, self.values.shape[1], "frequency")
        row = 0 if index is None else _within(index, len(self.values), "frame")
        blank = self.blank(column)
        if index is None and len(self.values) > 1:
            return frames.mean_frame(blank, self.values[:, column])
        if np.isnan(self.values[row, column]).all():
            where = " at this frequency" * (self.values.shape[1] > 1)
            raise EitError(f"frame {row + 1} has no value{where}")
        noise = None if self.noise is None else self.noise[row, column]
        return blank.replace(measured=self.values[row, column], noise=noise)

    def blank(self, frequency: int = 0) -> Measurements:
        """Give a frame of zeros, with the notes, the frequency and the greatest stated noise."""
        unknown = np.nan if is_complex(self.values) else None
        blank = self.protocol.blank().replace(
            notes=self.notes,
            frequency=unknown if self.frequencies is None else self.frequencies[frequency],
        )
        if self.noise is None:
            return blank
        noise = np.fmax.reduce(self.noise[:, frequency])
        return blank.replace(measured=with_gaps(blank.measured, np.isnan(noise)), noise=noise)

    def at_rate(self, frame_rate: float) -> "Recording":
        """Give a copy with the times of so many frames a second, and gaps for missing frames."""
        steps = np.ones(len(self) - 1)
        if self.numbers is not None:
            steps = np.diff(self.numbers)
        elif self.times is not None and len(steps):
            ratios = np.diff(self.times) / np.quantile(np.diff(self.times), 0.5, method="lower")
            # A frame that is stamped late is followed by one that seems early, and none is missing.
            is_even = np.mean(np.abs(ratios - ratios.round().clip(1)) < 0.25) > 0.9
            steps = np.where(ratios > (1.75 if is_even else PAUSE), ratios.round(), 1)
        return self.replace(times=np.cumsum([0, *steps]) / positive(frame_rate, "frame_rate"))

    def replace(self, **changes: Any) -> "Recording":
        """Give a copy with other arguments."""
        return Recording(**vars(self) | changes)

    def _part(self, rows: slice) -> "Recording":
        held = {name: vars(self)[name] for name in ("values", "times", "noise", "numbers")}
        parts = {name: each[rows] for name, each in held.items() if each is not None}
        return self.replace(**parts, starts=starts_within(self.starts, rows))

    def __len__(self) -> int:
        return len(self.values)


def joined(parts: Sequence[Recording]) -> Recording:
    """Put recordings of one protocol one after another, at the amplitudes of the first.

    If their times do not follow each other, each is taken to begin where the one before it ends.
    One that lacks a frequency of the others gets NaN there.
    """
    first, ends = parts[0], np.cumsum([len(each) for each in parts])
    stated = [each.frequencies for each in parts if each.frequencies is not None]
    if 0 < len(stated) < len(parts):
        raise EitError("some frames state their frequency, and others do not")
    hertz = first.frequencies
    if any(not np.array_equal(each, stated[0]) for each in stated):
        hertz = np.unique(np.concatenate(stated))
    shape = first.values.shape[1] if hertz is None else len(hertz), *first.values.shape[2:]
    dtype = np.result_type(*{each.values.dtype for each in parts})
    values, noises = long_array((ends[-1], *shape), dtype), []
    for number, (each, end) in enumerate(zip(parts, ends, strict=True), 1):
        ratio = frames.amplitude_ratio(
            each.protocol.blank(), first.protocol.blank(), number, "file"
        )
        own = values[end - len(each) : end]
        for rows in pieces(each.values, own):
            own[rows] = ratio * _at_frequencies(each.values[rows], each.frequencies, hertz)
        if each.noise is not None:
            noises.append(np.abs(ratio) * _at_frequencies(each.noise, each.frequencies, hertz))
    times = [each.times for each in parts if each.times is not None]
    starts = [int(end) - len(p) + at for p, end in zip(parts, ends, strict=True) for at in p.starts]
    return first.replace(
        values=values,
        frequencies=hertz,
        times=_following(times) if len(times) == len(parts) else None,
        numbers=_following(
            [np.arange(len(each)) if each.numbers is None else each.numbers for each in parts]
        ),
        noise=np.concatenate(noises) if len(noises) == len(parts) else None,
        notes=list(dict.fromkeys(note for each in parts for note in each.notes)),
        starts=starts if ends[-1] > len(parts) else [0],  # files of one frame are one recording
    )


def _at_frequencies(values: Array, own: Any, wanted: Any) -> Array:
    if own is None or np.array_equal(own, wanted):
        return values
    spread = np.full((len(values), len(wanted), *values.shape[2:]), np.nan, values.dtype)
    spread[:, np.searchsorted(wanted, own)] = values
    return spread


def _following(times: list[Array]) -> Array | None:
    """Join the times of several files, or give None if nothing tells how they follow each other."""
    if (np.diff(np.concatenate(times)) > 0).all():
        return np.concatenate(times)
    steps = np.concatenate([np.diff(each) for each in times])
    if not len(steps):
        return rising(np.concatenate(times))
    begins = np.cumsum([0, *(np.ptp(each) + np.median(steps) for each in times)])
    return np.concatenate([each - each[0] + at for each, at in zip(times, begins, strict=False)])


def recording_of(listed: Sequence[Measurements]) -> Recording:
    """Frames of one protocol, in the order of time; those of other frequencies lie side by side."""
    first, hertz = listed[0], np.nan_to_num([each.frequency or 0 for each in listed])
    frequencies, column = np.unique(hertz, return_inverse=True)
    if len(frequencies) > 1 and not frequencies[0]:
        raise EitError("some frames state their frequency, and others do not")
    if (row := frames_by_order(column)) is None or len(set(zip(row, column, strict=True))) < len(
        row
    ):
        raise EitError(
            "its frequencies have unequal numbers of frames, and nothing says which are missing"
        )
    values, stated = frames.stacked(listed, first), all(each.noise is not None for each in listed)
    places = np.full((row.max() + 1, len(frequencies)), len(listed))  # NaN, at the end
    places[row, column] = range(len(listed))
    missing = np.full((1, *values.shape[1:]), np.nan)
    noises = [
        np.abs(frames.amplitude_ratio(each, first, 1)) * each.noise for each in listed if stated
    ]
    return Recording(
        Protocol(first.imposed, first.sense, first.drive),
        np.vstack([values, missing])[places],
        frequencies=frequencies if frequencies[0] else None,
        noise=np.vstack([noises, missing])[places] if stated else None,
        notes=list(dict.fromkeys(note for each in listed for note in each.notes)),
    )


def check_recording(recording: Any, user: str) -> Recording:
    """Refuse what is no `Recording`, in the name of the function `user`."""
    if not isinstance(recording, Recording):
        raise EitError(
            f"{user} needs a Recording, as from read_recording, not {type(recording).__name__}"
        )
    return recording


def _rising(given: ArrayLike | None, name: str, values: Array) -> Array | None:
    stamps = None if given is None else finite(given, name, values.shape[:1])
    if stamps is not None and (np.diff(stamps) <= 0).any():
        raise EitError(f"{name} must rise from frame to frame")
    return stamps


def _kept(values: Array, unread: Array) -> Array:
    """Make a read-only copy with NaN where no channel is read. Our own long arrays are shared."""
    ours = file_of(values) is not None
    if ours and not values.flags.writeable:
        return values
    kept = values if ours else long_array(values.shape, values.dtype)
    for part in pieces(kept):
        if np.isinf(values[part]).any():
            raise EitError("a value is infinite; mark a missing one with NaN")
        kept[part] = with_gaps(values[part], unread)
    return frozen(kept)


def _as_protocol(given: Any, channels: int) -> Protocol:
    if isinstance(given, Measurements):
        return Protocol(given.imposed, given.sense, given.drive)
    return given if isinstance(given, Protocol) else protocols.protocol(given, channels)


def _within(index: int, count: int, name: str) -> int:
    if whole(index, f"the index of a {name}", least=-count) >= count:
        held = {"frame": "frames", "frequency": "frequencies"}[name]
        raise EitError(f"it has {count} {held}, and number {index + 1} was asked for")
    return index
