"""Gaussian Markov random fields on the cells: priors with a sparse precision, for any mesh size."""

from typing import Any

import numpy as np
from scipy import sparse

from eitopt.arrays import Array, Matrix
from eitopt.forward.factorization import Cholesky
from eitopt.geometry.mesh import Mesh

_FLAT = 0.6  # the slope of log σ, per size of the body, below which an image counts as flat


class MarkovField:
    """x with the precision BᵀB.

    Args:
        root: B, sparse, with a column for each cell.
    """

    def __init__(self, root: Matrix) -> None:
        self._root, self._precision = root, Cholesky().factorized(root.T @ root)

    def __reduce__(self) -> tuple[Any, ...]:
        return MarkovField, (self._root,)

    def covariance_times(self, columns: Array) -> Array:
        """(c, k) Γ `columns`."""
        return self._precision.solve(columns)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """(c, count)."""
        white = rng.standard_normal((count, self._root.shape[0])).T
        return self.covariance_times(self._root.T @ white)


def rough_field(mesh: Mesh, length: float) -> MarkovField:
    """Whittle's Matérn field, (1 - length² Δ) x = white noise, with `length` in body sizes."""
    jumps, weights = _gradient(mesh), mesh.volumes / mesh.volumes.sum()
    operator = sparse.diags_array(weights) + length**2 * jumps.T @ jumps
    cell = 4 * np.pi * (2 * length) ** (mesh.dimension - 2) * length**2  # for a variance near 1
    return MarkovField(sparse.diags_array((weights * cell) ** -0.5) @ operator)


def edge_field(mesh: Mesh, image: Array) -> MarkovField:
    """Jumps about as large as those of the (c,) `image`, whose edges may so change."""
    jumps, pairs = _gradient(mesh), mesh.interfaces[0]
    weights = mesh.volumes / mesh.volumes.sum()
    slopes = np.sqrt(np.abs(jumps.T).sign() @ (jumps @ image) ** 2 / 2 / weights + _FLAT**2)
    stiffness = sparse.diags_array(np.mean(slopes[pairs] ** -2.0, axis=1) ** 0.5)
    return MarkovField(sparse.vstack([stiffness @ jumps, sparse.diags_array(0.1 * weights**0.5)]))


def _gradient(mesh: Mesh) -> Matrix:
    """D, such that |D x|² is the mean of |∇x|² over the body, in units of its size."""
    pairs, areas = mesh.interfaces
    distances = np.linalg.norm(np.subtract(*mesh.centers[pairs.T]), axis=1)
    roots = mesh.size * np.sqrt(areas / distances / mesh.volumes.sum())
    entries = np.outer(roots, [1, -1]).ravel(), pairs.ravel(), 2 * np.arange(len(pairs) + 1)
    return sparse.csr_array(entries, shape=(len(pairs), len(mesh.cells)))
