"""What recordings and series of images have in common: frames in time, perhaps of several files."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Self

import numpy as np

from eitopt.arrays import Array, whole
from eitopt.errors import EitError

PAUSE = 3.5
"""An interval between frames that is so many times the usual one interrupts a recording."""


class Timeline:
    """Frames that can be sliced by their numbers or by their times."""

    times: Array | None
    starts: tuple[int, ...]

    def __len__(self) -> int:
        raise NotImplementedError

    def __getitem__(self, frames: slice) -> Self:
        if not isinstance(frames, slice):
            raise EitError(f"give a slice of frames, such as [100:200], and not {frames!r}")
        rows = slice(*frames.indices(len(self)))
        if rows.step < 0 or rows.start >= rows.stop:
            raise EitError(f"{frames} must run forward over some of the {len(self)} frames")
        return self._part(rows)

    def between(self, start: float | None = None, stop: float | None = None) -> Self:
        """Give the frames from the time `start` up to the time `stop`, in s. They keep their times.

        Args:
            start: By default, the beginning.
            stop: By default, the end. A frame at this very time is left out.
        """
        if self.times is None:
            raise EitError("these frames have no times: give the recording its frame_rate")
        ends = -np.inf if start is None else start, np.inf if stop is None else stop
        first, last = np.searchsorted(self.times, ends)
        if first >= last:
            raise EitError(
                f"no frame lies from {ends[0]:g} to {ends[1]:g} s: the times run from "
                f"{self.times[0]:g} to {self.times[-1]:g} s"
            )
        return self[first:last]

    def files(self) -> list[Self]:
        """Split it into the files that it was joined from."""
        return [self[first:last] for first, last in pairwise([*self.starts, len(self)])]

    def _part(self, rows: slice) -> Self:
        raise NotImplementedError


def interval(frames: Timeline) -> float | None:
    """Give the usual time from one frame to the next in s, if that is known."""
    if frames.times is None or len(frames) < 2:
        return None
    return float(np.median(np.diff(frames.times)))


def runs(frames: Timeline) -> Iterator[slice]:
    """Give the stretches of frames that neither the end of a file nor a pause interrupts."""
    starts = set(frames.starts)
    if frames.times is not None and (step := interval(frames)):
        starts |= set((np.flatnonzero(np.diff(frames.times) > PAUSE * step) + 1).tolist())
    return (slice(*each) for each in pairwise([*sorted(starts), len(frames)]))


def rising(stamps: Array, numbers: Array | None = None) -> Array | None:
    """Give frames times that rise, from stamps that may be missing or come from a coarse clock.

    Those frames are spread evenly by their `numbers`. The answer is None if the stamps fall.
    """
    places = np.arange(len(stamps)) if numbers is None else numbers
    known = np.flatnonzero(np.isfinite(stamps))
    steps = np.diff(stamps[known], prepend=-np.inf)
    ticks = known[steps > 0]
    if len(ticks) == len(stamps):
        return stamps
    if len(ticks) > 2 and steps[1] == 0:  # the clock's first tick came before the first frame
        ticks = ticks[1:]
    if len(ticks) < 2 or (steps < 0).any():
        return None
    usual = np.median(np.diff(stamps[ticks]) / np.diff(places[ticks]))
    beyond = places - places.clip(places[ticks[0]], places[ticks[-1]])
    times = np.interp(places, places[ticks], stamps[ticks]) + usual * beyond
    return times + (steps[1] == 0) * (stamps[known[0]] - times[0])


def checked_starts(starts: Sequence[int], count: int) -> tuple[int, ...]:
    """Refuse `starts` that are not among `count` frames. The first frame is always one."""
    frames = sorted({0, *(whole(each, "a file's first frame", least=0) for each in starts)})
    if frames[-1] >= count:
        raise EitError(f"a file is said to start at frame {frames[-1]}, of only {count}")
    return tuple(frames)


def index_within(frame: int, rows: slice) -> int:
    """Give the number that a `frame`, or else the next that is kept, has among some `rows`."""
    return len(range(rows.start, min(frame, rows.stop), rows.step))


def starts_within(starts: Sequence[int], rows: slice) -> tuple[int, ...]:
    """Give the files' first frames among some `rows`."""
    return tuple(sorted({index_within(n, rows) for n in starts} - {index_within(rows.stop, rows)}))
