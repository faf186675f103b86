"""Repeated frames as one measurement with a known noise."""

from collections.abc import Sequence

import numpy as np

from eitopt.arrays import Array
from eitopt.errors import EitError, warn
from eitopt.measurements.measurements import Measurements

_POOLED_FRAMES = 4  # each value's own scatter is blended with this many frames' worth of the rest
_CHANGED = 5  # a frame this many times further from the median than is usual shows another body


def average(frames: Sequence[Measurements]) -> Measurements:
    """The mean of the frames, with the standard error of each value as its noise."""
    first = frames[0]
    if len(frames) == 1:
        return first
    values = np.ma.masked_invalid([_rescaled(each, first, n) for n, each in enumerate(frames, 1)])
    counts, mean = values.count(axis=0), values.mean(axis=0).filled(np.nan)
    squares = ((values - np.nan_to_num(mean)) ** 2).sum(axis=0).filled(0)
    freedom = np.maximum(counts - 1, 0)
    notes = [*first.notes, f"the mean of {len(frames)} frames"]
    noise = first.noise
    if squares.sum() > 1e-24 * np.nansum(mean**2):
        pooled = squares.sum() / freedom.sum()
        variance = (squares + _POOLED_FRAMES * pooled) / (freedom + _POOLED_FRAMES)
        noise = np.sqrt(variance / np.maximum(counts, 1))
        distances = np.sqrt(((values - np.ma.median(values, axis=0)) ** 2).mean(axis=(1, 2)))
        if distances.max() > _CHANGED * np.ma.median(distances) > 0:
            notes.append(
                f"frame {distances.argmax() + 1} differs from the others by far more than their "
                "noise; if the body changed, choose one frame"
            )
            warn(notes[-1])
    return first.replace(measured=mean, noise=noise, notes=notes)


def _rescaled(frame: Measurements, first: Measurements, number: int) -> Array:
    """A frame's values at the amplitudes of the first."""
    a, b = first.imposed, frame.imposed
    if a.shape == b.shape and frame.drive == first.drive:
        factor = (np.sum(a * a, axis=1) / np.sum(np.abs(a * b), axis=1).clip(1e-300))[:, None]
        factor = factor * np.sign(np.sum(a * b, axis=1, keepdims=True))
        alike = np.abs(a - factor * b).max() <= 1e-3 * np.abs(a).max()
        if alike and np.array_equal(frame.channels, first.channels):
            return factor * frame.measured
    raise EitError(f"frame {number} has other patterns or channels than frame 1; choose one frame")
