"""Sparse direct solvers behind one interface: CHOLMOD, and SciPy's SuperLU."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from eitopt.arrays import Array, Matrix
from eitopt.errors import EitError
from eitopt.forward.dissection import dissected_order
from eitopt.threads import in_parallel, threads_for

try:
    from sksparse import cholmod
except ImportError:
    cholmod = None

_COLUMNS = 32  # that SuperLU solves at one time
_SUPERNODAL_FROM = 12_000  # unknowns in 2D: with fewer, its slower solves cost what it saves


class Library(ABC):
    """The analysis of one pattern, a CSC lower triangle, which may be `ordered` already."""

    name: ClassVar[str]

    def __init__(self, lower: Matrix, ordered: bool) -> None:
        self._size, self._dtype = lower.shape[0], np.result_type(lower.dtype, float)

    @classmethod
    def takes(cls, is_complex: bool) -> bool:
        """Tell whether the library is installed, and solves such systems."""
        return True

    @classmethod
    def order(cls, lower: Matrix, dissected: bool) -> Array:
        """Find a fill-reducing order, by nested dissection or by minimum degree."""
        graph = sparse.csr_array(sparse.tril(lower, -1) + sparse.tril(lower, -1).T, dtype=bool)
        # SciPy gives SuperLU's order only with a factor, of which this one has just the diagonal.
        matrix = sparse.csc_matrix(sparse.eye_array(graph.shape[0]) + 1e-9 * graph)
        factor = spilu(matrix, 1e-2, 1, permc_spec="MMD_AT_PLUS_A", **_SYMMETRIC)
        if dissected and is_large(lower):
            return dissected_order(graph, factor.perm_c)
        return np.argsort(factor.perm_c)

    @abstractmethod
    def factorize(self, lower: Matrix, checked: bool) -> None:
        """Factorize a matrix. If `checked`, an indefinite one raises `LinAlgError`."""

    def solve(self, right: Array) -> Array:
        """Solve A x = `right`, which is (n, k) or (n,), for the A that was last factorized."""
        right = np.asarray(right)
        if right.shape[:1] != (self._size,) or right.ndim > 2 or right.dtype.kind not in "biufc":
            raise EitError(
                f"the right side must be numbers of shape ({self._size}, k), not {right.shape}"
            )
        if np.iscomplexobj(right) and self._dtype.kind != "c":
            return self.solve(right.real) + 1j * self.solve(right.imag)
        columns = right.astype(self._dtype, copy=False).reshape(self._size, -1)
        return (self._solved(columns) if columns.size else columns).reshape(right.shape)

    @abstractmethod
    def _solved(self, right: Array) -> Array:
        """Solve A x = `right`, which is (n, k) and of the matrix's own type."""

    def gram(self, J: Array) -> Array:
        """J A⁻¹ Jᵀ, in blocks of columns, so that it takes little more memory than J."""
        gram, step = np.empty((len(J), len(J))), max(_COLUMNS * 2, 2**20 // J.shape[1])
        for at in range(0, len(J), step):
            solved = self.solve(J[at : at + step].T)
            with threads_for(J.size * len(J)):
                gram[at:, at : at + step] = J[at:] @ solved
            gram[at : at + step, at + step :] = gram[at + step :, at : at + step].T
        return gram


class Cholmod(Library):
    """The factorization by CHOLMOD, through scikit-sparse 0.4 or 0.5."""

    name = "CHOLMOD"

    def __init__(self, lower: Matrix, ordered: bool) -> None:
        super().__init__(lower, ordered)
        self._supernodal = is_large(lower) or lower.shape[0] > _SUPERNODAL_FROM
        self._work = self._supernodal * lower.nnz**2 / 2000  # roughly, in the densest blocks
        mode = "supernodal" if self._supernodal else "simplicial"
        self._factor = _analyze(lower, mode, "natural" if ordered else "default")

    @classmethod
    def takes(cls, is_complex: bool) -> bool:
        return bool(cholmod) and not is_complex

    @classmethod
    def order(cls, lower: Matrix, dissected: bool) -> Array:
        try:
            factor = _analyze(lower, "simplicial", "nesdis" if dissected else "amd")
        except cholmod.CholmodError:  # built without METIS
            return super().order(lower, dissected)
        return factor.P() if hasattr(factor, "P") else factor.get_perm()

    def factorize(self, lower: Matrix, checked: bool) -> None:
        try:
            with threads_for(self._work):
                if hasattr(self._factor, "factorize"):  # 0.5, whose L Lᵀ checks itself
                    self._factor.factorize(sparse.csc_array(lower))
                    return
                self._factor.cholesky_inplace(lower)
        except cholmod.CholmodNotPositiveDefiniteError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        if checked and not self._supernodal:
            _check_pivots(self._factor.D())

    def _solved(self, right: Array) -> Array:
        if not hasattr(self._factor, "factorize"):
            return self._factor(right)
        with warnings.catch_warnings(action="ignore", category=cholmod.CholmodWarning):
            return self._factor.solve(right)  # it warns of the range that contacts give


class SuperLu(Library):
    """The factorization by SuperLU in symmetric mode. Only the ordering is reused."""

    name = "SuperLU"

    def __init__(self, lower: Matrix, ordered: bool) -> None:
        super().__init__(lower, ordered)
        self._large = is_large(lower)
        self._factor: Any = None
        self._order = None if ordered else self.order(lower, dissected=True)
        places = sparse.csc_matrix(
            (np.arange(1, lower.nnz + 1), lower.indices, lower.indptr), lower.shape
        )
        places = (sparse.tril(places) + sparse.tril(places, -1).T).tocsc()
        self._places = places if ordered else places[self._order][:, self._order].tocsc()
        self._places.sort_indices()

    def factorize(self, lower: Matrix, checked: bool) -> None:
        places, self._factor = self._places, None  # one at a time
        full = sparse.csc_matrix(
            (lower.data[places.data - 1], places.indices, places.indptr), lower.shape
        )
        try:
            # Padded supernodes, the default, are slower on our matrices; so are wide panels in 2D.
            factor = splu(
                full, "NATURAL", relax=1, panel_size=16 if self._large else 4, **_SYMMETRIC
            )
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        if checked:  # a row is swapped only at a zero pivot
            _check_pivots(factor.U.diagonal().real * (factor.perm_r == factor.perm_c))
        self._factor = factor

    def _solved(self, right: Array) -> Array:
        factor, order = self._factor, slice(None) if self._order is None else self._order
        solved = np.empty(right.shape, self._dtype, order="F")
        step = min(_COLUMNS, right.shape[1] // 2) or 1

        def solve_from(start: int) -> None:
            solved[order, start : start + step] = factor.solve(right[order, start : start + step])

        list(
            in_parallel(solve_from, range(0, right.shape[1], step), 4 * factor.nnz * right.shape[1])
        )
        return solved


_SYMMETRIC: Any = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}


def is_large(lower: Matrix) -> bool:
    """Tell whether the factor has large dense blocks, as in a large system or in 3D."""
    size = lower.shape[0]
    return size > 30_000 or (size > 2000 and sparse.tril(lower).nnz > 9 * size)


def _analyze(lower: Matrix, mode: str, ordering: str) -> Any:
    """CHOLMOD's symbolic factorization."""
    if hasattr(cholmod, "analyze"):
        return cholmod.analyze(lower, mode=mode, ordering_method=ordering)
    matrix = sparse.csc_array(lower)
    return cholmod.CholeskyFactor(matrix, lower=True, supernodal_mode=mode, order=ordering)


def _check_pivots(pivots: Array) -> None:
    """Refuse an indefinite matrix, which shows as a negative entry of D in L D Lᵀ."""
    if not (pivots > 0).all():
        raise np.linalg.LinAlgError("the matrix is not positive definite")
