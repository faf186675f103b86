"""Values that a faulty channel or electrode gave, which are left out and named."""

import numpy as np

from eitopt.arrays import Array, robust_deviation
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.transfer import level
from eitopt.measurements.uniform import scaled

# An outlier is reported if it is off by this fraction of both its value and the data's RMS.
_OUTLIER_TO_REPORT = 0.05
_DEAD_VARIATION = 0.01  # of the variation that a channel should show
_FEWEST_CLIPPED = 4
# Smaller gains are corrected without a word: of channels, of patterns, whose current sags with the
# load, and of driving leads.
_GAINS_TO_REPORT = 0.008, 0.03, 0.008


def alive(data: Measurements, typical: Array, messages: list[str]) -> Measurements:
    """Leave out dead and saturated values, judged by the `typical` values of a uniform body."""
    values = np.ma.masked_invalid(data.measured)
    for axis in 0, 1:
        expected = np.ma.array(typical, mask=values.mask).std(axis=axis).filled(0)
        telling = (values.count(axis=axis) >= 3) & (expected > 0.1 * np.median(expected))
        ratios = values.std(axis=axis).filled(0) / np.where(telling, expected, np.inf)
        dead = (
            telling & (ratios < _DEAD_VARIATION * np.median(ratios[telling]))
            if telling.any()
            else telling
        )
        for index in np.flatnonzero(dead):
            messages.append(f"{_name(data, axis, index)} is dead or clipped, and is left out")
        messages += _shared_electrode(data, axis, dead)
        values = np.ma.array(values, mask=np.ma.getmaskarray(values) | np.expand_dims(dead, axis))
    data = data.replace(measured=values.filled(np.nan))
    if (clipped := _saturated(data, typical)).any():
        messages.append(
            f"{clipped.sum()} values are clipped at ±{np.abs(data.measured[clipped]).max():.3g} "
            f"{'V' if data.drive == 'current' else 'A'}, and are left out"
        )
        if (channels := np.flatnonzero(clipped.any(axis=0))).size <= 2:
            messages[-1] += ": in " + " and ".join(_name(data, 0, each) for each in channels)
    return data.replace(measured=np.where(clipped, np.nan, data.measured))


def bad_values(data: Measurements, outliers: Array, typical: Array, messages: list[str]) -> Array:
    """Mark the (p, k) outliers, and the whole of any channel that is mostly wrong.

    The gross ones are named in the messages.
    """
    present = np.isfinite(data.measured)
    gross = np.abs(outliers) > _OUTLIER_TO_REPORT * (level(data, typical) + np.abs(typical))
    counts = gross.sum(axis=0)
    blamed = counts >= max(2, 0.25 * counts.sum())
    for index in np.flatnonzero(blamed):
        messages.append(
            f"{_name(data, 0, index)} seems clipped, loose or reversed: {counts[index]} of its "
            "values contradict the others, and are left out"
        )
    messages += _shared_electrode(data, 0, blamed)
    singles = np.argwhere(gross & ~blamed)
    if rest := [f"{_name(data, 1, i)}, {_name(data, 0, j)}" for i, j in singles]:
        messages.append(f"bad values are left out, {len(rest)} in all: {'; '.join(rest[:3])}")
    return (outliers != 0) | (present & (counts > present.sum(axis=0) / 2))


def gain_warnings(data: Measurements, gains: Array, errors: Array) -> list[str]:
    """Warn of each gain that is five deviations from 1 and from the other gains.

    They are those of the channels, the patterns and any driving leads, less 1.
    """
    p, k = data.measured.shape
    messages = []
    for family, (own, error) in enumerate(
        zip(np.split(gains, [k, k + p]), np.split(errors, [k, k + p]), strict=True)
    ):
        usual = robust_deviation(own) if len(own) else 0
        for index in np.flatnonzero(
            np.abs(own) > np.maximum(5 * np.hypot(error, usual), _GAINS_TO_REPORT[family])
        ):
            name = (
                _name(data, family, index) if family < 2 else f"the drive of electrode {index + 1}"
            )
            gain = 1 / (1 - own[index]) if family < 2 else 1 / (1 + own[index])
            messages.append(
                f"{name} has a gain of {gain:.3f} against the others, which is allowed for"
            )
    return messages


def _saturated(data: Measurements, typical: Array) -> Array:
    """Mark the (p, k) values that all equal the largest exactly, as clipped ones do.

    Rounding and symmetry make values equal too, but then smaller ones as well. Among such data,
    the other values must also expect larger ones there.
    """
    sizes = np.nan_to_num(np.abs(data.measured))
    top = sizes > (1 - 1e-9) * sizes.max()
    ties = np.unique(sizes[~top & (sizes > 0)], return_counts=True)[1].max(initial=0)
    if top.sum() < max(_FEWEST_CLIPPED, 2 * ties + 1) or not ties:
        return np.zeros_like(top)
    factor, _ = scaled(data, typical, np.where(top, np.nan, data.measured))
    return top & (ties <= 2 or factor * np.abs(typical[top]).mean() > 1.01 * sizes.max())


def _shared_electrode(data: Measurements, axis: int, faulty: Array) -> list[str]:
    """Name the one electrode, if any, that several `faulty` channels or patterns share."""
    rows = (data.imposed if axis else data.channels)[faulty] != 0
    (shared,) = np.nonzero(rows.all(axis=0))
    if len(rows) < 2 or len(shared) != 1:
        return []
    return [f"electrode {shared[0] + 1} is the likely cause: check its lead and its contact"]


def _name(data: Measurements, axis: int, index: int | np.integer) -> str:
    """Name a channel (axis 0) or a pattern (axis 1) as the user knows it."""
    row = (data.imposed if axis else data.channels)[index]
    name = f"{'pattern' if axis else 'channel'} {index + 1}"
    if data.sense is None and not axis:
        return f"{name} (electrode {index + 1})"
    if np.count_nonzero(row) == 2:
        return f"{name} (electrodes {row.argmax() + 1} and {row.argmin() + 1})"
    return name
