"""Sparse symmetric solves, by the fastest library that is installed.

A matrix is positive definite, or complex symmetric with such a real part. That one is not
Hermitian, so CHOLMOD does not take it; but it needs no pivoting either.
"""

from threading import RLock

import numpy as np
from scipy import sparse

from eitopt.arrays import Array, Matrix
from eitopt.errors import EitError
from eitopt.forward.libraries import Cholmod, Library, SuperLu, is_large
from eitopt.forward.pardiso import Pardiso
from eitopt.threads import one_thread

LIBRARIES: list[type[Library]] = [Cholmod, Pardiso, SuperLu]
"""The fastest first."""


class Cholesky:
    """Solves one system after another, and analyses a sparsity pattern only when it is new.

    Args:
        ordered: Whether the unknowns are in the order that `fill_reducing_order` gave.
        definite: Whether the matrices are known to be positive definite, which saves the check.
    """

    def __init__(self, ordered: bool = False, definite: bool = False) -> None:
        self._ordered, self._checked = ordered, not definite
        self._pattern: tuple[Array, ...] = ()
        self._analysed: dict[bool, Library] = {}
        self._lock = RLock()

    def solve(self, lower: Matrix, right: Array) -> Array:
        """Solve A x = `right`, (n, k), for the symmetric A whose lower triangle is that of `lower`.

        What `lower` holds above its diagonal is not read.

        Raises:
            numpy.linalg.LinAlgError: If A is not positive definite to working precision.
        """
        with self._lock, one_thread():
            return self.factorized(lower).solve(right)

    def factorized(self, lower: Matrix) -> Library:
        """Factorize the symmetric A of `lower`. The factor is valid until the next matrix is given.

        Its `solve(right)` is A⁻¹ `right`, and its `gram(J)` is J A⁻¹ Jᵀ.
        """
        lower = lower if isinstance(lower, sparse.csc_matrix) else sparse.csc_matrix(lower)
        if lower.shape[0] != lower.shape[1]:
            raise EitError(f"the matrix must be square, not {lower.shape}")
        lower = lower.astype(np.result_type(lower.dtype, float), copy=False)
        lower.sum_duplicates()
        pattern, is_complex = (lower.indptr, lower.indices), np.iscomplexobj(lower)
        with self._lock, one_thread():
            if not self._pattern or not all(map(np.array_equal, pattern, self._pattern)):
                self._pattern, self._analysed = tuple(each.copy() for each in pattern), {}
            if is_complex not in self._analysed:
                self._analysed[is_complex] = library_for(is_complex)(lower, self._ordered)
            self._analysed[is_complex].factorize(lower, self._checked)
            return self._analysed[is_complex]


def library_for(is_complex: bool) -> type[Library]:
    """Choose the fastest installed library that solves real or complex systems."""
    return next(each for each in LIBRARIES if each.takes(is_complex))


def fill_reducing_order(pattern: Matrix, reused: bool = True) -> Array:
    """Order the unknowns of a symmetric pattern, which is factorized once or is `reused`."""
    lower = sparse.csc_matrix(sparse.tril(pattern), dtype=float)
    # Nested dissection takes as long as five factorizations in 2D, and shortens each by a quarter.
    dissected = is_large(lower) if reused else lower.nnz > 9 * lower.shape[0]
    return library_for(False).order(lower, dissected or (reused and lower.shape[0] > 6000))
