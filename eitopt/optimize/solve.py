"""Run an optimizer on a problem."""

from collections.abc import Callable, Sequence
from itertools import count
from time import perf_counter
from typing import Any

import numpy as np

from eitopt.errors import EitError
from eitopt.forward.threads import one_thread
from eitopt.optimize import registry
from eitopt.optimize.composition import Composition
from eitopt.optimize.monitor import Monitor, Stop
from eitopt.optimize.objective import Objective
from eitopt.optimize.parts import Optimizer, Parameterization, Regularizer
from eitopt.optimize.result import Iteration, Result, Status
from eitopt.problems.problem import Problem


@one_thread()
def solve(
    problem: Problem,
    parameterization: str | Parameterization = "p0",
    optimizer: str | Optimizer = "lbfgsb",
    *,
    regularizer: str | Regularizer | Sequence[str | Regularizer] | None = None,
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
        initial: A `Control`, a conductivity or a `Result`. What it leaves out starts from the
            best uniform conductivity, the measured voltages and the model's contacts.
        bounds: (μ, R) in S/m. By default a factor of 1,000 below and above the start.
        stop_at_noise: Whether to stop once the cost is no more than the data's noise explains.
        progress: Called with each line of the history as it is made.
    """
    optimizer = registry.resolve("optimizer", optimizer)
    began = perf_counter(), problem.model.factorizations if isinstance(problem, Problem) else 0
    composition = Composition(problem, parameterization, regularizer, initial, bounds)
    if stop_at_noise and problem.noise_cost is None:
        raise EitError("to stop at the noise, give the problem or its measurements a noise")
    _check_suitable(optimizer, composition)
    target = problem.noise_cost if stop_at_noise else None
    monitor = Monitor(composition, optimizer, target, progress, began)
    start = composition.stacked("start")
    if optimizer.max_iterations and composition.settle_voltages():
        monitor.history.append(monitor.entry(start))
    objective = Objective(composition, monitor)

    status, message = _minimize(optimizer, objective)

    x, optimality = objective._outcome()
    last = monitor.entry(x)
    history = monitor.history
    if not history or last.objective != history[-1].objective:
        history = [*history[: max(len(history) - 1, 1)], last]
    control, mapping = composition.control(x), composition.maps.get("conductivity")
    parameters = x[composition.blocks["conductivity"]] if mapping else np.empty(0)
    return Result(
        mesh=problem.model.mesh,
        measurements=problem.measurements,
        conductivity=np.array(control.conductivity),
        voltages=problem.voltages_at(control),
        contact_impedance=np.array(control.contact_impedance),
        parameters=parameters,
        cost=last.cost,
        history=tuple(history),
        status=status,
        message=message,
        optimality=optimality,
        settings=composition.settings | {"optimizer": registry.settings_of("optimizer", optimizer)},
        **(mapping.describe(parameters) if mapping and mapping.describe else {}),
    )


def _minimize(optimizer: Optimizer, objective: Objective) -> tuple[Status, str]:
    for restarts in count():
        try:
            if not restarts:
                objective.report(objective.start)
            reason = optimizer.minimize(objective)
            return (Status.STALLED, str(reason)) if reason else (Status.CONVERGED, "")
        except Stop as stop:
            if stop.status:
                return stop.status, ""
        except KeyboardInterrupt:
            break
    return Status.INTERRUPTED, ""


def _check_suitable(optimizer: Optimizer, composition: Composition) -> None:
    size = len(composition.stacked("start"))
    constrained = any(each.constraints is not None for each in composition.maps.values())

    def objection(candidate: Any) -> str | None:
        if constrained and not getattr(candidate, "handles_constraints", False):
            return "takes no linear constraints, and this parameterization has some"
        if size > (most := getattr(candidate, "max_unknowns", None) or size):
            return f"is too slow past {most:,} unknowns, and this run has {size:,}"
        return None

    if reason := objection(optimizer):
        known = registry.plugins()["optimizer"]
        others = [name for name in sorted(known) if not objection(known[name])]
        raise EitError(
            f"the optimizer {registry.name_of('optimizer', optimizer)!r} {reason}. "
            f"Use {', '.join(others)}, where installed; or another parameterization, such as pca"
        )
