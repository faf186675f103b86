"""Finding breaths one by one, with no rhythm assumed.

A breath is a peak of the air in the lungs that stands above the noise, is not far shallower than
the usual one, and has an image of one sign. If what is left of the heartbeat could have made the
peak, its image must also be unlike the heart's.
"""

from bisect import bisect
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from eitopt.arrays import Array
from eitopt.pieces import pieces, release
from eitopt.recordings.chest import PULSE, Chest

# The least depth of a breath over the usual one; and of a breath that is as brief as a heartbeat.
_SHALLOW, _SHALLOW_AND_BRIEF = 0.1, 0.25
_NOTCH = 0.2  # of a peak's higher side: with a lower other side, it is part of a larger breath
_SPIKE = 0.25  # of its neighbours' durations: a briefer peak is an artifact
_LEAST_NET_CHANGE = 0.25  # Σ T / Σ |T|: air fills lungs, where blood or a moving object only shifts
# No more smoothing is needed once breaths are this many times as deep as any peak of the noise.
_CLEAR_OF_NOISE = 5
_MOST_LOST = 1 / 3  # of a breath's frames
_LONGEST, _SMOOTHEST = 120.0, 0.5  # s: the longest hold, and the widest Gaussian against noise
_USUAL_STEP = 0.05  # s: stands in for an unknown time between frames in those two
_WIDEST_PEAK = 6.0  # s: a peak that is much wider is a hold, or a hill in a level that drifts
_PAUSE = 1.8  # of the neighbouring intervals: a longer one between two breaths is a pause


class Breaths(NamedTuple):
    """The whole breaths of a series.

    Attributes:
        frames: (b, 3) those at which each starts, is fullest, and ends.
        changes: (b, r) the coefficients of each one's tidal image, without the heart's part.
        rate: A minute, without pauses and holds; or NaN.
    """

    frames: Array
    changes: Array
    rate: float


def find_breaths(chest: Chest, fastest: float | None) -> Breaths:
    """Find the breaths, leaving out any rhythm of more than `fastest` a minute."""
    series, heart, mesh = chest.series, chest.heart, chest.series.mesh
    # The skin's artifacts count for less in the wave that times the breaths.
    with_heart = -chest.mean_over(mesh.clearance(mesh.centers))
    weights = with_heart - heart.filters @ (heart.patterns @ with_heart)
    ripple, left = (
        8**0.5 * np.linalg.norm(heart.patterns @ each) for each in (with_heart, weights)
    )
    shortest = 60 / fastest / chest.step if fastest and chest.step else 0.0
    wave, noise = _denoised(chest, chest.signal(weights), shortest / 4)
    peaks = [_peaks(chest, wave[run], noise) for run in chest.runs]
    usual = _usual(chest, peaks, deepest=3)
    found, changes, intervals = (
        [np.empty((0, 3), int)],
        [np.empty((0, len(weights)))],
        [np.empty(0)],
    )
    lost = np.concatenate([[0], np.cumsum(chest.lost)])
    for run, (tops, depths, widths) in zip(chest.runs, peaks, strict=True):
        kept = _are_deep(chest.step, tops, depths, widths, usual, ripple)
        frames = run.start + _extents(wave[run], tops[kept], widths[kept])[0]
        heights = np.abs(np.diff(wave[frames]))
        kept[kept] = (
            (heights.min(axis=1) > _NOTCH * heights.max(axis=1))
            & (_spacing(tops[kept], 5) >= shortest)
            & _are_air(chest, _changes(chest, frames), depths[kept] < 2 * left)
        )
        frames, is_whole = _extents(wave[run], tops[kept], widths[kept])
        frames += run.start
        is_whole &= lost[frames[:, 2]] - lost[frames[:, 0]] <= _MOST_LOST * np.ptp(frames, axis=1)
        found.append(frames[is_whole])
        changes.append(_changes(chest, frames[is_whole]))
        intervals.append(_intervals(series.times, frames[:, 1], lost))
    own, seconds = np.vstack(changes), np.concatenate(intervals)
    if len(own):  # the heart averages out of their mean, which the filter must leave as it is
        mean = own.mean(axis=0)
        own = heart.taken_out(own) + np.outer(own @ weights, mean - heart.taken_out(mean)) / (
            mean @ weights
        )
    return Breaths(
        np.vstack(found), own, 60 / seconds.mean() if len(seconds) * len(own) else np.nan
    )


