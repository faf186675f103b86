"""Run an optimizer on a problem."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from eitopt import registry
from eitopt.errors import EitError, warn
from eitopt.forward.factorization import library_for
from eitopt.optimize import optimality
from eitopt.optimize.composition import Composition
from eitopt.optimize.constraints import Constraint, Constraints
from eitopt.optimize.maps import Parameterization
from eitopt.optimize.monitor import Clock, Monitor, Rules, Stop
from eitopt.optimize.objective import Objective
from eitopt.optimize.optimizer import Optimizer
from eitopt.optimize.regularizer import Regularizer
from eitopt.optimize.result import Iteration, Result, Status, body_fields
from eitopt.problems.control import Control, filled, further_blocks
from eitopt.problems.problem import Problem, check_problem, frequencies_of, has_complex_data
from eitopt.threads import one_thread


@one_thread()
def solve(
    problem: Problem,
    parameterization: str | Parameterization = "p0",
    optimizer: str | Optimizer = "lbfgsb",
    *,
    regularizer: str | Regularizer | Sequence[str | Regularizer] | None = None,
    constraints: Constraint | Sequence[Constraint] = (),
    initial: Any = None,
    bounds: tuple[float, float] | None = None,
    stop_at_noise: bool = False,
    progress: Callable[[Iteration], None] | None = None,
) -> Result:
    """Minimize a problem's cost. Ctrl-C ends the run and returns the best point so far.

    Args:
        problem: What to minimize.
        parameterization: How a vector gives the conductivity: a name or a configured object.
        optimizer: Likewise.
        regularizer: Likewise; or a list of them, which add; or None.
        constraints: On the unknowns. A result that does not meet them comes with a warning.
        initial: A `Control`, a conductivity or a `Result`. What it leaves out starts from the
            best uniform conductivity, the measured voltages and the model's contacts.
        bounds: (μ, R) in S/m. By default a factor of 1,000 below and above the start.
        stop_at_noise: Whether to stop once the cost is no more than the data's noise explains.
        progress: Called with each line of the history as it is made.
    """
    given = regularizer, constraints, initial, bounds, stop_at_noise, progress
    return solution_of(problem, parameterization, optimizer, *given, probed=True)


def solution_of(
    problem: Problem,
    parameterization: str | Parameterization,
    optimizer: str | Optimizer,
    regularizer: Any = None,
    constraints: Any = (),
    initial: Any = None,
    bounds: tuple[float, float] | None = None,
    stop_at_noise: bool = False,
    progress: Callable[[Iteration], None] | None = None,
    probed: bool = False,
) -> Result:
    """Do what `solve` does. The end is checked to be a minimum only if it is `probed`."""
    optimizer = registry.resolve(Optimizer, optimizer)
    check_problem(problem)
    clock = Clock()
    composition = Composition(problem, parameterization, regularizer, initial, bounds)
    if stop_at_noise and problem.noise_cost is None:
        raise EitError("to stop at the noise, give the problem or its measurements a noise")
    limits = Constraints(composition, constraints)
    _check_suitable(optimizer, composition, limits)
    target = problem.noise_cost if stop_at_noise else None
    rules = Rules(optimizer.max_iterations, optimizer.tolerance, optimizer.restart, target)
    monitor = Monitor(composition, rules, clock, progress)
    if optimizer.max_iterations:
        composition.warm_start()
    objective = Objective(composition, limits, monitor)
    first = monitor.best

    projects = any(block.project for block in composition.maps.values())
    status, message = _minimize(optimizer, objective, monitor, projects, probed)

    if optimizer.max_iterations and monitor.last and monitor.last.violation:
        objective.cost(optimality.restored(objective, monitor.last.scaled))
    best, history = monitor.best, monitor.history
    gradient = objective.gradient(best.scaled)
    step = optimality.projected_step(objective, best.scaled, gradient)
    if best is not first and best.objective != history[-1].objective:
        history = [*history[: max(len(history) - 1, 1)], clock.line(best.cost, best.objective)]
    fields = _fields(composition, best.x)
    faults = ["the constraints are not met"] * bool(best.violation)
    if limits.general and status is not Status.INTERRUPTED:
        faults += filter(None, [optimality.constraint_objection(objective, best.scaled)])
    if faults:
        message = "; ".join(filter(None, [*faults, message]))
        status = Status.STALLED if status is Status.CONVERGED else status
        fields["warnings"] = (*fields.get("warnings", ()), message)
        warn(message)
    elif probed and status in (Status.CONVERGED, Status.STALLED):
        gain = first.objective - best.objective
        moved = bool(first.violation or gain > optimizer.tolerance * abs(first.objective))
        if why := optimality.objection(
            objective, best.scaled, gradient, step, rules.tolerance, moved
        ):
            status, message = Status.STALLED, "; ".join(filter(None, [message, why]))
    composition.move_to(best.x)
    return Result(
        composition=composition,
        cost=best.cost,
        history=tuple(history),
        status=status,
        message=message,
        optimality=float(np.linalg.norm(step)),
        settings=composition.settings
        | {
            "optimizer": registry.settings_of("optimizer", optimizer),
            "back_ends": {
                "factorization": library_for(has_complex_data(problem)).name,
                "optimizer": optimizer.back_end(),
            },
        },
        **fields,
    )


def _minimize(
    optimizer: Optimizer, objective: Objective, monitor: Monitor, projects: bool, probed: bool
) -> tuple[Status, str]:
    """Run the optimizer, and again from the best point where that is asked for or may help.

    An optimizer that knows no projection can come to rest outside the admissible set, where the
    objective is flat toward it; and one poor step can pass for convergence. So for as long as it
    gains, it restarts under a projection, and where steepest descent would gain much more.
    """
    while True:
        before, ending = monitor.best, (Status.CONVERGED, "")
        try:
            if monitor.last is None:
                objective.report(objective.start)
            if reason := optimizer.minimize(objective):
                ending = Status.STALLED, str(reason)
        except Stop as stop:
            if stop.status is None:
                continue
            if stop.status is not Status.CONVERGED:
                return stop.status, ""
        except KeyboardInterrupt:
            return Status.INTERRUPTED, ""
        gain = before.objective - monitor.best.objective
        if gain <= optimizer.tolerance * abs(before.objective):
            return ending
        if len(monitor.history) > optimizer.max_iterations:
            return ending
        if not projects and (
            ending[1] or not probed or not optimality.can_descend(objective, optimizer.tolerance)
        ):
            return ending


def _fields(composition: Composition, x: Any) -> dict[str, Any]:
    """Give the fields in which a result describes the body at x."""
    problem, control, mapping = composition.problem, composition.control(x), composition.mapping
    parameters = x[composition.parameters]
    contacts = filled(
        control, Control(None, None, problem.model.contact_impedance)
    ).contact_impedance
    return dict(
        mesh=problem.model.mesh,
        measurements=problem.measurements,
        **body_fields(np.array(control.conductivity), frequencies_of(problem)),
        voltages=problem.voltages_at(control),
        contact_impedance=np.full(len(problem.model.mesh.electrodes), np.atleast_2d(contacts)[0]),
        parameters=parameters,
        blocks={
            n: np.array(v) for n, v in further_blocks(control).items() if n in problem.unknowns
        },
        **(mapping.describe(parameters) if mapping and mapping.describe else {}),
    )


def _check_suitable(optimizer: Optimizer, composition: Composition, limits: Constraints) -> None:
    start = composition.stacked("start")
    size, squares = len(start), composition.is_least_squares(start)

    def objection(candidate: Any) -> str | None:
        general = getattr(candidate, "handles_nonlinear_constraints", False)
        if limits.general and not general:
            return "takes no constraints from `solve`, and this run has some"
        if len(limits.lower) and not (general or getattr(candidate, "handles_constraints", False)):
            return "takes no linear constraints, and this parameterization has some"
        if not squares and getattr(candidate, "needs_residuals", False) is True:
            name = composition.settings["problem"]
            return f"needs a sum of squared residuals, which the cost of {name} is not"
        if size > (most := getattr(candidate, "max_unknowns", None) or size):
            return f"is too slow past {most:,} unknowns, and this run has {size:,}"
        return None

    if reason := objection(optimizer):
        known = sorted(registry.plugins()["optimizer"].items())
        suited = [(name, each) for name, each in known if not objection(each)]
        others = [name for name, each in suited if not registry.why_unavailable(each)]
        others = others or [f"{name} (not installed)" for name, _ in suited]
        raise EitError(
            f"the optimizer {registry.name_of('optimizer', optimizer)!r} {reason}. Use "
            + ", ".join(others)
            + "; or another parameterization, such as pca"
            * (size > (optimizer.max_unknowns or size))
        )
