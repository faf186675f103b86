"""The potentials for one conductivity, and the derivatives that follow without another solve.

With w^k the potential for 1 V on electrode k and 0 V on the others,

    ∂G_kl/∂A on a cell = ∫ ∇w^k ⊗ ∇w^l  (symmetric part; its trace for a scalar)
    ∂G_kl/∂Z_e = -∫_e (w^k - δ_ke)(w^l - δ_le) / Z_e².
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from eitopt.arrays import Array, Matrix, is_complex, sums
from eitopt.forward.assembly import Assembly

Entries: TypeAlias = tuple[Array, ...] | None
"""The rows and the columns of some entries of a matrix."""

_BLOCK_BYTES = 2**18  # cells are taken in blocks whose temporaries stay in the cache


@dataclass(frozen=True, eq=False)
class Solution:
    """G (m, m) and the (unknowns, m) potentials W for one conductivity and set of contacts."""

    assembly: Assembly
    conductivity: Array
    contact_impedance: Array
    conductance: Array
    potentials: Array
    departures: Array
    """W less the electrodes' indicators, on the unknowns `near`, to its own precision."""

    @cached_property
    def contact_densities(self) -> Array:
        """(w^k - δ_ke) / Z_e at the electrodes' quadrature points, times the weights' roots."""
        traces = self.assembly.trace @ self.departures
        return traces / self.contact_impedance[self.assembly.trace_owner, None]

    def conductivity_gradient(self, weights: Array) -> Array:
        """∂/∂A of Σ weights_kl G_kl, shaped like the conductivity. `weights` is symmetric."""
        if is_complex(weights) or is_complex(self.potentials):  # eigh would conjugate
            return self._bilinear_gradient(weights)
        values, vectors = np.linalg.eigh(weights)
        if self.conductivity.ndim > 1:
            fields = (F for _, F in self._fields(vectors))
            return np.concatenate([((F * values) @ F.mT).sum(axis=1) for F in fields])
        potentials = self.potentials @ vectors
        weights = np.tile(values, self.assembly.dofs.shape[1] - 1)
        fields = ((R @ potentials).reshape(-1, len(weights)) for R in self.assembly.energy_roots)
        return np.concatenate([np.square(F, out=F) @ weights for F in fields])

    def contact_gradient(self, weights: Array) -> Array:
        """(m,) ∂/∂Z of Σ weights_kl G_kl."""
        density = self.contact_densities
        return -sums(self.assembly.trace_owner, np.sum(density @ weights * density, axis=1))

    def conductance_change(self, step: Array) -> Array:
        """(m, m) dG for a `step` in the conductivity."""
        symmetric = step if step.ndim == 1 else (step + step.mT) / 2
        return self.assembly.energy(symmetric, self.potentials)

    def conductivity_jacobian(
        self, left: Array, derivative: Matrix, right: Array | None = None, entries: Entries = None
    ) -> Array:
        """(entries, n) derivatives of some `entries` of Lᵀ G R; by default of k < l, with R = L.

        They are with respect to n parameters, and `derivative` is ∂A/∂x, with A flattened. A sparse
        one costs only as much as the cells that it changes.
        """
        count, entries = len(self.conductivity), entries or np.triu_indices(left.shape[1], 1)
        width = derivative.shape[0] // count
        dtype = np.result_type(self.potentials, left, derivative.dtype)
        jacobian = np.full((derivative.shape[1], len(entries[0])), 0, dtype)  # pages in only once
        if not sparse.issparse(derivative):
            for cells, products in self._products(left, right, entries, width, np.arange(count)):
                jacobian += derivative[cells[0] * width : (cells[-1] + 1) * width].T @ products
            return jacobian.T

        derivative = sparse.csr_array(derivative, copy=True)
        support = np.bincount(derivative.indices, minlength=len(jacobian))
        if width == 1 and support.max(initial=0) > count / 2:  # a background, cheaper as a whole
            column = support.argmax()
            change = self.conductance_change(derivative @ (np.arange(len(jacobian)) == column))
            jacobian[column] = (left.T @ change @ (left if right is None else right))[entries]
            derivative.data[derivative.indices == column] = 0
        derivative.eliminate_zeros()
        changed = np.flatnonzero(np.diff(derivative.indptr[::width]))
        for cells, products in self._products(left, right, entries, width, changed):
            rows, used = _compact(derivative, (cells[:, None] * width + np.arange(width)).ravel())
            jacobian[used] += rows.T @ products
        return jacobian.T

    def contact_jacobian(
        self, left: Array, right: Array | None = None, entries: Entries = None
    ) -> Array:
        """(entries, m) derivatives of the same entries with respect to Z."""
        starts = np.flatnonzero(np.diff(self.assembly.trace_owner)) + 1
        entries, right = (
            entries or np.triu_indices(left.shape[1], 1),
            left if right is None else right,
        )
        densities = np.split(self.contact_densities, starts)
        return -np.column_stack([((each @ left).T @ (each @ right))[entries] for each in densities])

    def mean_gradients(self, voltages: Array) -> Array:
        """(c, d) each cell's mean ∇u, times the root of its volume, for the (m,) voltages."""
        blocks = [F[..., 0] for _, F in self._fields(voltages[:, None])]
        return np.concatenate(blocks).sum(axis=1) / np.sqrt(blocks[0].shape[1])

    def _bilinear_gradient(self, weights: Array) -> Array:
        if self.conductivity.ndim > 1:
            fields = (F for _, F in self._fields(np.eye(len(weights))))
            return np.concatenate([(F @ weights @ F.mT).sum(axis=1) for F in fields])
        both, m = np.hstack([self.potentials, self.potentials @ weights]), len(weights)
        fields = (_real_times(R, both) for R in self.assembly.energy_roots)
        rows = np.concatenate([np.einsum("rk,rk->r", F[:, :m], F[:, m:]) for F in fields])
        return rows.reshape(len(self.conductivity), -1).sum(axis=1)

    def _products(
        self, left: Array, right: Array | None, entries: Any, width: int, cells: Array
    ) -> Iterator[tuple[Array, Array]]:
        """Blocks of `cells`, with the derivatives of the entries in their `width` entries of A."""
        p, k = left.shape[1], (left if right is None else right).shape[1]
        flat = np.ravel_multi_index(entries, (p, k))
        both = left if right is None else np.hstack([left, right])
        for block, F in self._fields(both, cells, width * p * k // 4):
            if width == 1:
                F = F.reshape(len(F), -1, F.shape[-1])
                # Of one array, NumPy takes a slower, symmetric product.
                products = F[..., :p].mT.copy() @ F[..., -k:]
            else:
                F = F.transpose(0, 2, 1, 3)
                products = F[..., :p].mT[:, :, None] @ F[:, None, ..., -k:]
                products = (products + products.swapaxes(1, 2)) / 2  # A is symmetric
            yield block, np.take(products.reshape(-1, p * k), flat, axis=1)

    def _fields(
        self, voltages: Array, cells: Array | None = None, extra: int = 0
    ) -> Iterator[tuple[Array, Array]]:
        """Blocks of cells with their (cells, q, d, k) weighted gradients, for (m, k) voltages."""
        count, q, d, _ = self.assembly.gradients.shape
        cells = np.arange(count) if cells is None else cells
        potentials = self.potentials @ voltages
        step = max(64, _BLOCK_BYTES // (8 * max(q * d * voltages.shape[1], extra)))
        for start in range(0, len(cells), step):
            block = cells[start : start + step]
            local = np.take(potentials, self.assembly.dofs[block], axis=0)
            gradients = self.assembly.gradients[block].reshape(len(block), q * d, -1)
            yield block, _real_times(gradients, local).reshape(len(block), q, d, -1)


def _real_times(matrix: Matrix, values: Array) -> Array:
    """`matrix @ values`. Complex values go as pairs of reals, which takes half the work."""
    values = np.ascontiguousarray(values)
    return (matrix @ values.view(float)).view(values.dtype)


def _compact(matrix: sparse.csr_array, rows: Array) -> tuple[sparse.csr_array, Array | slice]:
    """Some ascending `rows`, with only empty ones between them, on the columns that they use.

    Adjacent columns come as a slice, to which NumPy adds in place.
    """
    starts = matrix.indptr[rows]
    entries = slice(starts[0], matrix.indptr[rows[-1] + 1])
    used, columns = np.unique(matrix.indices[entries], return_inverse=True)
    pointers = np.append(starts, entries.stop) - entries.start
    compact = sparse.csr_array((matrix.data[entries], columns, pointers))
    return compact, slice(used[0], used[-1] + 1) if used[-1] - used[0] < len(used) else used
