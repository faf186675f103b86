"""The model about one body, and the covariance components that its derivatives give."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from eitopt.arrays import Array, Matrix
from eitopt.forward.factorization import Cholesky
from eitopt.forward.model import Model, check_fits, solve_forward
from eitopt.forward.solution import Solution
from eitopt.geometry import deformation
from eitopt.inference.components import RELATIVE, Component, Electrodes, FaultyGains, Gains
from eitopt.inference.field import SmoothField
from eitopt.inference.shape import equivalent_tensors, small_bends
from eitopt.measurements import transfer
from eitopt.optimize import parts, unknowns
from eitopt.optimize.regularizer import Regularizer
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

    @cached_property
    def by_cells(self) -> Array:
        """(pairs, c) ∂h/∂ log σ."""
        return self._by_conductivity(sparse.diags_array(self.solution.conductivity))

    @cached_property
    def by_contacts(self) -> Array:
        """(pairs, m) ∂h/∂ log Z."""
        Z = self.solution.contact_impedance
        return self._sign * self.solution.contact_jacobian(self._basis) * Z

    def by_points(self, points: Array) -> Array:
        """(pairs, len(points)·d) the shape derivative: of h as some of the mesh's points move."""
        mesh = self.model.mesh
        J = self._by_conductivity(equivalent_tensors(mesh, self.solution.conductivity, points))
        columns = (points[:, None] * mesh.dimension + np.arange(mesh.dimension)).ravel()
        return J - self.by_contacts @ deformation.electrode_stretch(mesh)[:, columns]

    @cached_property
    def by_boundary(self) -> Array:
        """`by_points` of the boundary's points."""
        return self.by_points(deformation.boundary_points(self.model.mesh))

    def level(self, departure: Array | None = None) -> Component:
        """A factor on the whole conductivity. `departure` is (c,) log σ here, less the prior's."""
        moved = 0.0 if departure is None else self.by_cells @ departure
        return Component(self.by_cells.sum(axis=1, keepdims=True), moved=moved)

    def image(self, regularizer: Regularizer, image: Array, background: float) -> Component:
        """Any image about the background, under the Gaussian majorizer of the penalty here."""
        space = unknowns.search_space(self.model.mesh, image, None)
        mapping = unknowns.conductivity_map(parts.parameterization("p0"), space)
        x, J = mapping.start, self.by_cells
        precision = regularizer.bind(space, mapping).curvature(x) / 2
        precision += sparse.diags_array(0.01 * np.asarray(mapping.scale) ** -2.0)  # of its level
        factor = root_of(J @ Cholesky().solve(precision, J.T))
        return Component(factor, (1e-4, 0.05, 1.0), J @ (x - np.log(background)))

    def field(self, field: SmoothField, coefficients: Array) -> dict[str, Component]:
        """Each scale of a smooth background, whose ξ is at `coefficients`."""
        J, components = self.by_cells @ field.modes, dict[str, Component]()
        for name, spectrum in field.spectra.items():
            kept = spectrum > 1e-10 * spectrum.max()
            moved = 0.0 if components else J @ coefficients
            components[name] = Component(J[:, kept] * np.sqrt(spectrum[kept]), _FIELD, moved)
        return components

    def contacts(self) -> dict[str, Component]:
        """Each log Z about the model's, and their common level."""
        J = self.by_contacts
        moved = J @ np.log(self.solution.contact_impedance / self.model.contact_impedance)
        return {
            "contacts": Component(J - J.mean(axis=1, keepdims=True), (1e-6, 0.05, 4.0), moved),
            "contact level": Component(COMMON_SPREAD * J.sum(axis=1, keepdims=True)),
        }

    def model_errors(self) -> dict[str, Component]:
        """The errors of the geometry, the mesh and the device, each as a fraction of what it moves.

        - "series" is a resistance in each lead, and "gains" a factor on the lead.
        - "channels" are the gains of all channels and patterns; "faulty_channels", of a few.
        - "outline" is a bend of the boundary, and "places" are the electrodes' positions and sizes.
        - "neighbours" is an error of the conductance between electrodes that lie close, up to
          what coarse cells in their gap can give.
        - "electrodes" is any error that involves one of a few of them.
        """
        mesh, G, H = self.model.mesh, self.solution.conductance, self._transfer
        first, second = transfer.upper(len(G))
        leads = np.eye(len(G)) - 1 / len(G)
        mutual = transfer.pairs(G) ** 2 / -transfer.pairs(G).min()
        close = mutual > 1e-3 * mutual.max()
        through, across = self._basis @ G, transfer.differences(self._basis)[:, close]
        J, bends = self.by_boundary, small_bends(mesh)
        return {
            "series": Component(through[first] * through[second] / G.diagonal(), RELATIVE),
            "gains": Component(leads[first] * H[second] + leads[second] * H[first], RELATIVE),
            "channels": Gains(0.03**2),
            "faulty_channels": FaultyGains(0.1**2),
            "outline": Component(J @ bends.reshape(J.shape[1], -1), (1e-14, 1e-8, 1.0)),
            "places": Component(J @ deformation.shifts(mesh).reshape(J.shape[1], -1), RELATIVE),
            "neighbours": Component(
                across[first] * across[second] * mutual[close], (*RELATIVE[:2], 0.15**2)
            ),
            "electrodes": Electrodes(H),
        }

    def _by_conductivity(self, derivative: Matrix) -> Array:
        check_fits(self.model.mesh, 8 * 3 * len(self.h) * derivative.shape[1])
        jacobian = self.solution.conductivity_jacobian(self._basis, derivative)
        jacobian *= self._sign
        return jacobian


def root_of(covariance: Array) -> Array:
    """F with F Fᵀ = `covariance`, and as many columns as that has rank."""
    root, order, rank, _ = linalg.lapack.dpstrf(covariance)
    return np.triu(root[:rank])[:, np.argsort(order)].T
