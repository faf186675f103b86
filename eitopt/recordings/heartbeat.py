"""The heart's signal in a series, apart from the breathing.

The heart's own image times the beats. The frames are then averaged by their phase within a beat,
which shows the blood in the lungs too.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, signal

from eitopt.arrays import Array, frozen
from eitopt.errors import EitError
from eitopt.pieces import pieces
from eitopt.recordings.chest import PULSE, Chest
from eitopt.recordings.series import Series, check_series

_HARMONICS = 4
_FEWEST_BEATS = 5  # beats
# How far the power at the heart's rate must stand above that at most other rates.
_LEAST_PEAK_RATIO = 10
_MOST_VARIATION = 0.15  # the most by which a usual interval differs from the one before it


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Heartbeat:
    """The heart's rate, beats and image, as `heartbeat` found them.

    Attributes:
        rate: Beats a minute.
        beats: (n,) the frames at which the heart is fullest.
        waveform: (frames,) the change of ln σ where the heart is, without the breathing.
        pulse: (c,) the mean change of ln σ from the full heart to the emptied one. It is negative
            in the heart, and positive where the blood goes.
        series: The mean beat, repeated in time with the beats. It can be drawn and saved as any
            series can.
    """

    rate: float
    beats: Array
    waveform: Array
    pulse: Array
    series: Series

    def __repr__(self) -> str:
        return f"{len(self.beats)} beats, {self.rate:.0f} a minute"


def heartbeat(series: Series) -> Heartbeat:
    """Separate the heart's signal from the breathing, by its place and by its rate.

    It raises an error if it sees no heart that beats evenly, 40 to 240 times a minute.

    Args:
        series: Of a chest, with its `times`. Ventral is toward +y, or a chest's electrode 1.
    """
    chest = Chest(check_series(series, "heartbeat"))
    if series.times is None or chest.step is None:
        raise EitError("a heartbeat needs the recording's times: give it its frame_rate")
    if chest.step * PULSE[0] > 0.25:
        raise EitError(f"{1 / chest.step:.2g} frames a second are too few to show a heartbeat")
    image = chest.heart.patterns[0] @ series.basis * chest.heart_zone
    wave = chest.signal(chest.heart.filters[:, 0]) * image[np.abs(image).argmax()]
    period = _period(chest, wave, chest.step)
    phases, beats, intervals = np.full(len(series), np.nan), [], []
    for run in chest.runs:
        wave[run] -= ndimage.gaussian_filter1d(wave[run], period / 2.5)
        smooth = ndimage.gaussian_filter1d(wave[run], period / 6)
        tops = signal.find_peaks(smooth, distance=max(0.6 * period, 1))[0]
        if len(tops) > 1:
            before, at, after = (smooth[tops + each] for each in (-1, 0, 1))
            # Each peak is placed between the frames, at the top of a parabola through three.
            moments = tops + (before - after) / (before - 2 * at + after - 1e-300) / 2
            phases[run] = np.interp(range(len(smooth)), moments, range(len(tops)), np.nan, np.nan)
            beats += [each for each in run.start + tops if not chest.lost[each]]
            intervals += np.diff(moments).tolist()
    if (
        len(beats) < _FEWEST_BEATS
        or np.median(np.abs(np.diff(np.log(intervals)))) > _MOST_VARIATION
    ):
        raise EitError("no heartbeat is seen: nothing in the heart's place beats evenly")
    shapes = _harmonics(phases, min(_HARMONICS, max(int(period / 2.2), 1)))
    basis = _patterns(chest, shapes, period) @ series.basis
    beat = _harmonics(np.linspace(0, 1, 50), shapes.shape[1] // 2) @ basis
    filling = beat @ (image**2 * series.mesh.volumes * (image * image[np.abs(image).argmax()] > 0))
    wave[chest.lost] = shapes[chest.lost] = np.nan
    return Heartbeat(
        rate=float(60 / chest.step / np.mean(_steady(np.array(intervals)))),
        beats=np.array(beats),
        waveform=wave,
        pulse=beat[filling.argmin()] - beat[filling.argmax()],
        series=replace(series, coefficients=frozen(shapes), basis=frozen(basis)),
    )


def _period(chest: Chest, wave: Array, step: float) -> float:
    """Give the frames in a usual beat, from the strongest line in the wave's spectrum."""
    wave = np.concatenate([np.zeros(1), *(signal.detrend(wave[run]) for run in chest.runs)])
    length = min(len(wave), round(10 / step))
    rates, power = signal.welch(wave, 1 / step, nperseg=length, nfft=8 * length + 64)
    lines = [each for each in signal.find_peaks(power)[0] if PULSE[0] < rates[each] < PULSE[1]]
    best = max(lines, key=power.__getitem__, default=None)
    if best is None or power[best] < _LEAST_PEAK_RATIO * np.median(power[rates > PULSE[0]]):
        raise EitError("no heartbeat is seen: no rate from 40 to 240 a minute stands out")
    return float(1 / rates[best] / step)


def _steady(intervals: Array) -> Array:
    """Leave out the intervals in which a beat was missed."""
    return intervals[intervals < 1.5 * np.median(intervals)]


def _harmonics(phases: Array, count: int) -> Array:
    """Give (n, 2 count) the cosines and sines of `phases` in beats, or zero where there is none."""
    angles = 2 * np.pi * np.outer(phases, range(1, count + 1))
    return np.nan_to_num(np.hstack([np.cos(angles), np.sin(angles)]))


def _patterns(chest: Chest, shapes: Array, period: float) -> Array:
    """Regress the coefficients on the (frames, q) `shapes`, without what is slower than beats."""
    probes, products = np.zeros(shapes.shape), np.zeros((shapes.shape[1], 1))
    for run in chest.runs:
        probes[run] = shapes[run] * signal.windows.tukey(len(shapes[run]), 0.3)[:, None]
        probes[run] -= ndimage.gaussian_filter1d(probes[run], period / 2, axis=0)
    for part in pieces(chest.series.coefficients):
        products = products + probes[part].T @ np.nan_to_num(chest.frames(part))
    return np.linalg.lstsq(probes.T @ shapes, products)[0]
