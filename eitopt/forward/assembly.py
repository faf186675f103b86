"""Everything about the finite-element system that depends on the mesh alone.

The potential is P2 and the conductivity A is P0. With D the gradients and E the electrodes'
traces at the quadrature points, each times the root of its weight, the system matrix is

    S = Dᵀ A D + Eᵀ Z⁻¹ E.

Its pattern never changes, so its entries are a fixed linear map of A and of 1/Z.
"""

from functools import cached_property

import numpy as np
import skfem
from scipy import sparse
from scipy.spatial import KDTree

from eitopt.arrays import Array, Matrix, sums
from eitopt.forward.factorization import fill_reducing_order
from eitopt.geometry import simplices
from eitopt.geometry.mesh import Mesh

_BLOCK = 256  # cells, whose temporaries stay in the cache
_ELEMENTS = {2: (skfem.MeshTri, skfem.ElementTriP2), 3: (skfem.MeshTet, skfem.ElementTetP2)}


class Assembly:
    """The linear maps from conductivities and contact impedances to matrix entries.

    Args:
        mesh: The body.
        reused: Whether enough solves follow to pay for a careful order of elimination.
        like: The assembly of a mesh with the same cells, whose order serves here too.

    Attributes:
        rank: Each unknown's place in the order of elimination.
        dofs: (c, local) the unknowns of each cell, numbered in the order of their elimination.
        at_points: (n,) the unknown at each of the mesh's points.
        gradients: (c, q, d, local) each cell's block of D.
        near: The unknowns of the cells that touch an electrode.
        on_electrodes: Which of `near` lie on an electrode, and on which.
        trace: E, on the unknowns `near`.
        trace_owner: The electrode of each row of E.
    """

    def __init__(self, mesh: Mesh, reused: bool = True, like: "Assembly | None" = None) -> None:
        self.dimension = mesh.dimension
        self.electrodes = len(mesh.electrodes)
        mesh_type, element = _ELEMENTS[mesh.dimension]
        grid = mesh_type(np.ascontiguousarray(mesh.points.T), np.ascontiguousarray(mesh.cells.T))
        basis = skfem.CellBasis(grid, element(), intorder=2, disable_doflocs=True)
        self.size = int(basis.N)
        rank: Array = like.rank if like else _ranks(basis.element_dofs.T, self.size, reused)
        self.rank: Array = rank
        self.dofs = np.ascontiguousarray(rank[basis.element_dofs.T])
        self._centers = mesh.centers
        self.at_points = rank[: len(mesh.points)]
        root = np.sqrt(basis.dx * mesh.depth)
        gradients = np.array([phi.grad * root for (phi,) in basis.basis])
        self.gradients = np.ascontiguousarray(gradients.transpose(2, 3, 1, 0))  # (c, q, d, local)

        self._local = np.tril_indices(self.dofs.shape[1])
        self._keys, slots = np.unique(self._entry_keys(self.dofs), return_inverse=True)
        self._slots = slots.astype(np.int32).reshape(len(self.dofs), -1)
        columns, rows = np.divmod(self._keys, self.size)
        self._indices = rows.astype(np.int32)
        self._indptr = np.searchsorted(columns, np.arange(self.size + 1)).astype(np.int32)

        self._assemble_electrodes(mesh, basis, rank)
        self._select_electrode_rows(rows, columns)

    def stiffness(self, conductivity: Array) -> Array:
        """Give the lower triangle's entries of Dᵀ A D, for a (c,) or (c, d, d) conductivity."""
        if conductivity.ndim == 1:
            return self._scalar_map @ conductivity
        a, b = np.triu_indices(self.dimension)
        return self._tensor_map @ conductivity[:, a, b].ravel()

    def system(self, stiffness: Array, contact_impedance: Array) -> Matrix:
        """Assemble the lower triangle of the system's matrix S."""
        entries = stiffness.astype(np.result_type(stiffness, contact_impedance))
        entries[self._contact_slots] += self._contact_map @ (1 / contact_impedance)
        return self._lower(entries)

    def energy(self, conductivity: Array, potentials: Array) -> Array:
        """Give the (k, k) products ∫ ∇u·A∇v of the (unknowns, k) `potentials`."""
        entries = self.stiffness(conductivity)
        entries[self._indptr[:-1]] /= 2  # the diagonal
        half = potentials.T @ (self._lower(entries) @ potentials)
        return half + half.T

    def outflow(self, stiffness: Array) -> Array:
        """Xᵀ K on the unknowns `near`, where column l of X is 1 on electrode l and 0 elsewhere."""
        shape = (self.electrodes, len(self.near))
        entries = stiffness[self._outflow_slots]
        return sums(self._outflow_index, entries, shape[0] * shape[1]).reshape(shape)

    @cached_property
    def by_place(self) -> Array:
        """The (c,) cells in an order whose halves, quarters and so on are compact patches."""
        return KDTree(self._centers).indices

    @cached_property
    def energy_roots(self) -> list[Matrix]:
        """R, in blocks of cells, with local - 1 rows a cell whose squares sum to its ∫ |∇u|².

        It is the triangular factor of D, and has half as many entries.
        """
        blocks = []
        for start in range(0, len(self.dofs), _BLOCK):
            dofs, D = self.dofs[start : start + _BLOCK], self.gradients[start : start + _BLOCK]
            R = np.linalg.qr(D.reshape(len(D), -1, D.shape[-1]), mode="r")[:, :-1]
            blocks.append(_rows(R, dofs, self.size))
            blocks[-1].eliminate_zeros()
        return blocks

    def _lower(self, entries: Array) -> Matrix:
        return sparse.csc_matrix((entries, self._indices, self._indptr), shape=(self.size,) * 2)

    def _entry_keys(self, dofs: Array) -> Array:
        i, j = dofs[:, self._local[0]], dofs[:, self._local[1]]
        return (np.minimum(i, j).astype(np.int64) * self.size + np.maximum(i, j)).ravel()

    @cached_property
    def _scalar_map(self) -> Matrix:
        return self._entry_map(np.eye(self.dimension)[None])

    @cached_property
    def _tensor_map(self) -> Matrix:
        a, b = np.triu_indices(self.dimension)
        units = np.zeros((len(a), self.dimension, self.dimension))
        units[np.arange(len(a)), a, b] = units[np.arange(len(a)), b, a] = 1
        return self._entry_map(units)

    def _entry_map(self, units: Array) -> Matrix:
        """Build the map from each cell's coefficients of the tensors `units` to the entries."""
        count, *_, width = self.gradients.shape
        left = self.gradients.reshape(count, -1, width).transpose(0, 2, 1)
        i, j = self._local
        local = [(left @ (A @ self.gradients).reshape(count, -1, width))[:, i, j] for A in units]
        return _rows(np.stack(local, axis=1), self._slots, len(self._keys)).T

    def _assemble_electrodes(self, mesh: Mesh, basis: skfem.CellBasis, rank: Array) -> None:
        grid, n = basis.mesh, len(mesh.points)
        facets = simplices.positions(np.concatenate(mesh.electrodes), np.sort(grid.facets.T), n)
        owner = np.repeat(np.arange(self.electrodes), [len(each) for each in mesh.electrodes])

        surface = skfem.FacetBasis(
            grid, basis.elem, facets=facets, intorder=4, dofs=basis.dofs, disable_doflocs=True
        )
        values = np.array([np.asarray(phi) for (phi,) in surface.basis]).transpose(1, 2, 0)
        values[np.abs(values) < 1e-7] = 0  # the functions that vanish on the facet
        traces = values * np.sqrt(surface.dx * mesh.depth)[..., None]
        dofs = rank[surface.element_dofs.T]
        self.trace = _rows(traces, dofs, self.size)
        self.trace_owner = np.repeat(owner, traces.shape[1])
        facet, local = np.nonzero(values.any(axis=1))
        self._dof_owner = np.full(self.size, -1)
        self._dof_owner[dofs[facet, local]] = owner[facet]

        mass = (traces.transpose(0, 2, 1) @ traces)[:, *self._local]
        slots = np.searchsorted(self._keys, self._entry_keys(dofs))
        self._contact_slots, rows = np.unique(slots, return_inverse=True)
        self._contact_map = sparse.csr_array(
            (mass.ravel(), (rows, np.repeat(owner, mass.shape[1])))
        )

    def _select_electrode_rows(self, rows: Array, columns: Array) -> None:
        lower = np.flatnonzero(self._dof_owner[rows] >= 0)
        upper = np.flatnonzero((self._dof_owner[columns] >= 0) & (rows != columns))
        owner = self._dof_owner[np.concatenate([rows[lower], columns[upper]])]
        others = np.concatenate([columns[lower], rows[upper]])
        self.near, position = np.unique(others, return_inverse=True)
        self._outflow_slots = np.concatenate([lower, upper])
        self._outflow_index = owner * len(self.near) + position
        self.trace = self.trace[:, self.near]
        owners = self._dof_owner[self.near]
        self.on_electrodes = np.flatnonzero(owners >= 0), owners[owners >= 0]


def _ranks(dofs: Array, size: int, reused: bool) -> Array:
    incidence = _rows(np.ones(dofs.shape), dofs, size)
    return np.argsort(fill_reducing_order(incidence.T @ incidence, reused)).astype(np.int32)


def _rows(values: Array, columns: Array, width: int) -> Matrix:
    """Build the sparse matrix that has each `values[i, ..., :]` in the columns `columns[i]`."""
    count, per_row = columns.shape
    rows = values.size // per_row
    indices = np.repeat(columns, rows // count, axis=0).ravel()
    indptr = np.arange(0, values.size + 1, per_row, dtype=indices.dtype)
    return sparse.csr_array((values.ravel(), indices, indptr), shape=(rows, width))