def around(chest: Chest, frames: Array) -> Array:
    """Give the (b, r) mean coefficients in (b, 2) windows, each as its middle and its reach."""
    means = np.zeros((len(frames), len(chest.series.basis)))
    for index, (middle, reach) in enumerate(frames):
        run = chest.runs[bisect(chest.runs, middle, key=lambda each: each.start) - 1]
        window = slice(max(middle - reach, run.start), min(middle + reach + 1, run.stop))
        means[index] = chest.frames(window).mean(axis=0)
        if index % 64 == 0:
            release(chest.series.coefficients)
    return means


def reaches(frames: Array) -> Array:
    """Give (b,) the frames to each side of a breath's turning points that are averaged."""
    return np.rint(np.ptp(frames, axis=1) / 25).astype(int)


def _denoised(chest: Chest, wave: Array, least: float) -> tuple[Array, float]:
    """Smooth the wave no more than its noise demands, and give the deepest peak of that noise."""
    if not chest.runs:
        return wave, np.inf
    longest = max(chest.runs, key=lambda run: run.stop - run.start)
    power = signal.welch(
        wave[longest], nperseg=min(128, len(wave[longest]) // 3 + 1), average="median"
    )[1]
    deviation = np.sqrt(np.median(power[len(power) // 3 :]) / 2) + 1e-9 * np.ptp(wave)
    widest, trials = max(_SMOOTHEST / (chest.step or _USUAL_STEP), least, 0.3), []
    for width in np.geomspace(max(least, 0.3), widest, 8):
        smooth = wave.copy()
        for run in chest.runs:
            smooth[run] = ndimage.gaussian_filter1d(wave[run], width, mode="nearest")
        averaged = max(2 * np.sqrt(np.pi) * width, 1)  # frames
        noise = deviation / averaged**0.5 * (1 + np.sqrt(8 * np.log(2 + len(wave) / averaged)))
        usual = _usual(chest, [_peaks(chest, smooth[run], noise / 2) for run in chest.runs])
        trials.append((usual / (noise + 1e-300), smooth, noise))
        if trials[-1][0] > _CLEAR_OF_NOISE or 1.5 < max(each[0] for each in trials) > trials[-1][0]:
            break
    return max(trials, key=lambda each: each[0])[1:]


def _peaks(chest: Chest, wave: Array, least: float) -> tuple[Array, Array, Array]:
    """Give the peaks' frames, their depths, and the (n, 2) frames to half of that on each side."""
    reach = max(_LONGEST / (chest.step or _USUAL_STEP), 3)
    tops, found = signal.find_peaks(wave, prominence=least, width=0, wlen=reach)
    widths = np.column_stack([tops - found["left_ips"], found["right_ips"] - tops])
    return tops, found["prominences"], widths


def _usual(chest: Chest, peaks: list[tuple[Array, Array, Array]], deepest: int = 1) -> float:
    """Give the depth of a usual breath: a median in which deep peaks count more than ripples.

    It is never more than that of the `deepest` few, so that a rare sigh does not set it.
    """
    depths = np.concatenate([[], *(each[1] for each in peaks)])
    if not depths.any():
        return 0.0
    seconds = np.concatenate([each[2].sum(axis=1) for each in peaks]) * (chest.step or _USUAL_STEP)
    depths = np.minimum(depths, np.sort(depths)[-deepest:][0])
    weights = depths**1.5 / (1 + (seconds / _WIDEST_PEAK) ** 4)
    return float(np.quantile(depths, 0.5, weights=weights, method="inverted_cdf"))


def _are_deep(
    step: float | None, tops: Array, depths: Array, widths: Array, usual: float, ripple: float
) -> Array:
    """Tell which peaks are deep and long enough, beside the `usual` depth and the heart's."""
    durations = 2 * widths.sum(axis=1)
    least = np.full(len(tops), _SHALLOW_AND_BRIEF * usual)
    if step:
        least[durations * step > 1 / PULSE[0]] = max(_SHALLOW * usual, ripple / 2)
        # An oscillator keeps up an even rhythm that is faster than any heart's.
        spacing = _spacing(tops, 15)
        uneven = ndimage.uniform_filter1d(np.abs(_spacing(tops, 1) / spacing - 1), 15)
        least[(spacing * step < 1 / PULSE[1]) & (uneven < 0.2)] = 0
    kept = depths >= least
    kept[kept] = durations[kept] > _SPIKE * ndimage.median_filter(durations[kept], 5, mode="mirror")
    return kept


def _spacing(tops: Array, count: int) -> Array:
    """Give the usual number of frames between the `count` peaks around each one."""
    if len(tops) < 2:
        return np.full(len(tops), 1e9)
    return ndimage.median_filter(np.gradient(tops), count, mode="mirror")


def _extents(wave: Array, tops: Array, widths: Array) -> tuple[Array, Array]:
    """Give the (b, 3) frames of the breaths with these peaks, and which of them are whole."""
    frames, is_cut = np.column_stack([tops] * 3), np.zeros((len(tops), 2), bool)
    bounds, reach = [0, *tops, len(wave) - 1], np.ceil(5 * widths).astype(int) + 1
    for index, top in enumerate(tops):
        for side, way in enumerate((-1, 1)):
            length = min(reach[index, side], abs(bounds[index + 2 * side] - top))
            foot, needed = _foot(wave[top + way * np.arange(length + 1)])
            frames[index, 2 * side] += way * foot
            is_cut[index, side] = not 0 <= top + way * needed <= len(wave) - 1
    # Unless a pause follows, a breath ends where the next one starts.
    adjoins = frames[1:, 0] - frames[:-1, 2] < np.ptp(frames[:-1], axis=1)
    frames[:-1, 2][adjoins] = frames[1:, 0][adjoins]
    heights = np.abs(np.diff(wave[frames]))
    is_short = is_cut & (heights < 0.75 * heights[:, ::-1])
    return frames, ~(is_short.any(axis=1) | is_cut.all(axis=1))


def _foot(slope: Array) -> tuple[int, float]:
    """Give where a `slope` that falls from a peak ends, and how far it must be seen to know that.

    A slope that is cut off while it is still straight has no room for its last tenth to level out.
    """
    half, most = (
        np.argmax(slope <= slope.min() + f * (slope[0] - slope.min())) for f in (0.5, 0.1)
    )
    foot = most + slope[most : 2 * most - half + 2].argmin()
    return max(int(foot), 1), most + max(0.4 * (most - half), 1)


def _changes(chest: Chest, frames: Array) -> Array:
    """Give (b, r) the fall of the coefficients in each breath, without any drift."""
    start, fullest, end = (around(chest, np.column_stack([f, reaches(frames)])) for f in frames.T)
    between = ((frames[:, 1] - frames[:, 0]) / np.ptp(frames, axis=1))[:, None]
    return (1 - between) * start + between * end - fullest


def _are_air(chest: Chest, changes: Array, could_be_beats: Array) -> Array:
    basis, is_air = chest.series.basis, ~could_be_beats
    for part in pieces(changes, row_bytes=4 * basis[0].nbytes):
        is_air[part] |= chest.is_air(changes[part] @ basis)
        is_air[part] &= (
            chest.one_signed(chest.heart.taken_out(changes[part]) @ basis) > _LEAST_NET_CHANGE
        )
    return is_air


def _intervals(times: Array | None, tops: Array, lost: Array) -> Array:
    """Give the times from peak to peak, but not those that hold a pause or could hide a breath."""
    if times is None or len(tops) < 2:
        return np.empty(0)
    seconds = np.diff(times[tops])
    is_seen = np.diff(lost[tops]) <= _MOST_LOST * np.diff(tops)
    return seconds[is_seen & (seconds < _PAUSE * ndimage.median_filter(seconds, 5, mode="mirror"))]
