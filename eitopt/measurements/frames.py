"""Repeated frames as one measurement with a known noise."""

from collections.abc import Sequence

import numpy as np

from eitopt.arrays import Array, with_gaps
from eitopt.errors import EitError, warn
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.reciprocity import reciprocity_error
from eitopt.pieces import pieces, some_rows

_POOLED_FRAMES = 4  # each value's own scatter is blended with this many frames' worth of the rest
# A frame that is this many times further from the median than is usual shows another body.
_OTHER_BODY_RATIO = 5
_MOST_DRIFT = 0.01  # of the values' RMS: a smaller change of all frames is taken for drift
# A value is wild if it departs from its median by this fraction more than the rest of its frame.
_WILD_DEPARTURE = 0.2
_MOST_ELECTRODES = 64  # with more, telling change from noise would take longer than the reading


def average(frames: Sequence[Measurements]) -> Measurements:
    """Average the frames, and state the standard error of each value as its noise."""
    return mean_frame(frames[0], stacked(frames, frames[0])) if len(frames) > 1 else frames[0]


def stacked(frames: Sequence[Measurements], first: Measurements) -> Array:
    """Stack the frames' values as (frames, p, k), scaled to the amplitudes of the `first`."""
    return np.array(
        [amplitude_ratio(each, first, n) * each.measured for n, each in enumerate(frames, 1)]
    )


def mean_frame(first: Measurements, frames: Array) -> Measurements:
    """Average the (frames, p, k) values of frames like the `first`, and estimate their noise."""
    mean, counts = mean_values(frames)
    middle = np.ma.median(np.ma.masked_invalid(some_rows(frames, 500)), axis=0).filled(np.nan)
    squares, distances = np.zeros(mean.shape), np.zeros(len(frames))
    for part in pieces(frames):
        squares += np.nansum(np.abs(frames[part] - mean) ** 2, axis=0)
        away = np.abs(frames[part] - middle) ** 2
        distances[part] = np.sqrt(np.nansum(away, (1, 2)) / np.isfinite(away).sum((1, 2)).clip(1))
    freedom = np.maximum(counts - 1, 0)
    notes = [*first.notes, f"the mean of {len(frames)} frames"]
    noise = first.noise
    if squares.sum() > 1e-24 * np.nansum(np.abs(mean) ** 2):
        pooled = squares.sum() / freedom.sum()
        variance = (squares + _POOLED_FRAMES * pooled) / (freedom + _POOLED_FRAMES)
        noise = np.sqrt(variance / np.maximum(counts, 1) / (1 + np.iscomplexobj(mean)))
        change = distances.max() / np.sqrt(np.nanmean(np.abs(mean) ** 2))
        departure = frames[distances.argmax()] - mean
        if distances.max() > _OTHER_BODY_RATIO * np.median(distances) > 0 or (
            change > _MOST_DRIFT and _is_orderly(first.replace(measured=departure, noise=None))
        ):
            notes.append(
                f"frame {distances.argmax() + 1} differs from the others by {change:.2%}, which "
                "is not noise; if the body changed, choose one frame"
            )
            warn(notes[-1])
    return first.replace(measured=mean, noise=noise, notes=notes)


def mean_values(frames: Array) -> tuple[Array, Array]:
    """Give the (p, k) means of (frames, p, k) values, NaN where there are none, and the counts."""
    total = np.zeros(frames.shape[1:], np.result_type(frames, float))
    counts = np.zeros(total.shape, int)
    for part in pieces(frames):
        total += np.nansum(frames[part], axis=0, dtype=total.dtype)
        counts += np.isfinite(frames[part]).sum(axis=0)
    return with_gaps(total / counts.clip(1), counts == 0), counts


def typical_values(frames: Array) -> Array:
    """Give the (p, k) mean of (frames, p, k) values, without dropouts and wild values."""
    sample = np.ma.masked_invalid(some_rows(frames, 500))
    sample[(sample == 0) & sample.filled(0).any(axis=0)] = np.ma.masked
    middle = np.ma.median(sample.real, axis=0).filled(np.nan)
    if np.iscomplexobj(frames):
        middle = middle + 1j * np.ma.median(sample.imag, axis=0).filled(np.nan)
    sizes = np.maximum(np.abs(middle), np.ma.median(np.abs(sample)) / 4)
    total, counts = np.zeros(middle.shape, np.result_type(frames, float)), np.zeros(middle.shape)
    for part in pieces(frames):
        away = np.nan_to_num(np.abs(frames[part] - middle) / sizes, nan=0)
        usual = np.median(away[:, np.isfinite(middle)], axis=1)[:, None, None]
        kept = (away <= _WILD_DEPARTURE + 4 * usual) & (usual < 0.5) & (np.abs(frames[part]) > 0)
        total += np.sum(frames[part], axis=0, where=kept, dtype=total.dtype)
        counts += kept.sum(axis=0)
    return np.where(counts > 0, total / counts.clip(1), middle)


def _is_orderly(departure: Measurements) -> bool:
    """Tell whether a frame's departure from the mean obeys reciprocity, as noise does not."""
    if departure.electrodes > _MOST_ELECTRODES:
        return False
    error = reciprocity_error(departure)
    return error is not None and error < 1 / 3


def amplitude_ratio(
    frame: Measurements, first: Measurements, number: int, of: str = "frame"
) -> Array:
    """Give the (p, 1) factors that take a frame's values to the amplitudes of the first."""
    a, b = first.imposed, frame.imposed
    if a.shape == b.shape and frame.drive == first.drive:
        factor = (np.sum(a * a, axis=1) / np.sum(np.abs(a * b), axis=1).clip(1e-300))[:, None]
        factor = factor * np.sign(np.sum(a * b, axis=1, keepdims=True))
        alike = np.abs(a - factor * b).max() <= 1e-3 * np.abs(a).max()
        if alike and np.array_equal(frame.channels, first.channels):
            return factor
    raise EitError(f"{of} {number} has other patterns or channels than {of} 1; choose one {of}")
