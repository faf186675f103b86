"""Smooth functions on a body, as quadratic B-splines on a regular grid."""

from itertools import product

import numpy as np
from scipy import sparse

from eitopt.plugin import Array, Matrix


def splines(points: Array, spacing: float) -> tuple[Matrix, list[Matrix]]:
    """Give the (k, n) values of the n splines that reach k points, and their slopes by axis."""
    scaled = (points - points.min(axis=0)) / spacing
    corner, t = np.divmod(scaled, 1)
    values = np.array([(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2])
    slopes = np.array([t - 1, 1 - 2 * t, t]) / spacing
    k, d = points.shape
    offsets = np.array(list(product(range(3), repeat=d)))
    nodes = (corner.astype(int)[:, None] + offsets).reshape(-1, d)
    flat = np.ravel_multi_index(tuple(nodes.T), tuple(nodes.max(axis=0) + 1))
    columns = np.unique(flat, return_inverse=True)[1]

    def matrix(along: int | None) -> Matrix:
        factors = [(slopes if a == along else values)[offsets[:, a], :, a] for a in range(d)]
        rows = len(offsets) * np.arange(k + 1)
        return sparse.csr_array((np.prod(factors, axis=0).T.ravel(), columns, rows))

    return matrix(None), [matrix(axis) for axis in range(d)]
