"""The model about one control, and the covariance components that its derivatives give."""

import numpy as np
from scipy import linalg, sparse

from eitopt.arrays import Array, Matrix
from eitopt.forward.factorization import Cholesky
from eitopt.forward.model import Model, check_fits, solve_forward
from eitopt.forward.solution import Solution
from eitopt.inference.components import RELATIVE, Component, Electrodes
from eitopt.inference.placement import displacements
from eitopt.measurements import transfer
from eitopt.optimize import parts, unknowns
from eitopt.optimize.regularizer import Regularizer
from eitopt.problems.control import Control
from eitopt.problems.fit import COMMON_SPREAD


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

    def by_conductivity(self, derivative: Matrix) -> Array:
        """(pairs, n) ∂h/∂x, given ∂A/∂x."""
        check_fits(self.model.mesh, 8 * 3 * len(self.h) * derivative.shape[1])
        jacobian = self.solution.conductivity_jacobian(self._basis, derivative)
        jacobian *= self._sign
        return jacobian

    def image(self, regularizer: Regularizer, background: float) -> Component:
        """Any image about the background, under the Gaussian that majorizes the penalty."""
        space = unknowns.search_space(self.model.mesh, self.solution.conductivity, None)
        mapping = unknowns.conductivity_map(parts.parameterization("p0"), space)
        x = mapping.start
        precision = regularizer.bind(space, mapping).curvature(x) / 2
        precision += sparse.diags_array(0.01 * np.asarray(mapping.scale) ** -2.0)  # of its level
        J = self.by_conductivity(mapping.derivative(x))
        covariance = J @ Cholesky().solve(precision, J.T)
        root, order, rank, _ = linalg.lapack.dpstrf(covariance)
        factor = np.triu(root[:rank])[:, np.argsort(order)].T
        return Component(factor, (1e-4, 0.05, 1.0), J @ (x - np.log(background)))

    def contacts(self) -> dict[str, Component]:
        """Each log Z about the model's, and their common level."""
        Z = self.solution.contact_impedance
        J = self._sign * self.solution.contact_jacobian(self._basis) * Z
        moved = J @ np.log(Z / self.model.contact_impedance)
        return {
            "contacts": Component(J - J.mean(axis=1, keepdims=True), (1e-6, 0.05, 4.0), moved),
            "contact level": Component(COMMON_SPREAD * J.sum(axis=1, keepdims=True)),
        }

    def model_errors(self) -> dict[str, Component]:
        """The errors of meshes, electrodes and leads, each as a fraction of what it disturbs.

        "series" is a resistance in each lead, and "gains" a factor on it. "places" are the
        electrodes' positions and sizes. "neighbours" is an error of the conductance between
        electrodes that lie close. "electrodes" is any error that involves one of a few of them.
        """
        G, H = self.solution.conductance, self._transfer
        first, second = transfer.upper(len(G))
        leads = np.eye(len(G)) - 1 / len(G)
        mutual = transfer.pairs(G) ** 2 / -transfer.pairs(G).min()
        close = mutual > 1e-3 * mutual.max()
        through, across = self._basis @ G, transfer.differences(self._basis)[:, close]
        moved = displacements(self.model.mesh, self.solution.conductivity)
        return {
            "series": Component(through[first] * through[second] / G.diagonal(), RELATIVE),
            "gains": Component(leads[first] * H[second] + leads[second] * H[first], RELATIVE),
            "places": Component(self.by_conductivity(moved), RELATIVE),
            "neighbours": Component(across[first] * across[second] * mutual[close], RELATIVE),
            "electrodes": Electrodes(H),
        }
