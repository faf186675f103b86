"""Faults of wiring and bookkeeping, told by comparing the data with those of a uniform body."""

from collections.abc import Iterator

import numpy as np

from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.geometry.mesh import Mesh
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.transfer import level, without_ground

_POOR = 0.2  # a mismatch below this needs no explanation
_CONVINCING = 0.55  # an explanation must leave at most this share of the mismatch
_GROSS = 0.05  # of the data's RMS and the value: a smaller outlier is dropped without a word
_DEAD = 0.01  # of the variation that a channel should show
_USUAL_CONDUCTIVITY = 4e-4, 15.0  # S/m: from distilled water to brine
_USUAL_SIZE = 1e-4, 5.0  # m


def scaled(data: Measurements, typical: Array, values: Array | None = None) -> tuple[float, Array]:
    """The factor on the `typical` values that fits most of the data's, and what it leaves."""
    values = data.measured if values is None else values
    present = np.isfinite(values)
    # Against the median, where one wild value does not move a pattern's ground.
    if (without_ground(data, np.ones(values.shape), 1.0 * present) != 1).any():
        values, typical = (
            each - np.ma.median(np.ma.array(each, mask=~present), axis=1).filled(0)[:, None]
            for each in (values, typical)
        )
    used = present & (typical != 0)
    if not used.any():
        return 0.0, values
    ratios, weights = values[used] / typical[used], np.abs(typical[used])
    factor = float(np.quantile(ratios, 0.5, weights=weights, method="inverted_cdf"))
    return factor, values - max(factor, 0) * typical


def check_wiring(data: Measurements, typicals: list[Array]) -> None:
    """Refuse data that a uniform body explains far better once they are rearranged."""

    def mismatch(values: Array, transform: np.ufunc = np.positive) -> float:
        shares = []
        for typical in typicals:
            factor, left = scaled(data, transform(typical), values)
            size = factor * np.abs(typical[np.isfinite(values)]).mean()
            shares.append(np.nanmean(np.minimum(np.abs(left) / size, 3)) if size > 0 else 3.0)
        return float(min(shares))

    if (plain := mismatch(data.measured)) < _POOR:
        return
    causes = [(mismatch(values), cause) for values, cause in _rearrangements(data)]
    if not (data.measured < 0).any():
        # Where every true value is negative, lost signs and flipped signs look the same.
        cause = "no value is negative: they are magnitudes, or their signs are flipped"
        causes.insert(0, (mismatch(data.measured, np.abs), cause))
    share, cause = min(causes, key=lambda each: round(each[0], 2))
    if share < min(_CONVINCING * plain, 0.6):
        raise EitError(f"no body gives these data as they are described. Most likely {cause}")


def _rearrangements(data: Measurements) -> Iterator[tuple[Array, str]]:
    values, present = data.measured, np.isfinite(data.measured)
    yield -values, "all signs are flipped: swap plus and minus, or source and sink"
    if values.shape == values.T.shape:
        yield values.T, "the array is transposed: it needs one row per pattern"
    if present.all():
        yield values.reshape(values.T.shape).T, "the array was transposed before it was reshaped"
    for sign, words in (1, ""), (-1, ", and their signs are flipped"):
        for shift in sorted(range(1, values.shape[1]), key=lambda s: min(s, values.shape[1] - s))[
            :32
        ]:
            cause = f"the channels are shifted by {min(shift, values.shape[1] - shift)}{words}"
            yield sign * np.roll(values, shift, axis=1), cause
            if shift in (1, values.shape[1] - 1) and not present.all():
                yield sign * _rolled(values, np.full(len(values), 1 if shift == 1 else -1)), cause
        yield sign * values[:, ::-1], f"the channels are in reverse order{words}"
        before = np.sum(present & (np.arange(values.shape[1]) < data.imposed.argmax(1)[:, None]), 1)
        for turn in before, -before:
            cause = f"the channels are shifted: counted from the drive, or from electrode 1{words}"
            yield sign * _rolled(values, turn), cause


def _rolled(values: Array, shifts: Array) -> Array:
    """Each row's measured values moved along among their own places."""
    rolled = values.copy()
    for row, shift in zip(rolled, shifts, strict=True):
        row[np.isfinite(row)] = np.roll(row[np.isfinite(row)], shift)
    return rolled


def alive(data: Measurements, typical: Array, doubts: list[str]) -> Measurements:
    """The data without the channels and patterns whose values are all alike, which are named."""
    values = np.ma.masked_invalid(data.measured)
    for axis in 0, 1:
        expected = np.ma.array(typical, mask=values.mask).std(axis=axis).filled(0)
        telling = (values.count(axis=axis) >= 3) & (expected > 0.1 * np.median(expected))
        ratios = values.std(axis=axis).filled(0) / np.where(telling, expected, np.inf)
        dead = telling & (ratios < _DEAD * np.median(ratios[telling])) if telling.any() else telling
        for index in np.flatnonzero(dead):
            name = f"pattern {index + 1}" if axis else _channel(data, index)
            doubts.append(f"{name} is dead or clipped, and is left out")
        values = np.ma.array(values, mask=np.ma.getmaskarray(values) | np.expand_dims(dead, axis))
    return data.replace(measured=values.filled(np.nan))


def bad_values(data: Measurements, outliers: Array, typical: Array, doubts: list[str]) -> Array:
    """(p, k) the outliers, and all of a channel that is mostly wrong. The gross ones are named."""
    present = np.isfinite(data.measured)
    gross = np.abs(outliers) > _GROSS * (level(data, typical) + np.abs(typical))
    counts = gross.sum(axis=0)
    blamed = counts >= max(2, 0.25 * counts.sum())
    for index in np.flatnonzero(blamed):
        doubts.append(
            f"{_channel(data, index)} seems clipped or loose: {counts[index]} of its values "
            "contradict the others, and are left out"
        )
    if rest := [f"pattern {i + 1}, {_channel(data, j)}" for i, j in np.argwhere(gross & ~blamed)]:
        doubts.append(f"bad values are left out, {len(rest)} in all: {'; '.join(rest[:3])}")
    return (outliers != 0) | (present & (counts > present.sum(axis=0) / 2))


def _channel(data: Measurements, index: int | np.integer) -> str:
    """A channel as a user knows it."""
    row = data.channels[index]
    if data.sense is None:
        return f"channel {index + 1} (electrode {index + 1})"
    if np.count_nonzero(row) == 2:
        return f"channel {index + 1} (electrodes {row.argmax() + 1} and {row.argmin() + 1})"
    return f"channel {index + 1}"


def unit_doubts(mesh: Mesh, background: float) -> list[str]:
    """What a body's size and conductivity say about the units."""
    if not _USUAL_SIZE[0] < mesh.size < _USUAL_SIZE[1]:
        return [f"the body is {mesh.size:.3g} m across: is the mesh in other units, such as mm?"]
    if _USUAL_CONDUCTIVITY[0] < background < _USUAL_CONDUCTIVITY[1]:
        return []
    slip = (
        "currents in mA were taken for A" if background > 1 else "voltages in mV were taken for V"
    )
    return [
        f"the background of {background:.3g} S/m is far from that of water or tissue. Check the "
        f"units, as when {slip}" + ", and the depth" * (mesh.dimension == 2)
    ]
