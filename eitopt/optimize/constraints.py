"""Constraints on a problem's unknowns, and the same on an optimizer's vector."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import LinearOperator

from eitopt.arrays import Array, real, scalars
from eitopt.errors import EitError
from eitopt.operators import dense, product
from eitopt.optimize.composition import Composition
from eitopt.problems.control import Control, blocks_of


@dataclass(frozen=True, eq=False)
class Constraint:
    """The condition lower ≤ value(control) ≤ upper, for `solve`. It need not be linear.

    Equal bounds make an equality.

    Attributes:
        value: From a `Control` to a number, or to (q,).
        gradient: From a `Control` to a `Control` of the derivatives. Each has its unknown's shape,
            behind an axis of q where there are q values; or it is (q, size), sparse or a
            `LinearOperator`. An unknown that is left out has no effect on the value.
        lower: A number or (q,).
        upper: Likewise.
    """

    value: Callable[[Control], ArrayLike]
    gradient: Callable[[Control], Control]
    _: KW_ONLY
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf

    def __post_init__(self) -> None:
        if not (callable(self.value) and callable(self.gradient)):
            raise EitError("a constraint's value and gradient must be functions of a Control")
        lower, upper = real(self.lower, "lower"), real(self.upper, "upper")
        if lower.ndim and upper.ndim and lower.shape != upper.shape:
            raise EitError(f"a constraint's bounds differ in shape: {lower.shape}, {upper.shape}")
        if not np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)):
            raise EitError(f"no value lies between a constraint's bounds, {lower} and {upper}")


class Constraints:
    """A run's constraints as functions of its vector: the maps' linear ones, and then the user's.

    Attributes:
        linear: The maps' own.
        general: Whether there are others.
        lower: (q,) bounds on `values`.
        upper: (q,) likewise.
    """

    def __init__(self, composition: Composition, constraints: Any) -> None:
        given = constraints if isinstance(constraints, Sequence) else [constraints]
        self._composition, self._given = composition, [] if constraints is None else list(given)
        for each in self._given:
            if not isinstance(each, Constraint):
                raise EitError(
                    f"constraints must be a list of Constraint, not {type(each).__name__}"
                )
        start = composition.stacked("start")
        self.linear, self.general = _linear(composition, len(start)), bool(self._given)
        self._sizes = [len(each) for each in self._values(start)]
        self.lower = np.concatenate([self.linear.lb, *self._bounds("lower")])
        self.upper = np.concatenate([self.linear.ub, *self._bounds("upper")])

    def values(self, x: Array) -> Array:
        """Give the (q,) values of all constraints at x."""
        return np.concatenate([self.linear.A @ x, *self._values(x)])

    def jacobian(self, x: Array) -> Array:
        """Give the (q, n) derivative of `values`."""
        rows = (self._rows(index, x) for index in range(len(self._given)))
        return np.vstack([self.linear.A, *rows])

    def _values(self, x: Array) -> list[Array]:
        found = []
        for number, each in enumerate(self._given, start=1):
            value = real(each.value(self._composition.control(x)), f"constraint {number}")
            if value.ndim > 1 or not np.isfinite(value).all():
                raise EitError(
                    f"constraint {number} must give a finite number or (q,), not {value}"
                )
            found.append(np.atleast_1d(value))
        return found

    def _bounds(self, side: str) -> list[Array]:
        found = []
        for number, (each, size) in enumerate(zip(self._given, self._sizes, strict=True), start=1):
            bound = real(getattr(each, side), side)
            if bound.shape not in ((), (size,)):
                raise EitError(f"constraint {number} has {size} values, and {bound.size} bounds")
            found.append(np.broadcast_to(bound, size))
        return found

    def _rows(self, index: int, x: Array) -> Array:
        composition, count = self._composition, self._sizes[index]
        gradient = self._given[index].gradient(composition.control(x))
        name, rows = f"the gradient of constraint {index + 1}", np.zeros((count, len(x)))
        if not isinstance(gradient, Control):
            raise EitError(f"{name} must be a Control, not {type(gradient).__name__}")
        parts = {key: part for key, part in blocks_of(gradient).items() if key in composition.maps}
        if not parts:
            raise EitError(f"{name} has none of the unknowns: {', '.join(composition.maps)}")
        for unknown, part in parts.items():
            inner = composition.derivative(unknown, x)
            shape = count, inner.shape[0]
            if not (sparse.issparse(part) or isinstance(part, LinearOperator)):
                part = scalars(part, name)
                if part.size == np.prod(shape) and (count == 1 or len(part) == count):
                    part = part.reshape(shape)
            if part.shape != shape:
                raise EitError(f"{name} must have shape {shape} in the {unknown}, not {part.shape}")
            rows[:, composition.blocks[unknown]] = product(part, inner).real
        if not np.isfinite(rows).all():
            raise EitError(f"{name} is not finite")
        return rows


def _linear(composition: Composition, size: int) -> LinearConstraint:
    rows, lower, upper = [np.empty((0, size))], [np.empty(0)], [np.empty(0)]
    for name, block in composition.maps.items():
        if (given := block.constraints) is not None:
            rows.append(np.zeros((given.A.shape[0], size)))
            rows[-1][:, composition.blocks[name]] = dense(given.A)
            lower.append(given.lb)
            upper.append(given.ub)
    return LinearConstraint(np.vstack(rows), np.concatenate(lower), np.concatenate(upper))
