"""Weighted measurements as a linear system in h = pairs(H), and its compression to a few rows.

A value y that is too large by the fraction g obeys y = A h + g y, which is linear in h and g. A
gain breaks reciprocity, so it shows in rows that no body can move; a system may have those too.
"""

from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator

from eitopt import limits
from eitopt.arrays import Array, Matrix
from eitopt.errors import EitError
from eitopt.measurements import transfer
from eitopt.measurements.measurements import ASSUMED_NOISE, Measurements
from eitopt.operators import linear_operator, orthonormal, rough_product, without
from eitopt.threads import threads_for

MOST_PAIRS = 1000
"""Past this many, a matrix over all pairs costs more than it saves. It is that of 45 electrodes."""

_BLOCK = 2**16  # entries, whose temporaries stay in the cache


class Values:
    """The weighted residuals A h - y of the n values with a positive weight.

    Args:
        data: The measurements.
        weights: (p, k). By default one over the noise.

    Attributes:
        freedom: n, less one for each pattern's unknown ground. A complex value counts once.
        ground_leverage: (n,) the fraction of each value that the ground's fit takes.
    """

    def __init__(self, data: Measurements, weights: Array | None = None) -> None:
        self.data, self.weights = data, noise_weights(data) if weights is None else weights
        self.used = self.weights > 0
        self._ground, self._ground_weights = transfer.ground(data, self.weights)
        self.y = self.weighted(data.measured)
        self.ground_leverage = (self._ground_weights * self._ground)[self.used]
        self.freedom = len(self.y) - round(self.ground_leverage.sum())

    @classmethod
    def unweighted(cls, data: Measurements) -> "Values":
        """Weigh every measured value alike."""
        return cls(data, 1.0 * np.isfinite(data.measured))

    def weighted(self, values: Array) -> Array:
        """Weigh other (..., p, k) values as the measured ones are, which gives (..., n)."""
        frames, used = values.reshape(-1, *self.used.shape), np.flatnonzero(self.used)
        result = np.empty((len(frames), len(used)), np.result_type(values, float))
        for at in range(0, len(frames), step := max(_BLOCK // self.used.size, 1)):
            free = transfer.without_ground(self.data, frames[at : at + step], self.weights)
            free = (free * self.weights).reshape(len(free), -1)
            result[at : at + step] = free if len(used) == self.used.size else free[:, used]
        return result.reshape(*values.shape[:-2], -1)

    def on_grid(self, values: Array) -> Array:
        """Put (..., n) `values` in their (..., p, k) places, with zeros in the others."""
        if self.used.all():
            return values.reshape(*values.shape[:-1], *self.used.shape)
        grid = np.zeros((*values.shape[:-1], *self.used.shape), values.dtype)
        grid[..., self.used] = values
        return grid

    @cached_property
    def A(self) -> Array:
        """The (n, pairs) matrix A."""
        data, (rows, columns) = self.data, np.nonzero(self.used)
        limits.check_memory(4.0 * data.electrodes**2 * (3 * len(rows) + 4 * data.electrodes**2))
        A = transfer.differences(data.channels)[columns]
        if self._ground.any():
            grounds = transfer.differences(self._ground_weights @ data.channels)
            A -= self._ground[columns, None] * grounds[rows]
        A *= transfer.differences(data.imposed)[rows]
        A *= -self.weights[self.used][:, None]
        return A

    @property
    def operator(self) -> LinearOperator:
        """The matrix A as an operator, whose entries are never formed."""
        shape = len(self.y), len(transfer.upper(self.data.electrodes)[0])
        return linear_operator(shape, self.times, lambda v: self.transposed(v[:, None])[:, 0])

    def times(self, columns: Array) -> Array:
        """Multiply A by (pairs, q) `columns`."""
        return self.weighted(values_of(self.data, columns)).T

    def transposed(self, columns: Array) -> Array:
        """Multiply Aᵀ by (n, q) `columns`."""
        data, (first, second) = self.data, transfer.upper(self.data.electrodes)
        product = np.empty((columns.shape[1], len(first)), columns.dtype)
        for at in range(0, len(product), step := max(_BLOCK // self.used.size, 1)):
            grid = self.on_grid(columns[:, at : at + step].T) * self.weights
            grid -= (grid @ self._ground)[..., None] * self._ground_weights
            C = data.imposed.T @ grid @ data.channels
            own = np.einsum("qaa->qa", C)
            product[at : at + step] = transfer.pairs(C + C.mT) - own[:, first] - own[:, second]
        return product.T

    def gain_columns(self, h: Any) -> Array:
        """F: what the gains of the k channels, the p patterns and any m driving leads multiply.

        Each family's common gain is taken off, as no data tell it from the body's conductivity.
        """
        data, w, (rows, columns) = self.data, self.weights[self.used], np.nonzero(self.used)
        values = np.nan_to_num(data.measured)
        # A channel's gain multiplies the potential of the ground too.
        by_channel = -self._ground[columns, None] * (self._ground_weights * values)[rows]
        by_channel[np.arange(len(w)), columns] += values[self.used]
        families = [w[:, None] * by_channel, self.y[:, None] * np.eye(len(values))[rows]]
        if data.drive == "voltage":
            families.append(w[:, None] * data.imposed[rows] * transfer.from_pairs(h)[columns])
        for each in families:
            live = each.any(axis=0)
            each -= live * each.sum(axis=1, keepdims=True) / max(live.sum(), 1)
        return np.hstack(families)


class Span(NamedTuple):
    """The values that are expected: those of `h`, and any mixture of the (q, p, k) `changes`."""

    h: Array
    changes: Array


class System:
    """Values in orthonormal rows: |A h + F g - y|² = |T h + gains g - t|² + `constant`.

    Args:
        values: What is compressed.
        span: Where the equation is to hold. By default it holds for any h.
        gains: Whether to add the rows in which only gains show.
        constant: The χ² of what no row has, where that holds more than noise.

    Attributes:
        orthonormal: Q, (n, rows), such that T = Qᵀ A and t = Qᵀ y.
        rank: How many rows there are before those of the gains.
        leftover: (n,) what no row has: the noise, and what breaks reciprocity and superposition.
        constant: Its χ².
    """

    def __init__(
        self,
        values: Values,
        span: Span | None = None,
        *,
        gains: bool = False,
        constant: float | None = None,
    ) -> None:
        self.values, self.freedom, self._h = values, values.freedom, span and span.h
        width = values.A.shape[1] if span is None else len(span.changes)
        limits.check_memory(8.0 * width * (3 * len(values.y) + values.data.electrodes**2))
        with threads_for(len(values.y) * width**2):
            Q = orthonormal(values.A if span is None else values.weighted(span.changes).T)
            if not Q.shape[1]:
                raise EitError(
                    "these measurements say nothing about the body: no voltage difference"
                )
            self.orthonormal, self.rank = Q, Q.shape[1]
            if gains:
                F = self._gain_columns()
                Q = np.vstack([Q.T, orthonormal(without(Q, F), 1e-7 * np.abs(F).max()).T]).T
            self.T = Q.T @ values.A if span is None else values.transposed(Q).T
        self.orthonormal, self.t = Q, values.y @ Q
        expected = 0 if span is None else values.times(span.h[:, None])[:, 0]
        self.leftover = without(Q, values.y - expected)
        self.constant = constant or float(np.vdot(self.leftover, self.leftover).real)

    @cached_property
    def gains(self) -> Array:
        """The matrix Qᵀ F, which says how each gain changes the rows."""
        return self.orthonormal.T @ self._gain_columns()

    def with_data(self, data: Measurements, t: Array) -> "System":
        """Give the same rows for other `data`, whose values in those rows are `t`."""
        system = copy(self)
        system.values, system.t = Values(data, self.values.weights), t
        return system

    def rows_of(self, changes: Array) -> Array:
        """Give the (rows, q) changes of `t` for (q, p, k) changes of the values."""
        return rough_product(self.orthonormal.T, self.values.weighted(changes).T)

    def changes_of(self, rows: Array) -> Array:
        """Give the (q, p, k) changes of the values that give the (rows, q) changes of `t`."""
        values = self.values
        return values.on_grid(rows.T @ self.orthonormal.T / values.weights[values.used])

    def project(self, values: Array) -> tuple[Array, Array]:
        """Give the (q, rows) `t` of other (q, p, k) values, and the squares that no row has."""
        y = self.values.weighted(values)
        t = y @ self.orthonormal
        return t, np.sum(np.abs(y - t @ self.orthonormal.T) ** 2, axis=1)

    def reciprocal_rows(self, changes: Matrix) -> Array:
        """Give (rows, q) changes of a body, each the nearest to one of the (q, p·k) `changes`.

        All values count alike in that, so that it does not depend on which are outliers.
        """
        values, rows = self.values, np.zeros((len(self.t), changes.shape[0]))
        basis = self.orthonormal[:, : self.rank].T / values.weights[values.used]
        basis = Values(values.data, 1.0 * values.used).weighted(values.on_grid(basis))
        right = (changes[:, np.flatnonzero(values.used)] @ basis.T).T
        gram = basis @ basis.T
        gram[np.diag_indices_from(gram)] += 1e-14 * gram.trace()
        rows[: self.rank] = linalg.cho_solve(linalg.cho_factor(gram), right)
        return rows

    def _gain_columns(self) -> Array:
        values, Q, h = self.values, self.orthonormal[:, : self.rank], self._h
        if h is None and values.data.drive == "voltage":
            h = linalg.lstsq(Q.T @ values.A, values.y @ Q, 1e-6, lapack_driver="gelsy")[0]
        return values.gain_columns(h)


def values_of(data: Measurements, columns: Array) -> Array:
    """Give the (q, p, k) values that the device would measure for (pairs, q) columns h."""
    values = np.empty((columns.shape[1], *data.measured.shape), columns.dtype)
    for at in range(0, len(values), step := max(_BLOCK // data.measured.size, 1)):
        H = transfer.from_pairs(columns[:, at : at + step].T)
        values[at : at + step] = data.imposed @ H @ data.channels.T
    return values


def noise_weights(data: Measurements) -> Array:
    """Give the (p, k) weights: one over each value's deviation, and zero where it is missing."""
    present, noise = np.isfinite(data.measured), data.noise
    if noise is None:
        if not (level := transfer.level(data, data.measured)):
            raise EitError("every measured value is zero: was the device connected?")
        noise = np.full(present.shape, ASSUMED_NOISE * level)
    return np.divide(1, noise, out=np.zeros(present.shape), where=present)
