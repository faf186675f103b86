"""The model about one body, and its derivatives there."""

from functools import cached_property

import numpy as np
from scipy import sparse

from eitopt.arrays import Array, Matrix, Operator
from eitopt.calibration.shape import equivalent_tensors
from eitopt.forward.model import Model, check_fits, solve_forward
from eitopt.forward.solution import Solution
from eitopt.geometry import deformation
from eitopt.measurements import transfer
from eitopt.problems.control import Control


class Sensitivity:
    """The pairs h of the transfer matrix at one control, and their derivatives there."""

    def __init__(self, model: Model, control: Control, drive: str) -> None:
        self.model = model
        self.solution: Solution = solve_forward(
            model, control.conductivity, control.contact_impedance
        )
        H = transfer.transfer_matrix(self.solution.conductance, drive)
        self.h = transfer.pairs(H)
        self.basis, self._sign = transfer.sensitivity_basis(H, drive)
        self._by_cells: tuple[Operator | None, Array] | None = None

    def by_cells(self, rows: Operator | None = None) -> Array:
        """Give the (pairs, c) Jacobian ∂h/∂ ln σ, or `rows` times that. The latest is cached."""
        if self._by_cells is None or self._by_cells[0] is not rows:
            by_logs = sparse.diags_array(self.solution.conductivity)
            self._by_cells = rows, self.by_parameters(by_logs, rows)
        return self._by_cells[1]

    def by_parameters(self, derivative: Matrix, rows: Operator | None = None) -> Array:
        """Give the (pairs, n) Jacobian ∂h/∂x for a `derivative` ∂σ/∂x, or `rows` times that."""
        height = rows.shape[0] if isinstance(rows, np.ndarray) else len(self.h)
        check_fits(self.model.mesh, 8 * 3 * height * derivative.shape[1])
        jacobian = self.solution.conductivity_jacobian(self.basis, derivative, rows=rows)
        jacobian *= self._sign
        return jacobian

    def by_groups(self, groups: Array) -> Array:
        """Give the (pairs, g) Jacobian of h by ln σ of each of the (c,) `groups` of cells."""
        return self._sign * self.solution.group_jacobian(self.basis, groups)

    def along(self, change: Array | float) -> Array:
        """Give the (pairs,) change of h for a `change` of log σ."""
        dG = self.solution.conductance_change(change * self.solution.conductivity)
        return self._sign * transfer.pairs(self.basis.T @ dG @ self.basis)

    def energies(self, patterns: Array) -> Array:
        """Give the (c, k) power ∫ σ |∇u|² in each cell, for (m, k) imposed `patterns`."""
        return self.solution.conductivity[:, None] * self.solution.energies(self.basis @ patterns)

    @cached_property
    def by_contacts(self) -> Array:
        """The (pairs, m) Jacobian of h by the log of each contact impedance."""
        Z = self.solution.contact_impedance
        return self._sign * self.solution.contact_jacobian(self.basis) * Z

    def by_moves(self, velocities: Array, points: Array | None = None) -> Array:
        """Give the (pairs, n) shape derivative of h, for (b, d, n) `velocities` of `points`.

        By default they are the points of the boundary.
        """
        mesh = self.model.mesh
        points = deformation.boundary_points(mesh) if points is None else points
        cells, changes = equivalent_tensors(mesh, self.solution.conductivity, points, velocities)
        J = self._sign * self.solution.tensor_jacobian(self.basis, cells, changes)
        columns = (points[:, None] * mesh.dimension + np.arange(mesh.dimension)).ravel()
        stretch = deformation.electrode_stretch(mesh)[:, columns]
        return J - self.by_contacts @ (stretch @ velocities.reshape(len(columns), -1))
