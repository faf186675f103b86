"""Breaths in a series of difference images."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, signal, special

from eitopt.arrays import Array
from eitopt.pieces import release

LAYERS = "ventral", "mid-ventral", "mid-dorsal", "dorsal"

_SLOWEST = 4.0  # breaths a minute
_SEGMENT = 90.0  # s: of Welch's spectrum
_CHANCE = 3e-5  # with which noise gives a band as far above its neighbours
_SHALLOW = 0.3  # of a usual breath: the least that counts as one
_LUNG = 0.2  # of the tidal image's maximum
_ONE_SIGN = 0.25  # Σ T / Σ |T|: air fills lungs, where blood or a moving object only shifts


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Breathing:
    """What `breathing` found. Where it sees none, the figures are NaN.

    Attributes:
        rate: Breaths a minute.
        breaths: (b, 3) the frames at which each starts, is fullest, and ends.
        times: (b, 3) the same in s.
        depths: (b,) each one's fall of ln σ, as a mean over the body.
        tidal: (c,) the mean fall of ln σ from end-expiration to end-inspiration: positive where
            air enters.
        lungs: (c,) True where that exceeds 20 % of its maximum.
        waveforms: (frames,) the mean fall of ln σ in the "whole" body, its "right" and "left"
            halves, and four layers from "ventral" through "mid-ventral" and "mid-dorsal" to
            "dorsal".
        fractions: Each of those regions' part of the ventilation.
        center_of_ventilation: In %, from 0 ventral to 100 dorsal.
        global_inhomogeneity: Σ |T - median| / Σ T over the `lungs` (Zhao et al., 2009).
        warnings: What could not be found, and why.
    """

    rate: float
    breaths: Array
    times: Array
    depths: Array
    tidal: Array
    lungs: Array
    waveforms: dict[str, Array]
    fractions: dict[str, float]
    center_of_ventilation: float
    global_inhomogeneity: float
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        if not len(self.breaths):
            return "no breathing"
        right, left, count = self.fractions["right"], self.fractions["left"], len(self.breaths)
        rate = f", {self.rate:.1f} a minute" if np.isfinite(self.rate) else ""
        return (
            f"{count} breath{'s' * (count > 1)}{rate}; right {right:.0%}, left {left:.0%}; centre "
            f"of ventilation {self.center_of_ventilation:.0f} %, global inhomogeneity "
            f"{self.global_inhomogeneity:.2f}"
        )

    def table(self) -> Iterator[list[Any]]:
        """A header, and a row for each breath. Its frames count from 1."""
        moments = "start", "fullest", "end"
        yield [
            "breath",
            *(f"{each} {unit}" for unit in ("frame", "(s)") for each in moments),
            "depth",
        ]
        for number, row in enumerate(
            zip(self.breaths + 1, self.times, self.depths, strict=True), 1
        ):
            yield [number, *row[0], *row[1], row[2]]


def breaths_of(series: Any, fastest: float = 65.0) -> Breathing:
    """`breathing` of a `Series`, without raising its warnings."""
    mesh, times, volumes = series.mesh, series.times, series.mesh.volumes
    x, y = (mesh.centers @ series.upright.T).T[:2]
    heights = (mesh.points @ series.upright.T)[:, 1]
    dorsal, right = (heights.max() - y) / np.ptp(heights), x < np.average(x, weights=volumes)
    regions = {"whole": dorsal < 2, "right": right, "left": ~right}
    regions |= {name: (4 * dorsal).astype(int) == index for index, name in enumerate(LAYERS)}
    waveforms = dict(
        zip(regions, -series.mean(np.array([*regions.values()]) + 1e-300).T, strict=True)
    )

    # The skin's artifacts count for less in the wave that times the breaths.
    messages, wave = [], -series.mean(mesh.clearance(mesh.centers))
    step = np.median(np.diff(times)) if times is not None and len(times) > 1 else None
    if period := _period(wave, step, fastest):
        breaths = _breaths(wave, period)
    else:
        breaths = _single(wave, step)
        messages += ["it is too short to show a rhythm: its one deepest breath is taken"] * len(
            breaths
        )
    total = np.zeros(len(series.basis))
    width = round((period or 0) / 25)  # frames to each side, over which noise and heartbeat average
    for frames in breaths:
        start, fullest, end = (
            series.coefficients[max(f - width, 0) : f + width + 1].real.mean(axis=0) for f in frames
        )
        between = (
            (frames[1] - frames[0]) / (frames[2] - frames[0]) if period else 0.0
        )  # takes out drift
        total += (1 - between) * start + between * end - fullest
        release(series.coefficients)
    tidal = total @ series.basis / max(len(breaths), 1)
    if not volumes @ tidal > _ONE_SIGN * (volumes @ np.abs(tidal)):
        breaths, tidal = np.empty((0, 3), int), np.full(len(volumes), np.nan)
        messages = [
            f"no breathing is seen: nothing fills and empties {_SLOWEST:g} to "
            f"{fastest:g} times a minute"
        ]
    elif times is None:
        messages.append(
            "the breaths have no rate: give the recording its frame_rate (--frame-rate)"
        )

    moments = np.full(breaths.shape, np.nan) if times is None else times[breaths]
    intervals = np.diff(moments[:, 1])
    usual = np.median(intervals) if len(intervals) else np.nan
    regular = intervals[np.abs(intervals / usual - 1) < 0.6]  # without pauses and holds
    lungs, air = tidal > _LUNG * tidal.max(), volumes * np.maximum(tidal, 0)
    median = mesh.quantile(tidal, 0.5, lungs) if lungs.any() else np.nan
    return Breathing(
        rate=float(60 / regular.mean()) if len(regular) else np.nan,
        breaths=breaths,
        times=moments,
        depths=waveforms["whole"][breaths] @ [-0.5, 1, -0.5],
        tidal=tidal,
        lungs=lungs,
        waveforms=waveforms,
        fractions={name: float(air @ each / air.sum()) for name, each in regions.items()},
        center_of_ventilation=float(100 * (volumes * tidal) @ dorsal / (volumes @ tidal)),
        global_inhomogeneity=float((volumes * lungs) @ np.abs(tidal - median) / (air @ lungs)),
        warnings=tuple(messages),
    )


def _period(wave: Array, step: float | None, fastest: float) -> float | None:
    """In frames: that of the strongest band that stands clear of drift and noise, if any."""
    length = min(len(wave), round(_SEGMENT / step) if step else 2000)
    if length < 8:
        return None
    cycles, power = signal.welch(wave, nperseg=length, nfft=4 * length, detrend="linear")
    low, high = (_SLOWEST / 60 * step, fastest / 60 * step) if step else (0, 0.5)
    best, found = 0.0, None
    for peak in signal.find_peaks(power)[0]:
        if max(low, 2.5 / length) <= cycles[peak] <= high:
            # Drift falls with the frequency, so a band must stand clear of what lies below it too.
            around = max(
                np.median(power[peak // 2 : 2 * peak]), np.quantile(power[peak // 2 : peak], 0.25)
            )
            band = power[round(0.9 * peak) : round(1.1 * peak) + 1].mean()
            freedom = max(2, cycles[peak] * len(wave) / 4)  # of the band's χ², under Hann's window
            regular = band > around * special.chdtri(freedom, _CHANCE) / freedom / np.log(2)
            # Uneven breaths make a broad hump, which neither drift below it nor noise could.
            hump = band > max(4 * power[: round(0.7 * peak)].mean(), 100 * np.median(power[peak:]))
            if (regular or (hump and freedom > 2)) and power[peak] > best:
                best, found = power[peak], 1 / cycles[peak]
    return found


def _breaths(wave: Array, period: float) -> Array:
    """(b, 3) frames, from the peaks of the wave without what is far slower or faster."""
    smooth = ndimage.gaussian_filter1d(wave, period / 12, mode="nearest")
    even = smooth - ndimage.gaussian_filter1d(wave, period / 1.5, mode="nearest")
    peaks, found = signal.find_peaks(
        even, distance=max(period / 2, 1), prominence=0, wlen=max(3 * period, 3)
    )
    if not len(peaks):
        return np.empty((0, 3), int)
    peaks = peaks[found["prominences"] > _SHALLOW * np.quantile(found["prominences"], 0.75)]
    ends, longest = np.concatenate([[-1], peaks, [len(wave)]]), round(1.5 * period)
    breaths = []
    for before, peak, after in zip(ends, peaks, ends[2:], strict=False):
        first, last = max(before + 1, peak - longest), min(after, peak + longest + 1)
        start, end = first + even[first:peak].argmin(), peak + 1 + even[peak + 1 : last].argmin()
        if start > 0 and end < len(wave) - 1:  # it is whole
            breaths.append((start, peak, end))
    return np.array(breaths, int).reshape(-1, 3)


def _single(wave: Array, step: float | None) -> Array:
    """The one breath of a recording that is too short for a rhythm, if it has one."""
    if step and len(wave) > 8 and len(wave) * step < 8:
        peaks, found = signal.find_peaks(
            wave,
            prominence=max(10 * np.median(np.abs(np.diff(wave, 2))), 0.4 * np.ptp(wave)),
            width=0.4 / step,
        )
        if len(peaks):
            best = found["prominences"].argmax()
            return np.array([[found["left_bases"][best], peaks[best], found["right_bases"][best]]])
    return np.empty((0, 3), int)
