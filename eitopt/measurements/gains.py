"""The measurements' linear system, with a gain in each channel and pattern as further unknowns.

A value y that is too large by the fraction g obeys y = A h + g y, which is linear in h and g. A
gain breaks reciprocity, so it shows in rows that no body can move; those are added to the system.
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from eitopt.arrays import Array
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements


class GainSystem(transfer.System):
    """|A h + F g - y|² = |T h + gains g - t|² + `constant`, with F the values that g multiplies.

    g has the k channels, then the p patterns and, for a voltage drive, the m driving leads.

    Attributes:
        gains: (rows, len(g)).
    """

    def __init__(self, measurements: Measurements, weights: Array) -> None:
        super().__init__(measurements, weights)
        F = self._columns(measurements, weights)
        R, A = self.T[:, self.leading], self.A[:, self.leading]
        self._triangle, self._data, self._weights = R, measurements, weights
        within, left = np.zeros((len(R), F.shape[1])), np.column_stack([F, self.y])
        for _ in range(2 if len(R) else 0):  # Gram-Schmidt, twice for the round-off
            step = linalg.solve_triangular(R, A.T @ left, trans="T")
            within, left = within + step[:, :-1], left - A @ linalg.solve_triangular(R, step)
        U, values, V = np.linalg.svd(left[:, :-1], full_matrices=False)
        kept = values > 1e-7 * np.abs(F).max()
        self._outside = U[:, kept]
        self.gains = np.vstack([within, values[kept, None] * V[kept]])
        self.T = np.pad(self.T, ((0, kept.sum()), (0, 0)))
        self.t = np.append(self.t, left[:, -1] @ self._outside)
        self.constant = float(np.sum((left[:, -1] - self._outside @ self.t[len(R) :]) ** 2))

    def project(self, values: Array) -> tuple[Array, Array]:
        """Of other (n, p, k) values: (n, rows) their `t`, and (n,) their `constant`."""
        weights = self._weights
        y = np.array(
            [
                (weights * transfer.without_ground(self._data, each, weights))[weights > 0]
                for each in values
            ]
        )
        t = y @ self.orthonormal
        return t, np.sum(np.abs(y - t @ self.orthonormal.T) ** 2, axis=1)

    @cached_property
    def orthonormal(self) -> Array:
        """Q with orthonormal columns, such that A = Q T and F = Q `gains`."""
        columns = self.A[:, self.leading]
        within = linalg.solve_triangular(self._triangle, columns.T, trans="T", check_finite=False)
        return np.hstack([within.T, self._outside])

    def _columns(self, data: Measurements, weights: Array) -> Array:
        """F, less each family's common gain, which no data tell from the body's conductivity."""
        used, values = weights > 0, np.nan_to_num(data.measured)
        # A channel's gain multiplies the potential of the ground too.
        by_channel = [
            transfer.without_ground(data, values * each, weights)[used]
            for each in np.eye(values.shape[1])
        ]
        families = [
            weights[used, None] * np.transpose(by_channel),
            self.y[:, None] * np.eye(len(values))[np.nonzero(used)[0]],
        ]
        if data.drive == "voltage":
            G = transfer.from_pairs(np.linalg.lstsq(self.T, self.t, 1e-6)[0])
            families.append(weights[used, None] * (data.imposed[:, None] * G)[used])
        for each in families:
            live = each.any(axis=0)
            each[:, live] -= each[:, live].mean(axis=1, keepdims=True) if live.any() else 0
        return np.hstack(families)
