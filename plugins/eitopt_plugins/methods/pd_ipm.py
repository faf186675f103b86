"""Total variation by the primal-dual interior-point method."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from eitopt import Measurements, Mesh, Result
from eitopt.plugin import Array, Cholesky, positive, whole
from eitopt_plugins.methods.baseline import Tank
from eitopt_plugins.priors.jumps import differences

_CENTRING = 0.1, 0.002  # the first and the last jump of ln σ over which the penalty is rounded
_FIRST_WEIGHT = 100.0
_SETTLED = 0.01  # the change of the image, over its size, at which the steps end


@dataclass(frozen=True)
class PdIpm:
    """Total variation of ln σ, by the primal-dual interior-point method.

    It minimizes |r(x)|² + weight Σ area |jump of x| over the facets, with a dual variable for each
    jump's sign, as in Borsic, Graham, Adler and Lionheart, IEEE TMI 29, 2010.

    Attributes:
        weight: By default each step sets it to twice the number of unknowns that the data
            determine, over the total variation. That is where the evidence is about greatest.
        max_iterations: The most Newton steps.
    """

    weight: float | None = None
    max_iterations: int = 20

    def __post_init__(self) -> None:
        whole(self.max_iterations, "max_iterations")
        if self.weight is not None:
            positive(self.weight, "weight")

    def __call__(
        self, mesh: Mesh, measurements: Measurements, reference: Measurements | None = None
    ) -> Result:
        tank, solver, weight = Tank(mesh, measurements, reference), Cholesky(), self.weight
        mesh, L = tank.mesh, differences(tank.mesh)[0]
        areas = mesh.interfaces[1] * mesh.size / mesh.volumes.sum()
        level = sparse.diags_array(mesh.volumes / mesh.volumes.sum())  # which the jumps leave free
        x, dual, weight = np.zeros(len(mesh.cells)), np.zeros(len(areas)), weight or _FIRST_WEIGHT
        for count in range(self.max_iterations):
            centring = max(_CENTRING[0] / 2**count, _CENTRING[1])
            r, J, jumps = tank.residuals(x), tank.jacobian(x), L @ x
            sizes = np.hypot(jumps, centring)
            slack = (1 - dual * jumps / sizes) / sizes
            penalty = solver.factorized(weight * (L.T * (areas * slack)) @ L + level)
            gradient = 2 * r @ J + weight * (areas * jumps / sizes) @ L
            gram = penalty.gram(J)
            inverse, alone = np.linalg.inv(gram + np.eye(len(r)) / 2), penalty.solve(gradient)
            step = penalty.solve(inverse @ (J @ alone) @ J) - alone

            lengths = 1 / 2.0 ** np.arange(8) / max(np.abs(step).max() / 2, 1)
            before = r @ r + weight * areas @ sizes
            costs = (
                np.sum(tank.residuals(x + each * step) ** 2)
                + weight * areas @ np.hypot(L @ (x + each * step), centring)
                for each in lengths
            )
            step *= next((a for a, cost in zip(lengths, costs, strict=True) if cost < before), 0)
            x, dual = x + step, _feasible(dual, jumps / sizes + slack * (L @ step))
            if self.weight is None:
                determined = np.vdot(inverse, gram)
                noise = max(np.sum(tank.residuals(x) ** 2) / (len(r) - determined), 1)
                likeliest = 2 * noise * determined / (areas @ np.abs(L @ x) + 1e-6)
                weight = float(np.clip(likeliest, weight / 3, weight * 3))
            moved, size = mesh.volumes @ np.abs(step), mesh.volumes @ np.abs(x - np.median(x))
            if centring == _CENTRING[1] and moved <= _SETTLED * size:
                break
        return tank.result("pd-ipm", x, {"weight": weight, "iterations": count + 1})


def _feasible(dual: Array, target: Array) -> Array:
    """Move each dual variable toward its `target`, but keep it inside the interval from -1 to 1."""
    return np.clip(target, dual - 0.99 * (1 + dual), dual + 0.99 * (1 - dual))
