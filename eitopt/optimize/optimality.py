"""How near to a minimum a run has ended, whatever its optimizer says."""

from enum import StrEnum

import numpy as np
from scipy import optimize

from eitopt.arrays import Array
from eitopt.optimize.objective import Objective

_PROBE = 1e-4  # the length, in the optimizer's units, of a step that tests the gradient
_FLAT = 1e-4  # a shorter projected gradient is too small to be tested by differences
_TESTED = 8  # constraints at most, as each may take a solve
_MAX_MULTIPLIER = 1e4  # it binds only where the linearized constraints contradict each other


class Objection(StrEnum):
    """Why the end of a run is no minimum."""

    NO_PROGRESS = "the optimizer made no progress, though the gradient is large"
    WRONG_GRADIENT = (
        "the cost does not fall along its gradient: check the derivatives with kappa_test"
    )


def projected_step(objective: Objective, x: Array, gradient: Array) -> Array:
    """Project minus the gradient on the admissible set and on the linearized constraints.

    It is zero exactly where the Karush-Kuhn-Tucker conditions hold. The multipliers solve the dual.
    """
    general = objective.all_constraints
    if not len(general.lb):
        return objective.project(x - gradient) - x
    values, A = general.fun(x), general.jac(x)
    slack = np.concatenate([general.ub - values, values - general.lb])
    A, slack = np.vstack([A, -A])[np.isfinite(slack)], slack[np.isfinite(slack)]
    size = max(np.linalg.norm(gradient), -slack.min(initial=0), 1e-300)

    def step(multipliers: Array) -> Array:
        return objective.project(x - gradient - size * multipliers @ A) - x

    def negative_dual(multipliers: Array) -> tuple[float, Array]:
        d = step(multipliers) / size
        excess = A @ d - slack / size
        return -(d @ (d / 2 + gradient / size) + multipliers @ excess), -excess

    if not len(slack):
        return step(slack)
    options = {"ftol": 0, "gtol": 1e-10, "maxiter": 200}
    bounds = optimize.Bounds(0, _MAX_MULTIPLIER)
    return step(
        optimize.minimize(negative_dual, 0 * slack, jac=True, bounds=bounds, options=options).x
    )


def restored(objective: Objective, x: Array) -> Array:
    """Find a point near x that meets the constraints, if Newton's shortest steps lead to one.

    SQP and interior-point methods reach nonlinear constraints only in the limit, so without this a
    run that is cut short would have no feasible point but its start.
    """
    general, before = objective.all_constraints, np.inf
    for _ in range(12):
        values = general.fun(x)
        violation = np.max([general.lb - values, values - general.ub])
        if not 1e-11 < violation < before:
            break
        step, before = projected_step(objective, x, np.zeros(len(x))), violation
        x = objective.project(x + step / max(np.linalg.norm(step), 1))
    return x


def objection(
    objective: Objective, x: Array, gradient: Array, step: Array, tolerance: float, moved: bool
) -> Objection | None:
    """Why x is no minimum, from a parabola through three costs along the projected `step`."""
    length, cost = np.linalg.norm(step), objective.cost(x)
    worthwhile = 10 * tolerance * abs(cost)
    if _is_flat(gradient, step, worthwhile):
        wrong = _falls_unforeseen(objective, x, gradient, worthwhile)
        return Objection.WRONG_GRADIENT if wrong else None
    t = min(_PROBE / length, 0.5)
    near, far = (objective.cost(x + each * step) - cost for each in (t, 2 * t))
    slope, hessian = (4 * near - far) / (2 * t), (far - 2 * near) / t**2
    if slope > 0.1 * (gradient @ step):
        return Objection.WRONG_GRADIENT
    if not moved and slope**2 > 2 * hessian * worthwhile:
        return Objection.NO_PROGRESS
    return None


def _is_flat(gradient: Array, step: Array, worthwhile: float) -> bool:
    return bool(step @ step < max(_FLAT**2, worthwhile) or gradient @ step >= 0)


def _falls_unforeseen(objective: Objective, x: Array, gradient: Array, worthwhile: float) -> bool:
    """Tell whether the cost falls along a random line on which the gradient says it is flat."""
    direction = np.random.default_rng(0).standard_normal(len(x))
    direction *= _PROBE / np.linalg.norm(direction)
    steps = [projected_step(objective, x, side * direction) for side in (-1, 1)]
    cost = objective.cost(x)
    falls = [cost - objective.cost(x + each) - 10 * abs(gradient @ each) for each in steps]
    return bool(np.max(falls) > _PROBE * max(_FLAT, np.sqrt(worthwhile / len(x))))


def can_descend(objective: Objective, tolerance: float) -> bool:
    """Tell whether steepest descent from the best point would gain far more than `tolerance`."""
    x = objective.start
    step = projected_step(objective, x, gradient := objective.gradient(x))
    if _is_flat(gradient, step, 10 * tolerance * abs(objective.cost(x))):
        return False
    return objection(objective, x, gradient, step, tolerance, moved=False) is Objection.NO_PROGRESS


def constraint_objection(objective: Objective, x: Array) -> str | None:
    """Object if a constraint fails to rise along its own gradient, within the bounds."""
    general = objective.all_constraints
    values, rows = general.fun(x), general.jac(x)
    for index in np.random.default_rng(0).permutation(len(rows))[:_TESTED]:
        row = rows[index]
        step = objective.project(x + _PROBE * row / max(np.linalg.norm(row), 1e-300)) - x
        expected, change = row @ step, general.fun(x + step)[index] - values[index]
        if expected > _FLAT * _PROBE and abs(change / expected - 1) > 0.5:
            return "a constraint does not change as its gradient says: check that gradient"
    return None
