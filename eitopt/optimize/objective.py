"""What an optimizer sees: a well-scaled function that keeps the best point and ends the run."""

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator

from eitopt.arrays import Array, Matrix
from eitopt.optimize.composition import Composition
from eitopt.optimize.constraints import Constraints
from eitopt.optimize.monitor import Monitor, Point
from eitopt.optimize.scaling import natural_units

_FEASIBLE = 1e-7  # the distance from a constraint, in the optimizer's units, that counts as none
_REMEMBERED = 8  # points, so that a report of an earlier one takes no solve


class Objective:
    """A function to minimize, over a vector x of n numbers.

    It is scaled so that the cost starts near 1, and unit steps in x matter alike. For least
    squares, cost = |residuals|² + a penalty + a constant. A point that is not admissible is
    evaluated at the nearest one that is.

    Attributes:
        start: (n,) where to begin.
        lower: (n,) bounds, which may be infinite.
        upper: (n,) likewise.
        reach: (n,) the maximum step, within which the function is near its linearization.
        constraints: The maps' linear constraints on x, as SciPy's `LinearConstraint`, or None.
        all_constraints: Those and then the run's own, as SciPy's `NonlinearConstraint` with a
            dense `jac`. It has no rows where there is no constraint.
    """

    def __init__(
        self, composition: Composition, constraints: Constraints, monitor: Monitor
    ) -> None:
        self._composition, self._constraints, self._monitor = composition, constraints, monitor
        self._origin = composition.stacked("start")
        self._bounds = composition.stacked("lower"), composition.stacked("upper")
        self._projections = [
            (composition.blocks[name], block.project)
            for name, block in composition.maps.items()
            if block.project
        ]
        self._unit, self._scale = natural_units(composition)
        self.lower, self.upper = (self._scaled(bound) for bound in self._bounds)
        self.reach = composition.stacked("reach") / self._scale
        self.constraints, self.all_constraints = self._scaled_constraints()
        self._points: dict[bytes, Point] = {}
        self.cost(np.zeros(len(self._origin)))

    @property
    def start(self) -> Array:
        """The (n,) point to begin at. After a restart it is the best point so far."""
        return self._monitor.best.scaled.copy()

    def cost(self, x: Array) -> float:
        """Give the value of the function at x."""
        return self._point(x).objective / self._unit

    def penalty(self, x: Array) -> float:
        """Give the regularizers' part of `cost`, which takes no solve."""
        return self._composition.penalty(self._natural(x)) / self._unit

    def gradient(self, x: Array) -> Array:
        """Give the (n,) gradient of `cost`. It is cheap at the point that was evaluated last."""
        gradient = self._composition.gradient(self._natural(x))
        return self._through_projection(x, gradient) * self._scale / self._unit

    def residuals(self, x: Array) -> Array:
        """Give the (r,) residuals of a least-squares problem."""
        return self._composition.residuals(self._natural(x)) / np.sqrt(self._unit)

    def jacobian(self, x: Array) -> Array:
        """Give the (r, n) derivative J of the `residuals`."""
        jacobian = self._composition.jacobian(self._natural(x))
        jacobian *= self._scale / np.sqrt(self._unit)
        return jacobian

    def operator(self, x: Array) -> LinearOperator:
        """Give J as a SciPy `LinearOperator`, whose products do not form it."""
        composition, at = self._composition, self._natural(x)
        scale = self._scale / np.sqrt(self._unit)
        return LinearOperator(
            (len(composition.residuals(at)), len(at)),
            matvec=lambda step: composition.tangent(at, scale * step.ravel()),
            rmatvec=lambda v: scale * composition.adjoint(at, v.ravel()),
            dtype=float,
        )

    def curvature(self, x: Array) -> Matrix:
        """Give the penalty's sparse Hessian C. The Gauss-Newton Hessian is 2 JᵀJ + C."""
        scale = sparse.diags_array(self._scale / np.sqrt(self._unit))
        return scale @ self._composition.penalty_hessian(self._natural(x)) @ scale

    def project(self, x: Array) -> Array:
        """Give the nearest point within the bounds and the map's `project`, if it has one."""
        if self._projections:
            x = self._scaled(self._projected(self._origin + self._scale * x))
        return np.clip(x, self.lower, self.upper)

    def report(self, x: Array) -> None:
        """End an iteration at x. Raises an exception when the run is to stop or restart."""
        self._monitor.record(self._point(x))

    def _point(self, x: Array) -> Point:
        if (key := np.asarray(x, float).tobytes()) not in self._points:
            at, composition, general = self._natural(x), self._composition, self.all_constraints
            values = general.fun(x)
            violation = np.max([general.lb - values, values - general.ub], initial=0)
            self._points[key] = Point(
                float(violation) if violation > _FEASIBLE else 0.0,
                composition.cost(at),
                composition.problem_cost(at),
                self.project(x),
                at,
            )
            self._monitor.offer(self._points[key])
            if len(self._points) > _REMEMBERED:
                del self._points[next(iter(self._points))]
        return self._points[key]

    def _natural(self, x: Array) -> Array:
        if not np.isfinite(x).all():
            raise FloatingPointError("the optimizer stepped to a point that is not finite")
        return np.clip(self._projected(self._origin + self._scale * x), *self._bounds)

    def _scaled(self, natural: Array) -> Array:
        return (natural - self._origin) / self._scale

    def _projected(self, natural: Array) -> Array:
        for block, project in self._projections:
            natural[block] = project(natural[block].copy())
        return natural

    def _through_projection(self, x: Array, gradient: Array) -> Array:
        """Apply the chain rule for f(P(x)), where x is outside the admissible set.

        The derivative of a projection P on a convex set is symmetric, so that P′ᵀ g is a central
        difference of P along g.
        """
        for block, project in self._projections:
            at, g = (self._origin + self._scale * x)[block], gradient[block]
            size = np.abs(at).max() + self._scale[block].min()
            away = np.abs(project(at.copy()) - at).max()
            if away > 1e-10 * size and g.any():
                h = min(1e-6 * size, away / 10) / np.abs(g).max()
                gradient[block] = (project(at + h * g) - project(at - h * g)) / (2 * h)
        return gradient

    def _scaled_constraints(self) -> tuple[LinearConstraint | None, NonlinearConstraint]:
        """Scale each constraint to a unit gradient, or less if its bound is over a step away."""
        given, count = self._constraints, len(self._constraints.linear.A)
        offset, rows = given.values(self._origin), given.jacobian(self._origin) * self._scale
        gaps = np.minimum(np.abs(given.lower - offset), np.abs(given.upper - offset))
        norms = np.maximum(np.linalg.norm(rows, axis=1), np.nan_to_num(gaps, posinf=0))
        norms[norms == 0] = 1
        lower, upper = (given.lower - offset) / norms, (given.upper - offset) / norms

        def jacobian(x: Array) -> Array:
            rows = given.jacobian(self._natural(x))
            for row in rows if self._projections else ():
                self._through_projection(x, row)
            return rows * self._scale / norms[:, None]

        A = (rows / norms[:, None])[:count]
        return LinearConstraint(
            A, lower[:count], upper[:count]
        ) if count else None, NonlinearConstraint(
            lambda x: (given.values(self._natural(x)) - offset) / norms, lower, upper, jacobian
        )
