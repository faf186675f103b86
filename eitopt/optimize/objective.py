"""What an optimizer sees: a well-scaled function that keeps the best point and ends the run."""

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from eitopt.arrays import Array, Matrix
from eitopt.errors import EitError
from eitopt.optimize.composition import Composition
from eitopt.optimize.monitor import Monitor


class Objective:
    """A function to minimize, over a vector x of n numbers.

    It is scaled so that the cost starts near 1, and unit steps in x matter alike. For least
    squares, cost = |residuals|² + a penalty + a constant. Points outside the bounds are
    evaluated at the nearest point inside.

    Attributes:
        start: (n,) where to begin.
        lower: (n,) bounds, which may be infinite.
        upper: (n,) likewise.
        reach: (n,) how far the function is near its linearization; advice for long steps.
        constraints: Linear constraints on x, or None.
    """

    def __init__(self, composition: Composition, monitor: Monitor) -> None:
        self._composition, self._monitor = composition, monitor
        self._origin = composition.stacked("start")
        self._bounds = composition.stacked("lower"), composition.stacked("upper")
        self._unit = max(composition.cost(self._origin), composition.problem.variance, 1e-300)
        self._scale = self._balanced(composition.stacked("scale"))
        self.lower, self.upper = (self._scaled(bound) for bound in self._bounds)
        self.reach = composition.stacked("reach") / self._scale
        self.constraints = self._scaled_constraints()
        self._best = np.zeros(len(self._origin))
        self._best_rank = self._rank(self._best, composition.cost(self._origin) / self._unit)

    @property
    def start(self) -> Array:
        """(n,) where to begin: the best point so far, as after a restart."""
        return self._best.copy()

    def cost(self, x: Array) -> float:
        """The value at x."""
        cost = self._composition.cost(self._natural(x)) / self._unit
        if (rank := self._rank(x, cost)) < self._best_rank:
            self._best, self._best_rank = np.clip(x, self.lower, self.upper), rank
        return cost

    def gradient(self, x: Array) -> Array:
        """(n,) the gradient of `cost`. It is cheap at the last point evaluated."""
        return self._composition.gradient(self._natural(x)) * self._scale / self._unit

    def residuals(self, x: Array) -> Array:
        """(r,) the residuals of the data."""
        return self._composition.misfit(self._natural(x)).residuals / np.sqrt(self._unit)

    def jacobian(self, x: Array) -> Array:
        """(r, n) J, the derivative of `residuals`."""
        jacobian = self._composition.jacobian(self._natural(x))
        jacobian *= self._scale / np.sqrt(self._unit)
        return jacobian

    def curvature(self, x: Array) -> Matrix:
        """(n, n) sparse C of the penalty, such that 2 JᵀJ + C is the Gauss-Newton Hessian."""
        scale = sparse.diags_array(self._scale / np.sqrt(self._unit))
        return scale @ self._composition.curvature(self._natural(x)) @ scale

    def project(self, x: Array) -> Array:
        """The nearest admissible point, leaving `constraints` aside."""
        mapping = self._composition.maps.get("conductivity")
        if mapping and mapping.project:
            natural = self._origin + self._scale * x
            block = self._composition.blocks["conductivity"]
            natural[block] = mapping.project(natural[block])
            x = self._scaled(natural)
        return np.clip(x, self.lower, self.upper)

    def report(self, x: Array) -> None:
        """End an iteration at x. Raises an exception when the run is to stop or restart."""
        self.cost(x)
        self._monitor.record(self._natural(x))

    def _outcome(self) -> tuple[Array, float]:
        """The best point in the composition's units, and the projected gradient's norm there."""
        x = self._best
        return self._natural(x), float(np.linalg.norm(x - self.project(x - self.gradient(x))))

    def _natural(self, x: Array) -> Array:
        if not np.isfinite(x).all():
            raise FloatingPointError("the optimizer stepped to a point that is not finite")
        return np.clip(self._origin + self._scale * x, *self._bounds)

    def _scaled(self, natural: Array) -> Array:
        return (natural - self._origin) / self._scale

    def _rank(self, x: Array, cost: float) -> tuple[float, float]:
        """Feasible points first, and among them the cheapest."""
        if self.constraints is None:
            return 0.0, cost
        violation = -np.min(self.constraints.residual(np.clip(x, self.lower, self.upper)))
        return (violation if violation > 1e-7 else 0.0), cost

    def _balanced(self, scale: Array) -> Array:
        """`scale` times one factor a block, which brings the blocks to the same curvature.

        The curvature is estimated by |Jᵀ v|² for random signs v, whose mean is the trace of JᵀJ.
        The conductivity has nearly all of it in a few directions; the other blocks spread it.
        """
        composition = self._composition
        size = len(composition.misfit(self._origin).residuals)
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (4, size))
        squares = np.mean([(composition.adjoint(self._origin, v) * scale) ** 2 for v in probes], 0)
        for name, block in composition.blocks.items():
            directions = 4 if name == "conductivity" else len(scale[block])
            curvature = squares[block].sum() / directions / self._unit
            if not np.isfinite(curvature):
                raise EitError(f"the derivative with respect to the {name} is not finite")
            if curvature > 0:
                scale[block] *= curvature**-0.5
        return scale

    def _scaled_constraints(self) -> LinearConstraint | None:
        mapping = self._composition.maps.get("conductivity")
        if mapping is None or (given := mapping.constraints) is None:
            return None
        A = given.A.toarray() if sparse.issparse(given.A) else given.A
        A = np.pad(A, ((0, 0), (0, len(self._origin) - A.shape[1])))
        offset, A = A @ self._origin, A * self._scale
        norms = np.linalg.norm(A, axis=1)
        bounds = ((bound - offset) / norms for bound in (given.lb, given.ub))
        return LinearConstraint(A / norms[:, None], *bounds)
