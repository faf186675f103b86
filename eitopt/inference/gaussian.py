"""A zero-mean Gaussian distribution with a sparse precision, which suits a mesh of any size."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from eitopt.arrays import Array, Matrix
from eitopt.forward.factorization import Cholesky


class Gaussian:
    """The distribution N(0, Γ), given its positive definite (n, n) `precision` Γ⁻¹."""

    def __init__(self, precision: Matrix) -> None:
        self.precision = sparse.csc_array(precision)
        self._factor = Cholesky().factorized(self.precision)

    def times(self, columns: Array) -> Array:
        """Multiply (n, k) `columns` by the covariance Γ."""
        return self._factor.solve(columns)

    def seen_through(self, jacobian: Array) -> Array:
        """Give the covariance J Γ Jᵀ that this prior causes in data with this `jacobian`."""
        return self._factor.gram(jacobian)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Make (count, n) independent draws."""
        white = rng.standard_normal((count, self.precision.shape[0])).T
        return self.times(self._root @ white).T

    @cached_property
    def _root(self) -> Matrix:
        """R with R Rᵀ = Γ⁻¹. SuperLU is the one library whose factor every installation has."""
        factor = splu(
            sparse.csc_matrix(self.precision),
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        return sparse.csr_array(factor.L @ sparse.diags(factor.U.diagonal() ** 0.5))[factor.perm_r]


def root_of(covariance: Array) -> Array:
    """F with F Fᵀ = `covariance`, and as many columns as that has rank."""
    root, order, rank, _ = linalg.lapack.dpstrf(covariance)
    return np.triu(root[:rank])[:, np.argsort(order)].T
