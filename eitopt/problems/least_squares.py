"""Costs that are a sum of squares, which Gauss-Newton can take."""

from abc import abstractmethod

import numpy as np

from eitopt.arrays import Array
from eitopt.problems.control import Control
from eitopt.problems.problem import Problem


class LeastSquares(Problem):
    """The cost |r|² + `constant`. A subclass defines `residuals` and `jacobian`.

    A subclass that changes `cost` is solved with that cost, and no longer by Gauss-Newton. The
    residuals are real; by a complex unknown z, the Jacobian B is such that they change by Re(B dz).

    Attributes:
        constant: The part of the cost that no unknown changes.
    """

    has_residuals = True
    constant: float = 0.0

    @abstractmethod
    def residuals(self, control: Control) -> Array:
        """(r,) the residuals at `control`."""

    @abstractmethod
    def jacobian(self, control: Control) -> Control:
        """For each unknown, (r, its size) ∂r/∂unknown: dense, sparse or a `LinearOperator`."""

    def cost(self, control: Control) -> float:
        """|r|² + `constant`."""
        residuals = self.residuals(self.completed(control))
        return float(residuals @ residuals + self.constant)

    def gradient(self, control: Control) -> Control:
        """2 Jᵀ r, in the shapes of the unknowns."""
        control = self.completed(control)
        r, by = self.residuals(control), vars(self.jacobian(control))
        parts = {name: by[name].T @ (2 * r) for name in self.unknowns if by.get(name) is not None}
        return Control(**{name: shaped(each, vars(control)[name]) for name, each in parts.items()})


def shaped(derivative: Array, value: object) -> Array:
    """A derivative by each cell or electrode as one by `value`, which may be one for them all."""
    if value is None or callable(value):
        return derivative
    shape = np.asarray(value).shape
    return derivative.reshape(-1, *shape).sum(axis=0)
