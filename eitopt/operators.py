"""Derivatives that are dense, sparse or a SciPy `LinearOperator`, handled alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from eitopt import limits
from eitopt.arrays import Array, Matrix, Operator


def as_matrix(operator: Operator) -> Matrix:
    """A dense or sparse matrix as it is, and the dense matrix of a `LinearOperator`."""
    if not isinstance(operator, LinearOperator):
        return operator
    rows, columns = operator.shape
    limits.check_memory(16.0 * rows * columns)
    return operator @ np.eye(columns) if columns <= rows else (operator.T @ np.eye(rows)).T


def dense(operator: Operator) -> Array:
    """Its entries as a NumPy array."""
    matrix = as_matrix(operator)
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def product(outer: Operator, inner: Operator) -> Array:
    """The chain rule's `outer @ inner` as a NumPy array, spelling out the smaller operator."""
    if isinstance(inner, LinearOperator) and inner.shape[1] > outer.shape[0]:
        return (inner.T @ dense(outer).T).T
    inner = as_matrix(inner)
    if not isinstance(outer, LinearOperator):
        return dense(outer @ inner)
    if sparse.issparse(inner):
        try:
            return dense(outer.matmat(inner))
        except TypeError:  # not every operator takes a sparse matrix
            return dense(dense(outer) @ inner)
    return outer.matmat(inner)


def stacked_rows(parts: Sequence[tuple[float, int, Operator | None]]) -> LinearOperator:
    """One operator of several, each with its factor and its number of rows. None is zero."""
    ends = np.cumsum([rows for _, rows, _ in parts])
    present = [
        (factor, slice(end - rows, end), part)
        for (factor, rows, part), end in zip(parts, ends, strict=True)
        if part is not None
    ]

    def forward(columns: Any) -> Array:
        result = np.zeros((ends[-1], columns.shape[1]))
        for factor, rows, part in present:
            result[rows] = factor * product(part, columns)
        return result

    return LinearOperator(
        (ends[-1], present[0][2].shape[1]),
        matvec=lambda step: forward(step.reshape(-1, 1)),
        rmatvec=lambda v: sum(factor * (part.T @ v[rows]) for factor, rows, part in present),
        matmat=forward,
        dtype=float,
    )
