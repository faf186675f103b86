"""The frame and the frequency that each row of a table belongs to."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from eitopt import EitError, Measurements, Protocol, Recording
from eitopt.plugin import Array, check_memory, frames_by_order, pieces, rising, warn
from eitopt_plugins.readers.table.columns import Columns, in_pieces
from eitopt_plugins.readers.table.times import seconds_of


class Places:
    """Rows are placed by their frame, or else by their time, or else by the cycle of their order.

    Args:
        columns: The table.
        measures: (r,) a number for what each row measures, such as its pattern and channel.

    Attributes:
        shape: The numbers of frames and of frequencies.
    """

    def __init__(self, columns: Columns, measures: Array) -> None:
        self._notes, self._hertz = columns.notes, None
        self._frequency: Array = np.broadcast_to(np.int32(0), measures.shape)
        if "frequency" in columns:
            hertz = columns.numbers("frequency", "Hz")
            columns.require(hertz > 0, "the frequency is missing, or not positive")
            self._hertz, self._frequency = np.unique(hertz, return_inverse=True)
            measures = self._frequency * (int(measures.max()) + 1) + measures
        keys, seconds = ranked(measures)[1], seconds_of(columns)
        self._frame, names = columns.labels("frame")
        if _repeats(self._frame, keys):
            frames = next((each for each in _placings(keys, seconds) if each is not None), None)
            if frames is None or _repeats(frames, keys):
                self._notes.append("rows that repeat others within a frame are averaged")
                warn(self._notes[-1])
            if frames is not None and frames.max() > self._frame.max():
                self._frame, names = frames, None
        self._numbers, self._count = names, np.min_scalar_type(np.bincount(self._frame).max())
        self.shape = int(self._frame.max()) + 1, int(self._frequency.max()) + 1
        self._times = None if seconds is None else self._times_of(seconds)

    def table(self, values: Array, pattern: Array, column: Array, width: int) -> Array:
        """Give the rows' values as (frames, frequencies, p, width), less those of the column -1."""
        shape, listed = (*self.shape, int(pattern.max()) + 1, width), column >= 0
        if not (listed := listed & np.isfinite(values)).any():
            raise EitError("the table lacks currents or voltages: no value was measured")
        check_memory(8.0 * 6 * np.prod(shape, dtype=float))
        totals, counts = np.zeros(shape, values.dtype), np.zeros(shape, self._count)
        for part in pieces(values):
            own = (each[part] for each in (self._frame, self._frequency, pattern, column))
            at = np.ravel_multi_index(tuple(own), shape, "clip")[listed[part]]
            np.add.at(totals.ravel(), at, values[part][listed[part]])
            np.add.at(counts.ravel(), at, self._count.type(1))
        with np.errstate(invalid="ignore"):
            return np.divide(totals, counts, out=totals)

    def recording(self, plan: Protocol, values: Array, noise: Array | None) -> Recording:
        """Give such `values` their times and frequencies."""
        return Recording(
            plan,
            values,
            times=self._times,
            frequencies=self._hertz,
            noise=noise,
            notes=self._notes,
            numbers=self._numbers,
        )

    def frames(
        self, plan: Protocol, inputs: Array, outputs: Array, noise: Array | None
    ) -> Recording | list[Measurements]:
        """Join frames that each state their own drive into a recording, if the drives are alike."""
        first = plan.blank().imposed
        ratios = np.sum(inputs * first, axis=-1, keepdims=True) / np.sum(first**2, axis=1)[:, None]
        if ratios.all() and np.abs(inputs / ratios - first).max() <= 1e-3 * np.abs(first).max():
            return self.recording(
                plan, outputs / ratios, noise if noise is None else noise / np.abs(ratios)
            )
        return [
            replace(plan, patterns=inputs[at])
            .blank()
            .replace(
                measured=outputs[at],
                noise=None if noise is None else noise[at],
                notes=self._notes,
                frequency=np.nan if self._hertz is None else self._hertz[at[1]],
            )
            for at in np.ndindex(self.shape)
        ]

    def _times_of(self, seconds: Array) -> Array | None:
        """Give each frame its first row's time; or, if those do not rise, its middle row's."""
        known = np.flatnonzero(np.isfinite(seconds))
        order = known[np.lexsort([seconds[known], self._frame[known]])]
        frames, starts, counts = np.unique(self._frame[order], True, return_counts=True)
        stamps = np.full((2, self.shape[0]), np.nan)
        stamps[:, frames] = seconds[order[[starts, starts + counts // 2]]]
        is_sound = (np.diff(stamps[0, frames]) > 0).all()
        if (times := rising(stamps[0 if is_sound else 1], self._numbers)) is None:
            self._notes.append("its times do not rise with its frames, and are left out")
            warn(self._notes[-1])
        return times


def _placings(keys: Array, seconds: Array | None) -> Iterator[Array | None]:
    """Give the ways to place the rows in frames, the surest first. None is one that fails."""
    if seconds is None:
        yield frames_by_order(keys)
        return
    # A row without a time takes that of the row before it.
    known = np.isfinite(seconds)
    filled = seconds[np.maximum.accumulate(np.where(known, np.arange(len(keys)), known.argmax()))]
    frames = ranked(filled)[1]
    if not _repeats(frames, keys) and np.median(np.bincount(frames)) > (keys.max() + 1) / 2:
        yield frames
    is_in_order = np.mean(np.diff(filled) < 0) < 0.5 / (np.sqrt(len(keys)) + 1)
    order = np.arange(len(keys)) if is_in_order else np.argsort(filled, kind="stable")
    if (cycles := frames_by_order(keys[order])) is not None:
        # Rows on either side of a pause are not of one frame, even if their cycle goes on.
        steps = np.diff(filled[order], prepend=filled[order[0]])
        longest = max(np.median(np.bincount(cycles, steps.clip(0))), _usual(steps))
        parted = np.cumsum(
            (steps > 1.5 * longest) & (np.roll(steps, -1) >= 0) & (np.roll(steps, 1) >= 0)
        )
        frames[order] = ranked(cycles * (parted[-1] + 1) + parted)[1]
        yield frames


def _usual(steps: Array) -> float:
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def ranked(values: Array, kind: type = np.int32) -> tuple[Array, Array]:
    """Give the distinct values, and the place of each value among them."""
    distinct = np.unique(values)
    return distinct, in_pieces(lambda each: np.searchsorted(distinct, each).astype(kind), values)


def _repeats(frames: Array, keys: Array) -> bool:
    """Tell whether a key comes twice in a frame."""
    cells = np.multiply(frames, int(keys.max()) + 1, dtype=np.int64)
    cells += keys
    cells.sort()
    return bool((cells[1:] == cells[:-1]).any())
