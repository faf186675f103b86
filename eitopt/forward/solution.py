"""The potentials for one conductivity, and the derivatives that follow without another solve.

With w^k the potential for 1 V on electrode k and 0 V on the others,

    ∂G_kl/∂A on a cell = ∫ ∇w^k ⊗ ∇w^l  (symmetric part; its trace for a scalar)
    ∂G_kl/∂Z_e = -∫_e (w^k - δ_ke)(w^l - δ_le) / Z_e².
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from eitopt.arrays import Array, Matrix, is_complex, sums
from eitopt.forward.assembly import Assembly
from eitopt.forward.patches import RowsOnPatches
from eitopt.operators import ROUGH_FROM, single
from eitopt.threads import in_parallel, threads_for

Entries: TypeAlias = tuple[Array, ...] | None
"""The rows and the columns of some entries of a matrix."""

Change: TypeAlias = tuple[Array, Array]

_BLOCK_BYTES = 2**19  # cells are taken in blocks whose temporaries stay in the cache
_FEWEST_CELLS = 256  # for a product with a large matrix to run at its full speed
_PATCHES_FROM = {2: 56, 3: 200}  # patterns, by dimension: with fewer, a patch sees nearly all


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
        """The current densities (w^k - δ_ke) / Z_e at the electrodes, times the weights' roots."""
        traces = self.assembly.trace @ self.departures
        return traces / self.contact_impedance[self.assembly.trace_owner, None]

    def conductivity_gradient(self, weights: Array) -> Array:
        """∂/∂A of Σ weights_kl G_kl, shaped like the conductivity. `weights` is symmetric."""
        values, vectors = _diagonalized(weights)
        potentials = self.potentials @ vectors
        if self.conductivity.ndim > 1:
            fields = self._fields(potentials)
            return np.concatenate([((F * values) @ F.mT).sum(axis=1) for F in fields])
        weights = np.tile(values, self.assembly.dofs.shape[1] - 1).astype(potentials.dtype)
        roots = self.assembly.energy_roots
        fields = (_real_times(R, potentials).reshape(-1, len(weights)) for R in roots)
        return np.concatenate([np.square(F, out=F) @ weights for F in fields])

    def contact_gradient(self, weights: Array) -> Array:
        """Give the (m,) gradient of Σ weights_kl G_kl by the contact impedances."""
        density = self.contact_densities
        return -sums(self.assembly.trace_owner, np.sum(density @ weights * density, axis=1))

    def conductance_change(self, step: Array) -> Array:
        """Give the (m, m) change of G, to first order, for a `step` in the conductivity."""
        symmetric = step if step.ndim == 1 else (step + step.mT) / 2
        return self.assembly.energy(symmetric, self.potentials)

    def conductivity_jacobian(
        self,
        left: Array,
        derivative: Matrix,
        right: Array | None = None,
        entries: Entries = None,
        rows: Any = None,
        padding: int = 0,
    ) -> Array:
        """Give the (entries, n) Jacobian of Lᵀ G R. By default R = L, and k < l in each entry.

        They are with respect to n parameters, and `derivative` is ∂A/∂x, with A flattened. A sparse
        one costs only as much as the cells that it changes. With `rows`, it gives `rows @` that,
        and forms no matrix of all entries and cells; a large one is then good to six digits.
        `padding` rows of zeros follow.
        """
        count, size = len(self.conductivity), derivative.shape[1]
        width = derivative.shape[0] // count
        is_plain = right is None and not entries and width == 1 and isinstance(rows, np.ndarray)
        is_wide = size > (count / 2 if sparse.issparse(derivative) else left.shape[1] / 8)
        is_many = left.shape[1] >= _PATCHES_FROM[self.assembly.dimension]
        if is_plain and is_wide and is_many and not is_complex(self.potentials):
            return self._by_patches(left, rows, padding) @ derivative
        entries = entries or np.triu_indices(left.shape[1], 1)
        early = isinstance(rows, np.ndarray) and size > count * width / 2
        dtype = np.result_type(self.potentials, left, derivative.dtype)
        # With `full`, it pages in only once.
        jacobian = np.full((size, len(rows) + padding if early else len(entries[0])), 0, dtype)
        changed = np.arange(count)
        if sparse.issparse(derivative):
            derivative = sparse.csr_array(derivative, copy=True)
            support = np.bincount(derivative.indices, minlength=size)
            if width == 1 and not early and support.max(initial=0) > count / 2:
                column = support.argmax()  # a background, which is cheaper as a whole
                change = self.conductance_change(derivative @ (np.arange(size) == column))
                jacobian[column] = (left.T @ change @ (left if right is None else right))[entries]
                derivative.data[derivative.indices == column] = 0
            derivative.eliminate_zeros()
            changed = np.flatnonzero(np.diff(derivative.indptr[::width]))
        potentials = self.potentials @ (left if right is None else np.hstack([left, right]))
        shape = left.shape[1], (left if right is None else right).shape[1]

        work = len(changed) * width * len(entries[0]) * (50 + early * jacobian.shape[1])
        kind: Any = potentials.dtype
        if early and work > ROUGH_FROM and not is_complex(potentials):
            (rows, unit), kind, size = single(rows), np.float32, np.abs(potentials).max()
            potentials /= size
            derivative = derivative * (unit * size**2)

        def part(cells: Array) -> tuple[Any, Array]:
            products = self._products(potentials, shape, entries, width, cells, kind)
            own, used = _compact(derivative, (cells[:, None] * width + np.arange(width)).ravel())
            return used, own.T @ (products @ np.transpose(rows) if early else products)

        step = max(_FEWEST_CELLS // width, 2 * _BLOCK_BYTES // (8 * len(entries[0]) * width), 1)
        blocks = [changed[start : start + step] for start in range(0, len(changed), step)]
        for used, values in in_parallel(part, blocks, work):
            jacobian[used, : values.shape[1]] += values
        if early:
            return jacobian.T
        whole = jacobian.T if rows is None else rows @ jacobian.T
        return np.pad(whole, ((0, padding), (0, 0))) if padding else whole

    def group_jacobian(self, patterns: Array, groups: Array) -> Array:
        """Give the (pairs, g) Jacobian of the entries k < l of Bᵀ G B, in single precision.

        They are by the log of a factor on the conductivity of each of the (c,) `groups` of cells.
        """
        potentials, order = self.potentials @ patterns, np.argsort(groups, kind="stable")
        unit, kind, k = np.abs(potentials).max(), _single(potentials), patterns.shape[1]
        fields = np.concatenate(list(self._fields(potentials / unit, order)), dtype=kind)
        fields *= np.sqrt(self.conductivity[order]).astype(kind)[:, None, None, None]
        flat = np.ravel_multi_index(np.triu_indices(k, 1), (k, k))
        pieces = (F.reshape(-1, k) for F in np.split(fields, np.cumsum(np.bincount(groups))[:-1]))
        return np.array([np.take(F.T @ F, flat) for F in pieces]).T * np.float32(unit**2)

    def tensor_jacobian(self, patterns: Array, cells: Array, changes: Iterable[Change]) -> Array:
        """Give the (pairs, n) changes of the entries k < l of Bᵀ G B, as some `cells` change.

        Each is the (j,) positions among those cells that it changes, and their (j, d, d) δA. Many
        cells are taken in single precision.
        """
        potentials, upper = self.potentials @ patterns, np.triu_indices(patterns.shape[1], 1)
        unit, large = np.abs(potentials).max(), 100 * len(cells) * len(upper[0]) > ROUGH_FROM
        kind = _single(potentials) if large else potentials.dtype
        fields = np.concatenate(list(self._fields(potentials / unit, cells)), dtype=kind)
        _, _, d, k = fields.shape
        fields = fields.swapaxes(1, 2).reshape(len(cells), d, -1)

        def column(change: Change) -> Array:
            own, tensors = change
            F = fields if len(own) == len(cells) else fields[own]
            size = np.abs(tensors).max(initial=0) or 1
            moved = ((tensors / size).astype(kind) @ F).reshape(-1, k)
            return (F.reshape(-1, k).T @ moved)[upper] * np.float64(size * unit**2)

        with threads_for(fields.size * k):
            return np.transpose([column(each) for each in changes])

    def energies(self, voltages: Array) -> Array:
        """Give the (c, k) integrals ∫ |∇u|² over each cell, for (m, k) voltages."""
        fields = self._fields(self.potentials @ voltages)
        return np.concatenate([np.einsum("cqdk,cqdk->ck", F, F) for F in fields])

    def contact_jacobian(
        self, left: Array, right: Array | None = None, entries: Entries = None
    ) -> Array:
        """Give the (entries, m) Jacobian of some entries of Lᵀ G R by the contact impedances."""
        starts = np.flatnonzero(np.diff(self.assembly.trace_owner)) + 1
        entries, right = (
            entries or np.triu_indices(left.shape[1], 1),
            left if right is None else right,
        )
        densities = np.split(self.contact_densities, starts)
        flat = np.ravel_multi_index(entries, (left.shape[1], right.shape[1]))
        return -np.array([np.take((each @ left).T @ (each @ right), flat) for each in densities]).T

    def mean_gradients(self, voltages: Array) -> Array:
        """Give each cell's mean ∇u times the root of its volume, as (c, d), for (m,) voltages."""
        blocks = [F[..., 0] for F in self._fields(self.potentials @ voltages[:, None])]
        return np.concatenate(blocks).sum(axis=1) / np.sqrt(blocks[0].shape[1])

    def _by_patches(self, patterns: Array, rows: Array, padding: int) -> Array:
        """Give the `rows` times the derivatives of the entries k < l of Bᵀ G B by each cell."""
        count, k = len(self.conductivity), patterns.shape[1]
        potentials, local = self.potentials @ patterns, RowsOnPatches(rows, k)

        def part(cells: Array) -> Array:
            fields = np.concatenate(list(self._fields(potentials, cells)))
            return local.times_products(fields.reshape(len(cells), -1, k))

        # A patch costs less for each cell the smaller it is, but its basis costs the same.
        patches = np.array_split(self.assembly.by_place, 2 ** int(np.log2(count / 32 + 1) / 2))
        jacobian = np.zeros((count, len(rows) + padding))
        parts = in_parallel(part, patches, jacobian.size * k**2)
        for cells, values in zip(patches, parts, strict=True):
            jacobian[cells, : len(rows)] = values
        return jacobian.T

    def _products(
        self,
        potentials: Array,
        shape: tuple[int, int],
        entries: Any,
        width: int,
        cells: Array,
        kind: Any,
    ) -> Array:
        """Give the derivatives of the entries by the `width` entries of A in each cell."""
        (p, k), flat, start = shape, np.ravel_multi_index(entries, shape), 0
        taken = np.empty((len(cells) * width, len(flat)), kind)
        for F in self._fields(potentials, cells, width * p * k // 4):
            F = F.astype(kind, copy=False)
            if width == 1:
                F = F.reshape(len(F), -1, F.shape[-1])
                # Of one array, NumPy takes a slower, symmetric product.
                products = F[..., :p].mT.copy() @ F[..., -k:]
            else:
                F = F.transpose(0, 2, 1, 3)
                products = F[..., :p].mT[:, :, None] @ F[:, None, ..., -k:]
                products = (products + products.swapaxes(1, 2)) / 2  # A is symmetric
            products = products.reshape(-1, p * k)
            np.take(products, flat, 1, taken[start : (start := start + len(products))], "clip")
        return taken

    def _fields(
        self, potentials: Array, cells: Array | None = None, extra: int = 0
    ) -> Iterator[Array]:
        """Yield, block by block, the (cells, q, d, k) weighted gradients of the `potentials`."""
        count, q, d, _ = self.assembly.gradients.shape
        cells = np.arange(count) if cells is None else cells
        step = max(8, _BLOCK_BYTES // (8 * max(q * d * potentials.shape[1], extra)))
        for start in range(0, len(cells), step):
            block = cells[start : start + step]
            local = np.take(potentials, self.assembly.dofs[block], axis=0)
            gradients = self.assembly.gradients[block].reshape(len(block), q * d, -1)
            yield _real_times(gradients, local).reshape(len(block), q, d, -1)


def _single(values: Array) -> Any:
    return np.complex64 if is_complex(values) else np.float32


def _diagonalized(weights: Array) -> tuple[Array, Array]:
    """Real s and V with V diag(s) Vᵀ = the symmetric `weights`: Takagi's, if they are complex."""
    if not is_complex(weights):
        return np.linalg.eigh(weights)
    (re, im), m = (weights.real, weights.imag), len(weights)
    values, vectors = np.linalg.eigh(np.block([[re, im], [im, -re]]))
    return values[m:], vectors[:m, m:] + 1j * vectors[m:, m:]


def _real_times(matrix: Matrix, values: Array) -> Array:
    """`matrix @ values`. Complex values go as pairs of reals, which takes half the work."""
    values = np.ascontiguousarray(values)
    return (matrix @ values.view(float)).view(values.dtype)


def _compact(matrix: Matrix, rows: Array) -> tuple[Matrix, Array | slice]:
    """Cut a sparse matrix down to some ascending `rows` and the columns that they use.

    Adjacent columns come as a slice, to which NumPy adds in place.
    """
    if not sparse.issparse(matrix):
        return matrix[rows], slice(None)
    starts = matrix.indptr[rows]
    entries = slice(starts[0], matrix.indptr[rows[-1] + 1])
    used, columns = np.unique(matrix.indices[entries], return_inverse=True)
    pointers = np.append(starts, entries.stop) - entries.start
    compact = sparse.csr_array((matrix.data[entries], columns, pointers))
    compact = compact.toarray() if 20 * compact.nnz > len(rows) * len(used) else compact
    return compact, slice(used[0], used[-1] + 1) if used[-1] - used[0] < len(used) else used
