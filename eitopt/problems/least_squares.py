"""Costs that are a sum of squares, which Gauss-Newton can take."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy import linalg

from eitopt.arrays import Array, Operator
from eitopt.operators import linear_operator, product
from eitopt.problems.blocks import Block
from eitopt.problems.control import Control, blocks_of, filled
from eitopt.problems.problem import Problem


class LeastSquares(Problem):
    """A problem whose cost is |r|² + `constant`. A subclass defines `residuals` and `jacobian`.

    A subclass that changes `cost` is solved with that cost, and no longer by Gauss-Newton. The
    residuals are real; by a complex unknown z, the Jacobian B is such that they change by Re(B dz).

    Attributes:
        constant: The part of the cost that no unknown changes.
    """

    has_residuals = True
    constant: float = 0.0

    @abstractmethod
    def residuals(self, control: Control) -> Array:
        """Give the (r,) residuals at `control`."""

    @abstractmethod
    def jacobian(self, control: Control) -> Control:
        """Give the residuals' derivative by each unknown: dense, sparse or a `LinearOperator`.

        Each has a row for every residual, and a column for every entry of its unknown.
        """

    def cost(self, control: Control) -> float:
        """Give the cost, |r|² + `constant`."""
        residuals = self.residuals(self.completed(control))
        return float(residuals @ residuals + self.constant)

    def gradient(self, control: Control) -> Control:
        """Give the gradient 2 Jᵀ r, in the shapes of the unknowns."""
        control = self.completed(control)
        r, by = self.residuals(control), vars(self.jacobian(control))
        parts = {name: by[name].T @ (2 * r) for name in self.unknowns if by.get(name) is not None}
        return Control(**{name: shaped(each, vars(control)[name]) for name, each in parts.items()})


def shaped(derivative: Array, value: object) -> Array:
    """Shape a derivative by each cell or electrode like `value`, which may be one for all."""
    if value is None or callable(value):
        return derivative
    shape = np.asarray(value).shape
    return derivative.reshape(-1, *shape).sum(axis=0)


class Wrapper(LeastSquares):
    """A least-squares problem that changes something of another, and passes all else on to it."""

    def __init__(self, problem: Any) -> None:
        self.problem, self.model, self.measurements = problem, problem.model, problem.measurements
        self.unknowns, self.given, self.variance = problem.unknowns, problem.given, 1.0
        self.constant, self.noise_cost = problem.constant, problem.noise_cost

    def inner(self, control: Control) -> Control:
        """Give the control as the wrapped problem sees it."""
        return control

    def residuals(self, control: Control) -> Array:
        return self.problem.residuals(self.inner(control))

    def block_of(self, name: str, start: Control) -> Block:
        return self.problem.block_of(name, start)

    def completed(self, control: Control) -> Control:
        return filled(self.problem.completed(control), self.given)

    def best_constant(self) -> Any:
        return self.problem.best_constant()

    def voltages_at(self, control: Control) -> Array:
        return self.problem.voltages_at(self.inner(control))


class Whitened(Wrapper):
    """A `problem` whose residuals have errors of this `covariance`."""

    def __init__(self, problem: Any, covariance: Array) -> None:
        super().__init__(problem)
        root = linalg.cholesky(covariance, lower=True)
        self._whiten = linalg.solve_triangular(root, np.eye(len(root)), lower=True)

    def residuals(self, control: Control) -> Array:
        return self._whiten @ super().residuals(control)

    def jacobian(self, control: Control) -> Control:
        parts = blocks_of(self.problem.jacobian(control))
        return Control(**{name: self._whitened(each) for name, each in parts.items()})

    def _whitened(self, part: Operator) -> Operator:
        return linear_operator(
            part.shape,
            lambda steps: self._whiten @ product(part, steps),
            lambda v: part.T @ (v @ self._whiten),
            part.dtype,
        )
