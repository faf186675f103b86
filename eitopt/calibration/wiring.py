"""Faults of wiring and bookkeeping, told by comparing the data with those of a uniform body."""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.forward.model import Model
from eitopt.geometry.mesh import Mesh, electrode_widths
from eitopt.measurements import transfer
from eitopt.measurements.measurements import CALIBRATED, REVERSED, UNSIGNED, Measurements
from eitopt.measurements.uniform import scaled

_MISMATCH_TO_EXPLAIN = 0.2  # a mismatch below this needs no explanation
_MOST_MISMATCH_LEFT = 0.55  # an explanation must leave at most this fraction of the mismatch
# The least RMS error that a swap of neighbours gives, among 256 electrodes.
_LEAST_SWAP_ERROR = 0.03
_SUSPECTS = 16


def signs_on(mesh: Mesh, data: Measurements) -> Array:
    """Give the (p, k) factors, 1 or -1, that mend the signs which a reader has guessed.

    A reader takes the electrodes to lie in a ring. Others, such as a zigzag between two planes,
    give other signs.
    """
    factors, is_guessed = np.ones(data.measured.shape), {UNSIGNED, REVERSED} & set(data.notes)
    if not is_guessed or CALIBRATED in data.notes or np.iscomplexobj(data.measured):
        return factors
    typical = transfer.predict(data, Model(mesh, electrode_widths(mesh).mean()).conductance(1.0))
    products = np.nan_to_num(typical * data.measured)
    if UNSIGNED in data.notes:
        return np.where(products < 0, -1.0, 1.0)
    return -factors if products.sum() < 0 else factors


def with_signs(mesh: Mesh, data: Measurements) -> Measurements:
    """Give the data with the signs that they have on this mesh, if a reader had to guess them."""
    factors = signs_on(mesh, data)
    return data.replace(measured=factors * data.measured) if factors.min() < 0 else data


def signs_between(given: Array, mended: Array) -> Array:
    """Give the (p, k) factors, 1 or -1, by which the values were mended.

    A value that was left out or is zero gets the factor of most others.
    """
    factors = np.sign(np.nan_to_num(given * mended))
    return np.where(factors, factors, -1.0 if factors.sum() < 0 else 1.0)


def check_wiring(data: Measurements, typicals: list[Array]) -> None:
    """Refuse data that a uniform body explains far better once they are rearranged."""

    def mismatch(values: Array, transform: np.ufunc = np.positive) -> float:
        fractions = []
        for typical in typicals:
            factor, left = scaled(data, transform(typical), values)
            size = factor * np.abs(typical[np.isfinite(values)]).mean()
            fractions.append(np.nanmean(np.minimum(np.abs(left) / size, 3)) if size > 0 else 3.0)
        return float(min(fractions))

    if (plain := mismatch(data.measured)) < _MISMATCH_TO_EXPLAIN:
        return
    causes = [(mismatch(values), cause) for values, cause in _rearrangements(data)]
    if not (data.measured < 0).any():
        # Where every true value is negative, lost signs and flipped signs look the same.
        cause = "no value is negative: they are magnitudes, or their signs are flipped"
        causes.insert(0, (mismatch(data.measured, np.abs), cause))
    fraction, cause = min(causes, key=lambda each: round(each[0], 2))
    if fraction < min(_MOST_MISMATCH_LEFT * plain, 0.6):
        raise EitError(f"no body gives these data as they are described. Most likely {cause}")


def swapped_pair(data: Measurements, H: Array) -> tuple[int, int] | None:
    """Find any two electrodes whose exchange brings the data far nearer to the matrix H.

    Errors count as fractions of each value and the usual one, by their squares up to a cap: a swap
    ruins a few values, where an uneven body moves all a little.
    """

    def errors(order: Array) -> Array:
        typical = data.imposed @ H[np.ix_(order, order)] @ data.channels.T
        if UNSIGNED in data.notes:
            typical = np.copysign(typical, data.measured)
        factor, left = scaled(data, typical, heaviest=usual)  # a swap can ruin the largest values
        return np.minimum((left / (abs(factor) * sizes + 1e-300)) ** 2, 4)

    order, present = np.arange(len(H)), np.isfinite(data.measured)
    sizes = np.abs(data.imposed @ H @ data.channels.T)
    sizes = sizes + (usual := float(np.median(sizes[present])))
    plain = np.nan_to_num(errors(order))
    if plain[present].mean() < _LEAST_SWAP_ERROR**2:
        return None
    # The two are among the electrodes whose own channels err most.
    blame = (
        plain.sum(axis=0)
        @ (data.channels != 0)
        / np.maximum(present.sum(axis=0) @ (data.channels != 0), 1)
    )
    trials = {}
    for pair in combinations(sorted(np.argsort(-blame)[:_SUSPECTS].tolist()), 2):
        changed = order.copy()
        changed[[*pair]] = pair[::-1]
        trials[pair] = np.nansum(errors(changed))
    best = min(trials, key=lambda pair: trials[pair])
    return best if trials[best] < _MOST_MISMATCH_LEFT * plain.sum() else None


def reordered(data: Measurements, order: Array) -> Measurements:
    """Give the data as they are if each electrode k has the cable `order[k]`."""
    if data.sense is not None:
        return data.replace(currents=data.currents[:, order], sense=data.sense[:, order])
    noise = None if data.noise is None else data.noise[:, order]
    return data.replace(
        currents=data.currents[:, order], voltages=data.voltages[:, order], noise=noise
    )


def _rearrangements(data: Measurements) -> Iterator[tuple[Array, str]]:
    values, present = data.measured, np.isfinite(data.measured)
    yield -values, "all signs are flipped: swap plus and minus, or source and sink"
    if values.shape == values.T.shape:
        yield values.T, "the array is transposed: it needs one row per pattern"
    if not np.ptp(present.sum(axis=1)):
        unfolded = values.copy()
        unfolded[present] = values[present].reshape(-1, len(values)).T.ravel()
        yield unfolded, "the array was transposed before it was flattened or reshaped"
    for sign, words in (1, ""), (-1, ", and their signs are flipped"):
        for distance, way in product(range(1, min(values.shape[1] // 2, 16) + 1), (1, -1)):
            cause = f"the channels are shifted by {distance}{words}"
            yield sign * np.roll(values, way * distance, axis=1), cause
            if distance == 1 and not present.all():
                yield sign * _rolled(values, np.full(len(values), way)), cause
        yield sign * values[:, ::-1], f"the channels are in reverse order{words}"
        before = np.sum(present & (np.arange(values.shape[1]) < data.imposed.argmax(1)[:, None]), 1)
        for turn in before, -before:
            cause = f"the channels are shifted: counted from the drive, or from electrode 1{words}"
            yield sign * _rolled(values, turn), cause


def _rolled(values: Array, shifts: Array) -> Array:
    """Shift each row's measured values along, and leave its gaps where they are."""
    rolled = values.copy()
    for row, shift in zip(rolled, shifts, strict=True):
        row[np.isfinite(row)] = np.roll(row[np.isfinite(row)], shift)
    return rolled
