"""The figures that describe a chest's breathing: as a whole, and breath by breath."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from eitopt.arrays import Array
from eitopt.pieces import pieces, release
from eitopt.recordings.breaths import around, find_breaths, reaches
from eitopt.recordings.chest import Chest

LUNG = 0.2
"""The lungs are where the tidal image exceeds this part of its maximum."""

# A cell's delay is the time that it takes to reach this fraction of its tidal change.
_DELAY_THRESHOLD = 0.4
_LEAST_INFLOW = 0.01  # of a breath: a change that is so small does not count as breathing in
_PHASES, _AVERAGED = 41, 100  # moments of an inspiration, and how many breaths are averaged
_SLOW_BREATH = 15.0  # s


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Breathing:
    """The breaths of a series and their indices. If there are no breaths, the figures are NaN.

    Attributes:
        rate: Breaths a minute, without pauses and holds.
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
        ventilation_delay: (c,) when each cell of the lungs has got 40 % of its air, in % of the
            time of inspiration (Muders et al., 2012). It is NaN outside the lungs.
        delay_inhomogeneity: The standard deviation of that over the lungs.
        by_breath: The further columns of the `table`, each (b,) by its name: the
            "end-expiratory level" of the whole waveform, each region's fraction, the "centre of
            ventilation (%)", the "global inhomogeneity", the "file" from 1, and the number of
            "frames with a fault".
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
    ventilation_delay: Array
    delay_inhomogeneity: float
    by_breath: dict[str, Array]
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
        """Give a header, and then a row for each breath. Its frames count from 1."""
        moments = "start", "fullest", "end"
        units = (f"{each} {unit}" for unit in ("frame", "(s)") for each in moments)
        yield ["breath", *units, "depth", *self.by_breath]
        columns = *(self.breaths + 1).T, *self.times.T, self.depths, *self.by_breath.values()
        for number, row in enumerate(zip(*columns, strict=True), 1):
            yield [number, *row]


def breathing_of(chest: Chest, fastest: float | None = None) -> Breathing:
    """Do what `breathing` does, without raising its warnings."""
    series, (frames, changes, rate) = chest.series, find_breaths(chest, fastest)
    basis, times, volumes = series.basis, series.times, series.mesh.volumes
    tidal = changes.mean(axis=0) @ basis if len(frames) else np.full(len(volumes), np.nan)
    lungs, whole = tidal > LUNG * tidal.max(), chest.mean_over(chest.regions["whole"])
    overall = {name: float(each[0]) for name, each in _indices(chest, tidal[None], lungs).items()}
    parts = [changes[p] for p in pieces(changes, row_bytes=8 * tidal.nbytes)] or [changes]
    each_part = [_indices(chest, each @ basis, lungs) for each in parts]
    is_faulty = np.zeros(len(series), bool)
    for span in series.bad_spans:
        is_faulty[span.start : span.stop] = True
    faulty, delay = np.concatenate([[0], np.cumsum(is_faulty)]), _delay(chest, frames, lungs)
    ends = around(chest, np.column_stack([frames[:, 2], reaches(frames)]))
    masks = np.array([*chest.regions.values()]) + 1e-300
    return Breathing(
        rate=float(rate),
        breaths=frames,
        times=np.full(frames.shape, np.nan) if times is None else times[frames],
        depths=changes @ whole,
        tidal=tidal,
        lungs=lungs,
        waveforms=dict(zip(chest.regions, -series.mean(masks).T, strict=True)),
        fractions={name: overall[name] for name in chest.regions},
        center_of_ventilation=overall["centre of ventilation (%)"],
        global_inhomogeneity=overall["global inhomogeneity"],
        ventilation_delay=delay,
        delay_inhomogeneity=_deviation(delay[lungs], volumes[lungs]),
        by_breath={
            "end-expiratory level": -ends @ whole,
            **{n: np.concatenate([p[n] for p in each_part]) for n in overall if n != "whole"},
            "file": np.searchsorted(series.starts, frames[:, 1], "right"),
            "frames with a fault": faulty[frames[:, 2] + 1] - faulty[frames[:, 0]],
        },
        warnings=_warnings(times, len(frames)),
    )


def _indices(chest: Chest, images: Array, lungs: Array) -> dict[str, Array]:
    """Give the fractions, centre of ventilation and inhomogeneity of (b, c) tidal images."""
    volumes, inside = chest.series.mesh.volumes, images[:, lungs]
    air, own = volumes * np.maximum(images, 0), volumes[lungs]
    inhomogeneity = np.full(len(images), np.nan)
    if inside.size:
        medians = np.quantile(inside, 0.5, axis=1, weights=own, method="inverted_cdf")
        inhomogeneity = np.abs(inside - medians[:, None]) @ own / (air @ lungs + 1e-300)
    return {
        **{name: air @ each / air.sum(axis=1) for name, each in chest.regions.items()},
        "centre of ventilation (%)": 100 * images @ (volumes * chest.dorsal) / (images @ volumes),
        "global inhomogeneity": inhomogeneity,
    }


def _delay(chest: Chest, frames: Array, lungs: Array) -> Array:
    """Give (c,) the regional ventilation delay of the mean inspiration, in %."""
    delay, total = np.full(len(lungs), np.nan), np.zeros((_PHASES, len(chest.series.basis)))
    whole = chest.mean_over(chest.regions["whole"])
    for start, fullest, _ in frames[:: len(frames) // _AVERAGED + 1]:
        rows = chest.heart.taken_out(chest.frames(slice(start, fullest + 1)))
        wave = (rows[0] - rows) @ whole  # the inspiration has no pause before it or after it
        last = int(np.argmax(wave >= (1 - _LEAST_INFLOW) * wave.max()))
        first = np.flatnonzero(wave[: last + 1] <= _LEAST_INFLOW * wave.max())[-1]
        places = np.linspace(first, last, _PHASES)
        weights = np.maximum(1 - np.abs(places[:, None] - np.arange(len(rows))), 0)
        total += weights @ (rows[0] - rows)
        release(chest.series.coefficients)
    air, cells = total @ chest.series.basis[:, lungs], np.arange(lungs.sum())
    after = np.argmax(air >= (level := _DELAY_THRESHOLD * air.max(axis=0)), axis=0).clip(1)
    low, high = air[after - 1, cells], air[after, cells]
    delay[lungs] = 100 * (after - (high - level) / (high - low + 1e-300)).clip(0) / (_PHASES - 1)
    return delay


def _deviation(values: Array, weights: Array) -> float:
    return float(np.cov(values, aweights=weights, ddof=0) ** 0.5) if len(values) else np.nan


def _warnings(times: Array | None, count: int) -> tuple[str, ...]:
    if count:
        return ("the breaths have no rate: give the recording its frame_rate (--frame-rate)",) * (
            times is None
        )
    message = "no breathing is seen: nothing fills and empties as lungs do"
    if times is not None and np.ptp(times) < _SLOW_BREATH:
        message += f". But it lasts only {np.ptp(times):.2g} s, which may not hold a whole breath"
    return (message,)
