"""Functions of symmetric matrices through their eigenvalues, with derivatives."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy import linalg, sparse

from eitopt.plugin import Array, Matrix

Function = Callable[[Array], tuple[Array, Array]]
"""From eigenvalues to their images and the slopes there."""


def basis(d: int) -> Array:
    """Give an orthonormal basis of the symmetric (d, d) matrices. Only the first has a trace."""
    unit = np.eye(d)
    mixed = [
        np.outer(unit[a], unit[b]) + np.outer(unit[b], unit[a])
        for a, b in combinations(range(d), 2)
    ]
    return np.array([*map(np.diag, linalg.helmert(d, full=True)), *np.divide(mixed, np.sqrt(2))])


def matrices(x: Array, basis: Array) -> Array:
    """Build (r, d, d) symmetric matrices from their coefficients, matrix after matrix."""
    return np.tensordot(x.reshape(-1, len(basis)), basis, 1)


def coefficients(matrices: Array, basis: Array) -> Array:
    """Turn symmetric matrices into their coefficients. It is the inverse of `matrices`."""
    return np.tensordot(matrices, basis, ([1, 2], [1, 2])).ravel()


def apply(matrices: Array, function: Function) -> Array:
    """Apply the function f to each of the (r, d, d) matrices X."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * function(values)[0][:, None] @ vectors.transpose(0, 2, 1)


def derivative(matrices: Array, function: Function, directions: Array) -> Matrix:
    """Give the block-diagonal (r·d·d, r·q) derivative of each f(X) along q directions.

    In X's eigenvectors it is the direction times the divided differences of f.
    """
    values, vectors = np.linalg.eigh(matrices)
    images, slopes = function(values)
    gaps = values[:, :, None] - values[:, None]
    close = (
        np.abs(gaps)
        <= 1e-6 * np.abs(values).max(axis=1)[:, None, None] + 1e-9 * np.abs(values).max()
    )
    divided = (images[:, :, None] - images[:, None]) / np.where(close, 1, gaps)
    divided = np.where(close, (slopes[:, :, None] + slopes[:, None]) / 2, divided)
    V, back = vectors[:, None], vectors.transpose(0, 2, 1)[:, None]
    blocks = (V @ (divided[:, None] * (back @ directions @ V)) @ back).reshape(
        len(V), len(directions), -1
    )
    rows = np.arange(len(V) + 1)
    return sparse.bsr_array((blocks.transpose(0, 2, 1), rows[:-1], rows)).tocsr()
