"""The paper's own algorithm."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from eitopt.plugin import Objective, Optimizer


@dataclass(frozen=True, kw_only=True)
class ProjectedGradient(Optimizer):
    """The paper's gradient step and projection, with a spectral step and a line search.

    The step is Barzilai and Borwein's; the search accepts a decrease on the last ten costs.
    """

    def minimize(self, objective: Objective) -> str | None:
        x = objective.start
        costs, gradient = deque([objective.cost(x)], maxlen=10), objective.gradient(x)
        step = 0.5
        while True:
            direction = objective.project(x - step * gradient) - x
            if (slope := gradient @ direction) >= 0:
                return None
            for length in 0.5 ** np.arange(40):
                move = length * direction
                if (cost := objective.cost(x + move)) <= max(costs) + 1e-4 * length * slope:
                    break
            else:
                return "the line search found no lower cost"
            x = x + move
            costs.append(cost)
            objective.report(x)
            change = objective.gradient(x) - gradient
            gradient = gradient + change
            step = min(move @ move / (move @ change), 1e10) if move @ change > 0 else 2 * step
