"""What the readers of devices' binary recordings share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eitopt import EitError, Protocol, Recording
from eitopt.plugin import NO_SCALE, REVERSED, Array, Source, long_array, pieces, warn

UNSCALED = f"the voltages' scale is not known, so {NO_SCALE}"


def read_frames(
    source: Source, start: int, record: np.dtype[Any], convert: Callable[[Array], Array]
) -> Array:
    """Read the file's whole records from the byte `start` on, through `convert`."""
    count, rest = divmod(max(source.size - start, 0), record.itemsize)
    if not count:
        raise EitError("it is truncated, and has no whole frame")
    with source.path.open("rb") as file:
        file.seek(start)
        first = convert(np.fromfile(file, record, 1))
        file.seek(start)
        frames = long_array((count, *first.shape[1:]), first.dtype)
        for part in pieces(frames, row_bytes=record.itemsize):
            frames[part] = convert(np.fromfile(file, record, part.stop - part.start))
    if rest:
        warn(f"it is cut off in the middle of a frame; the {count} whole ones are read")
    return frames


def placed(plan: Protocol, order: str) -> Callable[[Array], Array]:
    """From (frames, n) listed values to (frames, 1, p, k), with NaN where there is none."""
    index = plan.measurements(np.arange(plan.size), order).measured
    gaps, places = 0 * index.astype(np.float32), np.nan_to_num(index).astype(int)
    return lambda values: (values[:, places] + gaps)[:, None]


def ring_values(plan: Protocol) -> Array:
    """Give rough (p, k) values of any ring, in which the potential falls with the distance."""
    m, blank = plan.patterns.shape[1], plan.blank()
    chords = np.abs(np.sin(np.pi * np.subtract.outer(range(m), range(m)) / m))
    return blank.imposed @ -np.log(chords + 0.1 / m) @ blank.channels.T


def signs(plan: Protocol) -> Array:
    """Give the (p, k) signs that the values have on any ring."""
    return np.where(ring_values(plan) < 0, -1, 1).astype(np.float32)


def polarized(recording: Recording) -> Recording:
    """Reverse the channels, if the values' signs show that they run the other way."""
    plan = recording.protocol
    if plan.sense is None or np.nansum(signs(plan) * np.sign(recording.values[0, 0].real)) >= 0:
        return recording
    turned = Protocol(plan.patterns, -plan.sense, plan.drive, plan.used)
    return recording.replace(protocol=turned, notes=(*recording.notes, REVERSED))


def even_times(count: int, rate: float | None) -> Array | None:
    """Give the frames' times in s, for a `rate` that a file states."""
    return np.arange(count) / rate if rate and 1e-3 < rate < 1e5 else None


def are_magnitudes(frame: Array) -> bool:
    """Tell whether the values of a (p, k) frame can be a device's, where zero is not measured."""
    values = frame[np.nan_to_num(frame) != 0]
    return bool(len(values) >= 50 and ((values > 1e-12) & (values < 1e12)).all())


def looks_like_ring(frame: Array, plan: Protocol) -> bool:
    """Tell whether (p, k) magnitudes rise and fall as a ring's do, which marks a bare file."""
    used = np.isfinite(plan.blank().measured) & (np.nan_to_num(frame) != 0)
    if not are_magnitudes(frame):
        return False
    own, usual = np.log(frame[used]), np.log(np.abs(ring_values(plan)[used]))
    return bool(np.ptp(own) and np.corrcoef(own, usual)[0, 1] > 0.6)
