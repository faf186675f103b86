"""Damped Gauss-Newton with bounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from eitopt.plugin import Array, Cholesky, Matrix, Objective, Optimizer, positive

# A Jacobian serves the next step too if it mispredicted less than this fraction of the last one's
# gain, and that gain was less than this fraction of the residuals.
_LINEAR, _NEAR = 0.3, 0.2


@dataclass(frozen=True, kw_only=True)
class GaussNewton(Optimizer):
    """Gauss-Newton steps on the unknowns that no bound holds, damped as by Levenberg-Marquardt.

    It fits the data closely in few iterations: give it a regularizer, or stop at the noise. Near
    the minimum a Jacobian is kept for as long as it predicts the residuals (the chord method).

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
        x, damping, solver = objective.start, self.damping, Cholesky()
        cost, residuals = objective.cost(x), objective.residuals(x)
        J: Any = None
        while True:
            gradient = objective.gradient(x)
            held = np.where(gradient > 0, x <= objective.lower, x >= objective.upper)
            if not gradient[~held].any():
                return None
            if fresh := J is None:
                J, last = objective.jacobian(x), None
            C = objective.curvature(x)
            while True:
                try:
                    step = _newton_step(J, C, gradient, held, damping, solver)
                    if (np.abs(step) > objective.reach).any() and damping < 1e7:
                        damping *= 4
                        continue
                    if last is not None:
                        step = _extrapolated(objective, x, residuals, J, step, last)
                    trial, length = _search(objective, x, step, cost, thoroughly=fresh)
                except np.linalg.LinAlgError:
                    trial = None
                if trial is not None or not fresh:
                    break
                if (damping := damping * 100) > 1e8:
                    slope = np.abs(objective.project(x - gradient) - x).max()
                    stationary = slope**2 < 1e-9 * cost
                    return None if stationary or cost < 1e-20 else "no step lowers the cost"
            if trial is None:
                J = None
                continue
            damping = max(damping * (0.1 if length >= 1 else 2 / length), 1e-14)
            last, before = trial - x, cost
            expected = residuals + J @ last
            x, cost, residuals = trial, objective.cost(trial), objective.residuals(trial)
            gain, error = before - cost, np.sum((residuals - expected) ** 2)
            if length < 1 or not error / _LINEAR < gain < _NEAR * residuals @ residuals:
                J = None
            objective.report(x)


def _search(
    objective: Objective, x: Array, step: Array, cost: float, thoroughly: bool
) -> tuple[Array | None, float]:
    """Find a point along the projected step with a lower cost, and how far along it is."""
    for length in (1.0, 0.4, 0.1) if thoroughly else (1.0,):
        trial = objective.project(x + length * step)
        if objective.cost(trial) < cost:
            return trial, length
    return None, 0.0


def _extrapolated(
    objective: Objective, x: Array, residuals: Array, J: Array, step: Array, last: Array
) -> Array:
    """Find a better mixture of this `step` and the `last`, by linear residuals and true penalty.

    A penalty's Hessian may be a majorizer, as that of total variation is, and its steps too short.
    """
    steps = np.array([step, last])
    changes = steps @ J.T

    def model(weights: Array) -> float:
        trial = objective.project(x + weights @ steps)
        return np.sum((residuals + weights @ changes) ** 2) + objective.penalty(trial)

    best = np.array([1.0, 0.0])
    value = model(best)
    for move in (0.5, 0), (0, 0.25), (0.5, 0):
        while best.max() < 4 and (better := model(best + move)) < value:
            best, value = best + move, better
    return best @ steps


def _newton_step(
    J: Array, C: Matrix, gradient: Array, held: Array, damping: float, solver: Cholesky
) -> Array:
    """-(2 JᵀJ + C + damping)⁻¹ gradient, solved among the free unknowns or the data, the fewer."""
    step, free = np.zeros(len(held)), np.flatnonzero(~held)
    if held.any():
        J, C, gradient = J[:, free], C[free][:, free], gradient[free]
    rows, size = J.shape
    if size <= 1.5 * rows or C.nnz > size**2 / 4:
        hessian = 2 * J.T @ J + C.toarray() + damping * np.eye(size)
        step[free] = -linalg.cho_solve(linalg.cho_factor(hessian, check_finite=False), gradient)
        return step
    prior = solver.factorized(C + damping * sparse.eye_array(size))
    alone = prior.solve(gradient[:, None])[:, 0]
    data = linalg.cho_factor(prior.gram(J) + np.eye(rows) / 2, check_finite=False)
    step[free] = prior.solve((linalg.cho_solve(data, J @ alone) @ J - gradient)[:, None])[:, 0]
    return step
