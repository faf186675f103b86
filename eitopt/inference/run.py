"""Several solves as one run, with one history, one optimizer and one Ctrl-C."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from eitopt import registry
from eitopt.optimize import parts
from eitopt.optimize.monitor import Clock
from eitopt.optimize.optimizer import Optimizer
from eitopt.optimize.result import Iteration, Result, Status
from eitopt.optimize.solve import solution_of

Progress = Callable[[Iteration], None] | None


class Run:
    """The solves of one call. A user's `optimizer` makes all of them, and each end is checked."""

    def __init__(self, progress: Progress = None, optimizer: str | Optimizer | None = None) -> None:
        self.optimizer = None if optimizer is None else registry.resolve(Optimizer, optimizer)
        self._progress, self._clock = progress, Clock()
        self._history: list[Iteration] = []

    @property
    def history(self) -> tuple[Iteration, ...]:
        """The lines so far, whose seconds and factorizations count from the start of the run."""
        return tuple(self._history)

    def record(self, cost: float, objective: float) -> None:
        """Add a line to the history, and show it to the user."""
        if self._history and self._history[-1][:2] == (cost, objective):
            self._history.pop()  # a solve starts where the last one ended
        self._history.append(self._clock.line(cost, objective))
        if self._progress:
            self._progress(self._history[-1])

    def solve(
        self, problem: Any, parameterization: Any, steps: Optimizer, **options: Any
    ) -> Result:
        """Make one solve of this run, by these `steps` unless the user chose an optimizer."""
        own = self.optimizer if steps.max_iterations else None
        options |= {"progress": lambda line: self.record(*line[:2]), "probed": own is not None}
        result = solution_of(problem, parameterization, own or steps, **options)
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return result

    def with_history(self, result: Result) -> Result:
        """Give a result the history of all the solves of this run."""
        last = self._clock.line(result.cost, result.history[-1].objective)
        return replace(result, history=(*self._history[:-1], last))


def gauss_newton(iterations: int, tolerance: float = 2e-4, damping: float = 1e-6) -> Optimizer:
    """Gauss-Newton steps from a start that is near. With no iterations they only evaluate it."""
    return parts.optimizer(
        "gauss-newton", max_iterations=iterations, tolerance=tolerance, damping=damping
    )
