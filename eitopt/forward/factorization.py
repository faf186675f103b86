"""Sparse symmetric positive definite solves: CHOLMOD where installed, else SciPy's SuperLU."""

from threading import Lock
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from eitopt.arrays import Array, Matrix
from eitopt.forward.threads import one_thread

try:
    from sksparse import cholmod
except ImportError:
    cholmod = None


class Cholesky:
    """Solves systems that share one sparsity pattern, which it analyses once.

    Args:
        ordered: Whether the unknowns are in the order that `fill_reducing_order` gave.
    """

    def __init__(self, ordered: bool = False) -> None:
        self._ordering = "natural" if ordered else "default"
        self._factor: Any = None
        self._lock = Lock()

    def solve(self, lower: Matrix, right: Array) -> Array:
        """A⁻¹ `right`, (n, k), for the A whose lower triangle is that of the (n, n) `lower`.

        What `lower` holds above its diagonal is not read.

        Raises:
            numpy.linalg.LinAlgError: If A is not positive definite to working precision.
        """
        lower = lower if isinstance(lower, sparse.csc_matrix) else sparse.csc_matrix(lower)
        with self._lock, one_thread():
            return self._cholmod(lower, right) if cholmod else _superlu(lower, right)

    def _cholmod(self, lower: Matrix, right: Array) -> Array:
        if self._factor is None:
            self._factor = cholmod.analyze(lower, mode=_mode(lower), ordering_method=self._ordering)
        try:
            self._factor.cholesky_inplace(lower)
        except cholmod.CholmodNotPositiveDefiniteError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        return self._factor(right)


def fill_reducing_order(pattern: Matrix) -> Array:
    """An order of the unknowns for a symmetric pattern that is factorized again and again."""
    if not cholmod:
        return np.arange(pattern.shape[0])  # SuperLU finds its own
    lower = sparse.csc_matrix(sparse.tril(pattern), dtype=float)
    # Nested dissection takes as long as five factorizations, and shortens large ones by a quarter.
    method = "nesdis" if _mode(lower) == "supernodal" or lower.shape[0] > 6000 else "amd"
    try:
        return cholmod.analyze(lower, mode="simplicial", ordering_method=method).P()
    except cholmod.CholmodError:  # built without METIS
        return cholmod.analyze(lower, mode="simplicial").P()


def _mode(lower: Matrix) -> str:
    """Supernodes pay off only in a large factor: a large system, or the denser one of 3D."""
    size = lower.shape[0]
    if size > 30_000 or (size > 2000 and sparse.tril(lower).nnz > 9 * size):
        return "supernodal"
    return "simplicial"


def _superlu(lower: Matrix, right: Array) -> Array:
    full = (sparse.tril(lower) + sparse.tril(lower, -1).T).tocsc()
    try:
        factor = splu(
            full,
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            relax=1,  # padded supernodes and wide panels, the defaults, are slower on our matrices
            panel_size=4,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    return factor.solve(right)
