"""The model about one body, and the covariance components that its derivatives give."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from eitopt.arrays import Array, Matrix, Operator
from eitopt.forward.model import Model, check_fits, solve_forward
from eitopt.forward.solution import Solution
from eitopt.geometry import deformation
from eitopt.inference.components import (
    RELATIVE,
    Component,
    Electrodes,
    FaultyGains,
    Gains,
    RowComponent,
    overload,
)
from eitopt.inference.field import SmoothField
from eitopt.inference.shape import equivalent_tensors, small_bends
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.system import System
from eitopt.problems.control import Control
from eitopt.problems.fit import COMMON_SPREAD

_FIELD = 1e-12, 1e-3, 9.0  # the range of a scale's variance in log σ


class Sensitivity:
    """h at one control, and its derivatives there."""

    def __init__(self, model: Model, control: Control, drive: str) -> None:
        self.model = model
        self.solution: Solution = solve_forward(
            model, control.conductivity, control.contact_impedance
        )
        H = transfer.transfer_matrix(self.solution.conductance, drive)
        self.h, self._transfer = transfer.pairs(H), H
        self._basis, self._sign = transfer.sensitivity_basis(H, drive)
        self._by_cells: tuple[Operator | None, Array] | None = None

    def by_cells(self, rows: Operator | None = None) -> Array:
        """(pairs, c) ∂h/∂ log σ; or `rows @` that, of which the latest is kept."""
        if self._by_cells is None or self._by_cells[0] is not rows:
            by_logs = sparse.diags_array(self.solution.conductivity)
            self._by_cells = rows, self.by_parameters(by_logs, rows)
        return self._by_cells[1]

    def by_parameters(self, derivative: Matrix, rows: Operator | None = None) -> Array:
        """(pairs, n) ∂h/∂x, given ∂σ/∂x; or `rows @` that."""
        height = rows.shape[0] if isinstance(rows, np.ndarray) else len(self.h)
        check_fits(self.model.mesh, 8 * 3 * height * derivative.shape[1])
        jacobian = self.solution.conductivity_jacobian(self._basis, derivative, rows=rows)
        jacobian *= self._sign
        return jacobian

    def along(self, change: Array | float) -> Array:
        """(pairs,) the change of h for a `change` of log σ."""
        dG = self.solution.conductance_change(change * self.solution.conductivity)
        return self._sign * transfer.pairs(self._basis.T @ dG @ self._basis)

    def energies(self, patterns: Array) -> Array:
        """(c, k) each cell's ∫ σ |∇u|², for the (m, k) `patterns` that the device imposes."""
        return self.solution.conductivity[:, None] * self.solution.energies(self._basis @ patterns)

    @cached_property
    def by_contacts(self) -> Array:
        """(pairs, m) ∂h/∂ log Z."""
        Z = self.solution.contact_impedance
        return self._sign * self.solution.contact_jacobian(self._basis) * Z

    def by_moves(self, velocities: Array, points: Array | None = None) -> Array:
        """(pairs, n) the shape derivative of h, as the b `points` move with (b, d, n) `velocities`.

        By default they are the points of the boundary.
        """
        mesh = self.model.mesh
        points = deformation.boundary_points(mesh) if points is None else points
        cells, changes = equivalent_tensors(mesh, self.solution.conductivity, points, velocities)
        J = self._sign * self.solution.tensor_jacobian(self._basis, cells, changes)
        columns = (points[:, None] * mesh.dimension + np.arange(mesh.dimension)).ravel()
        stretch = deformation.electrode_stretch(mesh)[:, columns]
        return J - self.by_contacts @ (stretch @ velocities.reshape(len(columns), -1))

    def level(self, departure: Array | None = None) -> Component:
        """A factor on the whole conductivity. `departure` is (c,) log σ here, less the prior's."""
        moved = None if departure is None else self.along(departure)
        return Component(self.along(1.0)[:, None], moved=moved)

    def field(
        self, system: System, field: SmoothField, coefficients: Array
    ) -> dict[str, Component]:
        """Each scale of a smooth background, whose ξ is at `coefficients`."""
        J, components = self.by_cells(system.T) @ field.modes, dict[str, Component]()
        for name, spectrum in field.spectra.items():
            kept = spectrum > 1e-10 * spectrum.max()
            moved = None if components else J @ coefficients
            components[name] = RowComponent(J[:, kept] * np.sqrt(spectrum[kept]), _FIELD, moved)
        return components

    def contacts(self) -> dict[str, Component]:
        """Each log Z about the model's, and their common level."""
        J = self.by_contacts
        moved = J @ np.log(self.solution.contact_impedance / self.model.contact_impedance)
        return {
            "contacts": Component(J - J.mean(axis=1, keepdims=True), (1e-6, 0.05, 4.0), moved),
            "contact level": Component(COMMON_SPREAD * J.sum(axis=1, keepdims=True)),
        }

    def model_errors(self, data: Measurements) -> dict[str, Component]:
        """The errors of the geometry, the mesh and the device, each as a fraction of what it moves.

        - "series" is a resistance in each lead, and "gains" a factor on the lead.
        - "channels" are the gains of all channels and patterns; "faulty_channels", of a few.
        - "outline" is a bend of the boundary, and "places" are the electrodes' positions and sizes.
        - "neighbours" is an error of the conductance between electrodes that lie close, up to
          what coarse cells in their gap can give.
        - "electrodes" is any error that involves one of a few of them.
        - "overload" is an amplifier that compresses the largest values of the `data`.
        """
        mesh, G, H = self.model.mesh, self.solution.conductance, self._transfer
        first, second = transfer.upper(len(G))
        leads = np.eye(len(G)) - 1 / len(G)
        mutual = transfer.pairs(G) ** 2 / -transfer.pairs(G).min()
        close = mutual > 1e-3 * mutual.max()
        through, across = self._basis @ G, transfer.differences(self._basis)[:, close]
        return {
            "series": Component(_outer_pairs(through / G.diagonal() ** 0.5), RELATIVE),
            "gains": Component(leads[first] * H[second] + leads[second] * H[first], RELATIVE),
            "channels": Gains(0.03**2),
            "faulty_channels": FaultyGains(0.1**2),
            "outline": Component(self.by_moves(small_bends(mesh)), (1e-14, 1e-8, 1.0)),
            "places": Component(self.by_moves(deformation.shifts(mesh)), RELATIVE),
            "neighbours": Component(
                _outer_pairs(across * mutual[close] ** 0.5), (*RELATIVE[:2], 0.15**2)
            ),
            "electrodes": Electrodes(H),
            "overload": overload(data, G),
        }


def _outer_pairs(columns: Array) -> Array:
    """(pairs, q) those of a aᵀ, for each of the (m, q) `columns` a."""
    return np.concatenate([row * columns[index + 1 :] for index, row in enumerate(columns)])


def root_of(covariance: Array) -> Array:
    """F with F Fᵀ = `covariance`, and as many columns as that has rank."""
    root, order, rank, _ = linalg.lapack.dpstrf(covariance)
    return np.triu(root[:rank])[:, np.argsort(order)].T
