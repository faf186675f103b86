"""Derivatives that are dense, sparse or a SciPy `LinearOperator`, handled alike."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from eitopt import limits
from eitopt.arrays import Array, Matrix, Operator
from eitopt.threads import threads_for

ROUGH_FROM = 3e8
"""Multiplications, past which a product that needs only six digits is taken in single precision."""


def as_matrix(operator: Operator) -> Matrix:
    """Give the entries of a `LinearOperator` as a dense matrix. Any other matrix stays as it is."""
    if not isinstance(operator, LinearOperator):
        return operator
    rows, columns = operator.shape
    limits.check_memory(16.0 * rows * columns)
    return operator @ np.eye(columns) if columns <= rows else (operator.T @ np.eye(rows)).T


def dense(operator: Operator) -> Array:
    """Give the entries of any matrix or operator as a NumPy array."""
    matrix = as_matrix(operator)
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def product(outer: Operator, inner: Operator) -> Array:
    """Multiply `outer @ inner` into a NumPy array, by forming the smaller of the two operators."""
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


def rough_product(a: Operator, b: Array) -> Array:
    """`a @ b`; in single precision, which is twice as fast, if both are large and real."""
    plain = isinstance(a, np.ndarray) and b.ndim == 2 and a.dtype.kind == b.dtype.kind == "f"
    if not plain or min(*a.shape, b.shape[1]) < 100 or a.size * b.shape[1] < ROUGH_FROM:
        return a @ b
    (a, unit), (b, other) = single(a), single(b)
    with threads_for(a.size * b.shape[1]):
        return np.multiply(a @ b, unit * other, dtype=float)


def single(values: Array) -> tuple[Array, float]:
    """Scale a real matrix into the range of single precision, and give it with its unit."""
    if values.dtype == np.float32:
        return values, 1.0
    unit = float(np.abs(values[::7, ::7]).max()) or 1.0  # any typical one will do
    return np.multiply(
        values, 1 / unit, out=np.empty_like(values, np.float32), casting="unsafe"
    ), unit


def orthonormal(columns: Array, least: float | None = None) -> Array:
    """Find an orthonormal basis of the `columns`, without those that add less than `least`.

    The method is a pivoted Cholesky QR. By default `least` is a millionth of the longest column.
    """
    # Unequal scales break the pivots' ties, or the basis would depend on the rows' order.
    scales: Any = np.random.default_rng(0).uniform(1, 1.01, columns.shape[1])
    gram: Any = columns.T @ columns
    gram *= scales
    gram *= scales[:, None]
    floor = max(1e-12 * gram.diagonal().max(initial=0), (least or 0) ** 2)
    if gram.diagonal().max(initial=0) <= floor:
        return columns[:, :0]
    R, order, rank, _ = linalg.lapack.dpstrf(gram.T, tol=floor, overwrite_a=True)
    leading = order[:rank] - 1
    R = R[:rank, :rank] / scales[leading]
    Q = linalg.blas.dtrsm(1.0, R, columns.T[leading].T, side=1, overwrite_b=True)
    if np.abs(R.diagonal()).min() > 1e-3 * R.diagonal().max():
        return Q
    # A second pass takes back what squaring the columns lost.
    return linalg.blas.dtrsm(1.0, linalg.cholesky(Q.T @ Q), Q, side=1, overwrite_b=True)


def without(Q: Array, columns: Array) -> Array:
    """Remove from the `columns` their part in the orthonormal Q. Two passes limit the round-off."""
    for _ in range(2):
        columns = columns - Q @ (Q.T @ columns)
    return columns


def linear_operator(
    shape: tuple[int, int],
    matmat: Callable[[Any], Array],
    transposed: Callable[[Array], Array],
    dtype: Any = float,
    matvec: Callable[[Array], Array] | None = None,
) -> LinearOperator:
    """Build an operator from its product with a matrix, and its transpose's with a vector.

    That transpose is not conjugated.
    """
    return LinearOperator(
        shape,
        matvec=matvec or (lambda step: matmat(step.reshape(-1, 1))),
        rmatvec=lambda v: np.conj(transposed(np.conj(v.ravel()))),
        matmat=matmat,
        dtype=dtype,
    )


def stacked_rows(parts: Sequence[tuple[complex, int, Operator | None]]) -> LinearOperator:
    """Stack operators, each with its factor and its number of rows. None stands for zero."""
    ends = np.cumsum([rows for _, rows, _ in parts])
    present = [
        (factor, slice(end - rows, end), part)
        for (factor, rows, part), end in zip(parts, ends, strict=True)
        if part is not None
    ]
    dtype = np.result_type(float, *(part.dtype for *_, part in present))

    def forward(columns: Any) -> Array:
        result = np.zeros((ends[-1], columns.shape[1]), np.result_type(dtype, columns.dtype))
        for factor, rows, part in present:
            result[rows] = factor * product(part, columns)
        return result

    def transposed(v: Array) -> Any:
        return sum(factor * (part.T @ v[rows]) for factor, rows, part in present)

    return linear_operator((ends[-1], present[0][2].shape[1]), forward, transposed, dtype)


def real_rows(values: Array) -> Array:
    """Stack the real parts over the imaginary ones. Real `values` stay as they are."""
    return np.concatenate([values.real, values.imag]) if np.iscomplexobj(values) else values


def real_rows_derivative(derivative: Operator | None) -> Operator | None:
    """B such that `real_rows` change by Re(B dz), given their complex `derivative` by z."""
    if derivative is None:
        return None
    rows, columns = derivative.shape

    def forward(steps: Any) -> Array:
        change = product(derivative, steps)
        return np.concatenate([change, -1j * change])

    return linear_operator(
        (2 * rows, columns), forward, lambda v: derivative.T @ (v[:rows] - 1j * v[rows:]), complex
    )
