"""The history of a run and its stopping rules, the same for every optimizer."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from eitopt.arrays import Array
from eitopt.optimize.composition import Composition
from eitopt.optimize.parts import Optimizer
from eitopt.optimize.result import Iteration, Status
from eitopt.problems.problem import Control

_ROUND_OFF = 1e-20  # a cost this far below the variance of one value is zero


class Stop(Exception):
    """Ends an optimizer's loop; with no status, to restart it."""

    def __init__(self, status: Status | None) -> None:
        self.status = status


class Monitor:
    """Records iterations, and raises `Stop` when a rule is met."""

    def __init__(
        self,
        composition: Composition,
        optimizer: Optimizer,
        target: float | None,
        progress: Callable[[Iteration], None] | None,
        began: tuple[float, int],
    ) -> None:
        self._composition, self._optimizer = composition, optimizer
        self._target, self._progress, self._began = target, progress, began
        self._previous: Control | None = None
        self.history: list[Iteration] = []

    def entry(self, x: Array) -> Iteration:
        """The line of history for the point x, now."""
        composition = self._composition
        return Iteration(
            composition.misfit(x).cost,
            composition.cost(x),
            perf_counter() - self._began[0],
            composition.problem.model.factorizations - self._began[1],
        )

    def record(self, x: Array) -> None:
        """Add the start, or the end of an iteration, and apply the stopping rules."""
        now, options = self.entry(x), self._optimizer
        self.history.append(now)
        if self._progress:
            self._progress(now)
        iterations = len(self.history) - 1
        if self._target is not None and now.cost <= self._target:
            raise Stop(Status.NOISE_LEVEL)
        if now.objective <= _ROUND_OFF * self._composition.problem.variance or self._settled(x):
            raise Stop(Status.CONVERGED)
        if iterations >= options.max_iterations:
            raise Stop(Status.ITERATION_LIMIT)
        if options.restart and iterations and iterations % options.restart == 0:
            raise Stop(None)

    def _settled(self, x: Array) -> bool:
        """The paper's rule: the cost and every unknown have all but stopped changing.

        Near a minimum the cost is quadratic in the unknowns, so they get the tolerance's root.
        """
        before, self._previous = self._previous, self._composition.control(x)
        if before is None:
            return False
        tolerance, (old, new) = self._optimizer.tolerance, self.history[-2:]
        if abs(new.objective - old.objective) >= tolerance * old.objective:
            return False
        pairs = ((vars(before)[n], vars(self._previous)[n]) for n in self._composition.maps)
        return all(np.sum((a - b) ** 2) <= tolerance * np.sum(a**2) for a, b in pairs)
