"""Frames in time, at one or more frequencies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, finite, frozen, is_complex, real, scalars, whole, with_gaps
from eitopt.errors import EitError
from eitopt.measurements import frames, protocols
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.protocols import Protocol
from eitopt.measurements.timeline import Timeline, checked_starts, starts_within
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
    """

    protocol: Protocol
    values: Array
    times: Array | None
    frequencies: Array | None
    noise: Array | None
    notes: tuple[str, ...]
    chest: bool
    starts: tuple[int, ...]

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
        if times is not None:
            times = finite(times, "times", values.shape[:1])
            if (np.diff(times) <= 0).any():
                raise EitError("times must rise from frame to frame")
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
        """m."""
        return np.shape(self.protocol.patterns)[-1]

    def frame(self, index: int | None = None, frequency: int = 0) -> Measurements:
        """One frame, or with None the mean of all, at the frequency with that index."""
        column = _within(frequency, self.values.shape[1], "frequency")
        row = 0 if index is None else _within(index, len(self.values), "frame")
        hertz = np.nan if is_complex(self.values) else None
        blank = self.protocol.blank().replace(
            notes=self.notes,
            frequency=hertz if self.frequencies is None else self.frequencies[column],
        )
        noise = None if self.noise is None else self.noise[row, column]
        if index is not None or len(self.values) == 1:
            return blank.replace(measured=self.values[row, column], noise=noise)
        mean = frames.mean_frame(blank, self.values[:, column])
        return mean if mean.noise is not None else mean.replace(noise=noise)

    def replace(self, **changes: Any) -> "Recording":
        """A copy with other arguments."""
        return Recording(**vars(self) | changes)

    def _part(self, rows: slice) -> "Recording":
        held = {name: vars(self)[name] for name in ("values", "times", "noise")}
        parts = {name: each[rows] for name, each in held.items() if each is not None}
        return self.replace(**parts, starts=starts_within(self.starts, rows))

    def __len__(self) -> int:
        return len(self.values)


def joined(parts: Sequence[Recording]) -> Recording:
    """Put recordings of one protocol one after another, at the amplitudes of the first.

    If their times do not follow each other, each is taken to begin where the one before it ends.
    """
    first, ends = parts[0], np.cumsum([len(each) for each in parts])
    dtype = np.result_type(*(each.values for each in parts))
    values, noises = long_array((ends[-1], *first.values.shape[1:]), dtype), []
    for number, (each, end) in enumerate(zip(parts, ends, strict=True), 1):
        ratio = frames.amplitude_ratio(
            each.protocol.blank(), first.protocol.blank(), number, "file"
        )
        own = values[end - len(each) : end]
        for rows in pieces(each.values, own):
            own[rows] = ratio * each.values[rows]
        noises += [] if each.noise is None else [np.abs(ratio) * each.noise]
    times = [each.times for each in parts if each.times is not None]
    starts = [int(end) - len(p) + at for p, end in zip(parts, ends, strict=True) for at in p.starts]
    return first.replace(
        values=values,
        times=_following(times) if len(times) == len(parts) else None,
        noise=np.concatenate(noises) if len(noises) == len(parts) else None,
        notes=list(dict.fromkeys(note for each in parts for note in each.notes)),
        starts=starts if ends[-1] > len(parts) else [0],  # files of one frame are one recording
    )


def _following(times: list[Array]) -> Array | None:
    """Join the times of several files, or give None if nothing tells how they follow each other."""
    if (np.diff(np.concatenate(times)) > 0).all():
        return np.concatenate(times)
    steps = np.concatenate([np.diff(each) for each in times])
    if not len(steps):
        return None
    begins = np.cumsum([0, *(np.ptp(each) + np.median(steps) for each in times)])
    return np.concatenate([each - each[0] + at for each, at in zip(times, begins, strict=False)])


def recording_of(listed: Sequence[Measurements]) -> Recording:
    """Frames of one protocol, in the order of time; those of other frequencies lie side by side."""
    first, groups = listed[0], dict[float, list[int]]()
    for number, each in enumerate(listed):
        groups.setdefault(np.nan_to_num(each.frequency or 0), []).append(number)
    if len(groups) > 1 and 0 in groups:
        raise EitError("some frames state their frequency, and others do not")
    frequencies, values = sorted(groups), frames.stacked(listed, first)
    stated = all(each.noise is not None for each in listed)
    places = np.full((max(map(len, groups.values())), len(groups)), len(listed))  # NaN, at the end
    for column, frequency in zip(places.T, frequencies, strict=True):
        column[: len(groups[frequency])] = groups[frequency]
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
    """`recording`, which `user` needs to be a `Recording`."""
    if not isinstance(recording, Recording):
        raise EitError(
            f"{user} needs a Recording, as from read_recording, not {type(recording).__name__}"
        )
    return recording


def _kept(values: Array, unread: Array) -> Array:
    """A read-only copy with NaN where no channel is read. A long one of ours is not copied."""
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
