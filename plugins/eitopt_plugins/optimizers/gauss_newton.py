"""Damped Gauss-Newton with bounds."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from eitopt.plugin import Array, Cholesky, Matrix, Objective, Optimizer, positive


@dataclass(frozen=True, kw_only=True)
class GaussNewton(Optimizer):
    """Gauss-Newton steps on the unknowns that no bound holds, damped as by Levenberg-Marquardt.

    It fits the data closely in few iterations: give it a regularizer, or stop at the noise.

    Attributes:
        damping: At the start, relative to the Hessian's largest eigenvalue. Lower it for a
            start nearby.
    """

    max_iterations: int = 50
    damping: float = 1e-3
    needs_residuals = True

    def __post_init__(self) -> None:
        super().__post_init__()
        positive(self.damping, "damping")

    def minimize(self, objective: Objective) -> str | None:
        x, damping = objective.start, self.damping
        cost = objective.cost(x)
        while True:
            gradient = objective.gradient(x)
            held = np.where(gradient > 0, x <= objective.lower, x >= objective.upper)
            free = np.flatnonzero(~held)
            if not gradient[free].any():
                return None
            J, C = objective.jacobian(x), objective.curvature(x)
            if held.any():
                J, C = J[:, free], C[free][:, free]
            step = np.zeros(len(x))
            while True:
                try:
                    step[free] = _newton_step(J, C, gradient[free], damping)
                    if (np.abs(step) > objective.reach).any() and damping < 1e7:
                        damping *= 4
                        continue
                    trial, length = _search(objective, x, step, cost)
                except np.linalg.LinAlgError:
                    trial = None
                if trial is not None:
                    break
                if (damping := damping * 100) > 1e8:
                    slope = np.abs(objective.project(x - gradient) - x).max()
                    stationary = slope**2 < 1e-9 * cost
                    return None if stationary or cost < 1e-20 else "no step lowers the cost"
            damping = max(damping * (0.1 if length >= 1 else 2 / length), 1e-14)
            x, cost = trial, objective.cost(trial)
            objective.report(x)


def _search(objective: Objective, x: Array, step: Array, cost: float) -> tuple[Array | None, float]:
    """A point along the projected step with a lower cost, and how far along it is."""
    for length in 1.0, 0.4, 0.1:
        trial = objective.project(x + length * step)
        if objective.cost(trial) < cost:
            return trial, length
    return None, 0.0


def _newton_step(J: Array, C: Matrix, gradient: Array, damping: float) -> Array:
    """-(2 JᵀJ + C + damping)⁻¹ gradient, solved among the unknowns or the data, the fewer."""
    rows, size = J.shape
    if size <= 1.5 * rows or C.nnz > size**2 / 4:
        hessian = 2 * J.T @ J + C.toarray() + damping * np.eye(size)
        return -linalg.cho_solve(linalg.cho_factor(hessian, check_finite=False), gradient)
    prior = C + damping * sparse.eye_array(size)
    spread = Cholesky().solve(prior, np.vstack([J, gradient]).T)
    projected = J @ spread
    data = linalg.cho_factor(projected[:, :-1] + np.eye(rows) / 2, check_finite=False)
    return spread @ np.append(linalg.cho_solve(data, projected[:, -1]), -1)
