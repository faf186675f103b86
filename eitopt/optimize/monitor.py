"""The history of a run, its best point and its stopping rules, the same for every optimizer."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import NamedTuple

import numpy as np

from eitopt.arrays import Array
from eitopt.forward.model import factorizations_so_far
from eitopt.optimize.composition import Composition
from eitopt.optimize.result import Iteration, Status

_ROUND_OFF = 1e-20  # a sum of squares this far below the variance of one value is zero


class Stop(Exception):
    """The exception that ends an optimizer's loop. Without a status, it asks for a restart."""

    def __init__(self, status: Status | None) -> None:
        self.status = status


@dataclass(frozen=True)
class Rules:
    """When to stop: the options of `Optimizer`, and the `target` cost, if any."""

    max_iterations: int
    tolerance: float
    restart: int | None
    target: float | None


class Point(NamedTuple):
    """A point that was evaluated. Feasible ones rank first, and among them the cheapest.

    Attributes:
        violation: Of the constraints, as a distance in the optimizer's units; 0 if feasible.
        objective: The cost with the penalty.
        cost: The problem's own.
        scaled: The optimizer's vector, made admissible.
        x: The composition's.
    """

    violation: float
    objective: float
    cost: float
    scaled: Array
    x: Array


class Clock:
    """Counts the seconds, and the factorizations of every model, from when it is made."""

    def __init__(self) -> None:
        self._began = perf_counter(), factorizations_so_far()

    def line(self, cost: float, objective: float) -> Iteration:
        """Give a line of history for now."""
        seconds, count = self._began
        return Iteration(cost, objective, perf_counter() - seconds, factorizations_so_far() - count)


class Monitor:
    """Records iterations, and raises `Stop` when a rule is met.

    Attributes:
        history: The start, then each iteration.
        best: Of all points that were offered.
        last: The end of the last iteration.
    """

    best: Point
    last: Point | None = None

    def __init__(
        self,
        composition: Composition,
        rules: Rules,
        clock: Clock,
        progress: Callable[[Iteration], None] | None,
    ) -> None:
        self._composition, self._rules, self._clock = composition, rules, clock
        self._progress, self._unknowns = progress, list[Array]()
        self._floor, self._constant = -np.inf, 0.0
        start = composition.stacked("start")
        self.history = [clock.line(composition.problem_cost(start), composition.cost(start))]
        if composition.is_least_squares(start):
            self._floor = _ROUND_OFF * (composition.problem.variance or 0)
            self._constant = getattr(composition.problem, "constant", 0.0)

    def offer(self, point: Point) -> None:
        """Keep `point` if it is the best so far."""
        if not hasattr(self, "best") or point[:2] < self.best[:2]:
            self.best = point

    def record(self, point: Point) -> None:
        """Take the point to start from, or the end of an iteration, and apply the rules."""
        before, self.last = self.last, point
        if before is not None:
            self.history.append(self._clock.line(point.cost, point.objective))
        if self._progress:
            self._progress(self.history[-1])
        rules, iterations = self._rules, len(self.history) - 1
        settled = self._settled(before, point)
        if not point.violation:
            if rules.target is not None and point.cost <= rules.target:
                raise Stop(Status.NOISE_LEVEL)
            if point.objective <= self._floor or settled:
                raise Stop(Status.CONVERGED)
        if iterations >= rules.max_iterations:
            raise Stop(Status.ITERATION_LIMIT)
        if rules.restart and iterations and iterations % rules.restart == 0:
            raise Stop(None)

    def _settled(self, before: Point | None, now: Point) -> bool:
        """Apply the paper's rule: stop when the cost and all unknowns have all but settled.

        Near a minimum the cost is quadratic in the unknowns, so they get the tolerance's root.
        """
        control, tolerance = vars(self._composition.control(now.x)), self._rules.tolerance
        old, self._unknowns = self._unknowns, [control[name] for name in self._composition.maps]
        if before is None or abs(now.objective - before.objective) >= tolerance * abs(
            before.objective - self._constant
        ):
            return False
        pairs = zip(old, self._unknowns, strict=True)
        return all(np.sum((a - b) ** 2) <= tolerance * np.sum(a**2) for a, b in pairs)
