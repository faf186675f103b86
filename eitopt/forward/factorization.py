"""Sparse symmetric solves: CHOLMOD where installed, else SciPy's SuperLU.

A matrix is positive definite, or complex symmetric with such a real part. That one is not
Hermitian, so CHOLMOD does not take it; but it needs no pivoting either.
"""

import warnings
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
        definite: Whether the matrices are known to be positive definite, which saves the check.
    """

    def __init__(self, ordered: bool = False, definite: bool = False) -> None:
        self._ordering = "natural" if ordered else "default"
        self._checked = not definite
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
            if not cholmod or np.iscomplexobj(lower):
                return _superlu(lower, right, self._checked, self._ordering == "natural")
            try:
                return self._cholmod(lower, right)
            except cholmod.CholmodNotPositiveDefiniteError as error:
                raise np.linalg.LinAlgError(str(error)) from None

    def _cholmod(self, lower: Matrix, right: Array) -> Array:
        if self._factor is None:
            self._factor = _analyze(lower, _mode(lower), self._ordering)
        if hasattr(self._factor, "factorize"):  # scikit-sparse 0.5, whose L Lᵀ checks itself
            self._factor.factorize(sparse.csc_array(lower))
            with warnings.catch_warnings(action="ignore", category=cholmod.CholmodWarning):
                return self._factor.solve(right)  # it warns of the range that contacts give
        self._factor.cholesky_inplace(lower)
        if self._checked:
            _check_pivots(self._factor.D())
        return self._factor(right)


def fill_reducing_order(pattern: Matrix) -> Array:
    """An order of the unknowns for a symmetric pattern that is factorized again and again."""
    if not cholmod:
        return np.arange(pattern.shape[0])  # SuperLU finds its own
    lower = sparse.csc_matrix(sparse.tril(pattern), dtype=float)
    # Nested dissection takes as long as five factorizations, and shortens large ones by a quarter.
    method = "nesdis" if _mode(lower) == "supernodal" or lower.shape[0] > 6000 else "amd"
    try:
        factor = _analyze(lower, "simplicial", method)
    except cholmod.CholmodError:  # built without METIS
        factor = _analyze(lower, "simplicial", "default")
    return factor.P() if hasattr(factor, "P") else factor.get_perm()


def _analyze(lower: Matrix, mode: str, ordering: str) -> Any:
    """CHOLMOD's symbolic factorization, through scikit-sparse 0.4 or 0.5."""
    if hasattr(cholmod, "analyze"):
        return cholmod.analyze(lower, mode=mode, ordering_method=ordering)
    matrix = sparse.csc_array(lower)
    return cholmod.CholeskyFactor(matrix, lower=True, supernodal_mode=mode, order=ordering)


def _check_pivots(pivots: Array) -> None:
    """L D Lᵀ exists for indefinite matrices too; by Sylvester's law, D then has their signs."""
    if not (pivots > 0).all():
        raise np.linalg.LinAlgError("the matrix is not positive definite")


def _mode(lower: Matrix) -> str:
    """Supernodes pay off only in a large factor: a large system, or the denser one of 3D."""
    size = lower.shape[0]
    if size > 30_000 or (size > 2000 and sparse.tril(lower).nnz > 9 * size):
        return "supernodal"
    return "simplicial"


def _superlu(lower: Matrix, right: Array, checked: bool, ordered: bool) -> Array:
    full = (sparse.tril(lower) + sparse.tril(lower, -1).T).tocsc()
    try:
        factor = splu(
            full,
            "NATURAL" if ordered and cholmod else "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            relax=1,  # padded supernodes and wide panels, the defaults, are slower on our matrices
            panel_size=4,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    if checked:  # a row is swapped only at a zero pivot
        _check_pivots(factor.U.diagonal().real * (factor.perm_r == factor.perm_c))
    return factor.solve(right)
