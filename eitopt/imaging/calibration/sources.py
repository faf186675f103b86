"""What can move the data away from a model's, each as a covariance of h = pairs(H)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from eitopt.arrays import Array, Matrix
from eitopt.forward.factorization import Cholesky
from eitopt.forward.model import Model, check_fits, solve_forward
from eitopt.forward.solution import Solution
from eitopt.measurements import transfer
from eitopt.optimize import registry, unknowns
from eitopt.optimize.parts import Regularizer
from eitopt.problems.fit import COMMON_SPREAD
from eitopt.problems.problem import Control

RANGES = {
    "image": (1e-5, 10.0),
    "contacts": (1e-6, 4.0),
    "series": (1e-12, 1.0),
    "neighbours": (1e-12, 1.0),
    "mutual": (1e-12, 1.0),
}
"""Within which the sources' variances are estimated."""

START = {"image": 0.05, "contacts": 0.05, "series": 1e-6, "neighbours": 1e-6, "mutual": 1e-6}


@dataclass(frozen=True, eq=False)
class Source:
    """Something uncertain: its covariance, and how far a linearization has moved it already."""

    covariance: Array
    moved: Array | float = 0.0


class Linearization:
    """h at one control, and its derivatives there."""

    def __init__(self, model: Model, control: Control, drive: str) -> None:
        self.model = model
        self.solution: Solution = solve_forward(
            model, control.conductivity, control.contact_impedance
        )
        H = transfer.transfer_matrix(self.solution.conductance, drive)
        self.h = transfer.pairs(H)
        self._basis: Array = H if drive == "current" else np.eye(len(H))
        self._sign = -1 if drive == "current" else 1  # d(G⁺) = -G⁺ dG G⁺

    def by_conductivity(self, derivative: Matrix) -> Array:
        """(pairs, n) ∂h/∂x, given ∂A/∂x."""
        check_fits(self.model.mesh, 8 * 3 * len(self.h) * derivative.shape[1])
        jacobian = self.solution.conductivity_jacobian(self._basis, derivative)
        jacobian *= self._sign
        return jacobian

    def image(self, regularizer: Regularizer, background: float) -> Source:
        """Any image about the background, under the Gaussian that is tangent to the penalty."""
        space = unknowns.search_space(self.model.mesh, self.solution.conductivity, None)
        mapping = unknowns.conductivity_map(registry.parameterization("p0"), space)
        x = mapping.start
        precision = regularizer.bind(space, mapping).curvature(x) / 2
        precision += sparse.diags_array(0.01 * np.asarray(mapping.scale) ** -2.0)  # of its level
        J = self.by_conductivity(mapping.derivative(x))
        covariance = J @ Cholesky().solve(sparse.tril(precision), J.T)
        return Source((covariance + covariance.T) / 2, J @ (x - np.log(background)))

    def contacts(self) -> dict[str, Source]:
        """Each log Z about the model's, and their common level."""
        Z = self.solution.contact_impedance
        J = self._sign * self.solution.contact_jacobian(self._basis) * Z
        each, common = J - J.mean(axis=1, keepdims=True), COMMON_SPREAD * J.sum(axis=1)
        return {
            "contacts": Source(each @ each.T, J @ np.log(Z / self.model.contact_impedance)),
            "contact level": Source(np.outer(common, common)),
        }

    def model_errors(self) -> dict[str, Source]:
        """The errors of meshes, electrodes and leads, as shares of the conductances in G.

        "series" is a resistance in each lead. "mutual" is an error of the conductance between
        any two electrodes, and "neighbours" one that spares all but the nearest.
        """
        G = self.solution.conductance
        first, second = np.triu_indices(len(G), 1)
        through, across = self._basis @ G, transfer.differences(self._basis)
        mutual = across[first] * across[second] * transfer.pairs(G)
        factors = {
            "series": through[first] * through[second] / G.diagonal(),
            "neighbours": mutual * transfer.pairs(G) / transfer.pairs(G).min(),
            "mutual": mutual,
        }
        return {name: Source(F @ F.T) for name, F in factors.items()}
