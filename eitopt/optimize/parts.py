"""What a parameterization, a regularizer and an optimizer must be."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import LinearConstraint

from eitopt.arrays import Array, Matrix, positive, whole
from eitopt.forward.conductivity import mean_eigenvalue
from eitopt.geometry.mesh import Mesh

if TYPE_CHECKING:
    from eitopt.optimize.objective import Objective


@dataclass(frozen=True, eq=False)
class Space:
    """The conductivities among which a run searches.

    Attributes:
        mesh: The body.
        start: (c,) or (c, d, d), the conductivity to start from, in S/m.
        lower: μ, the least conductivity or eigenvalue allowed, in S/m.
        upper: R, the greatest.
    """

    mesh: Mesh
    start: Array
    lower: float
    upper: float

    @property
    def scalar_start(self) -> Array:
        """(c,) `start`; of a tensor, its mean eigenvalue."""
        return mean_eigenvalue(self.start)

    @property
    def level(self) -> float:
        """The start's geometric mean over the body, in S/m."""
        return float(np.exp(np.average(np.log(self.scalar_start), weights=self.mesh.volumes)))

    @property
    def median(self) -> float:
        """The start's median over the body, in S/m: its background."""
        return self.mesh.quantile(self.scalar_start, 0.5)

    def confine(self, values: Array) -> tuple[Array, Array]:
        """`values` bent smoothly into (μ, R) where they come near or past it, and the slope."""
        margin = np.minimum([self.lower, self.upper], (self.upper - self.lower) / 50)
        inner = np.clip(values, self.lower + margin[0], self.upper - margin[1])
        excess = values - inner
        shrink = 1 / (1 + np.abs(excess) / np.where(excess < 0, *margin))
        return inner + excess * shrink, shrink**2


@dataclass(frozen=True, eq=False, kw_only=True)
class Map:
    """A parameterization on one mesh: from a vector x of n numbers to a conductivity.

    Attributes:
        start: (n,) the x to start from.
        conductivity: x ↦ (c,) or (c, d, d) in S/m, within the space's bounds.
        derivative: x ↦ ∂(flattened conductivity)/∂x, (c, n) or (c·d·d, n), dense or sparse.
            Gradients and Jacobians are pulled back through it.
        lower: Bounds on x: a number or (n,).
        upper: Likewise.
        scale: The change in each entry that matters as much as in any other. The optimizer's
            steepest descent is in x / scale.
        reach: The largest change in each entry that one step should make.
        mean: The mean of a Gaussian prior on x, for `tikhonov`. By default the start.
        spread: That prior's standard deviation, infinite where there is none. By default `scale`.
        constraints: Linear constraints on x. Only some optimizers take them.
        project: x ↦ the nearest admissible x, where bounds do not say it all.
        describe: x ↦ further fields of the result: `inclusions`, `segmentation`, `materials`.
    """

    start: Array
    conductivity: Callable[[Array], Array]
    derivative: Callable[[Array], Matrix]
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf
    scale: ArrayLike = 1.0
    reach: ArrayLike = np.inf
    mean: ArrayLike | None = None
    spread: ArrayLike | None = None
    constraints: LinearConstraint | None = None
    project: Callable[[Array], Array] | None = None
    describe: Callable[[Array], Mapping[str, Any]] | None = None


@runtime_checkable
class Parameterization(Protocol):
    """Options that become a `Map` once the mesh is known."""

    def bind(self, space: Space) -> Map:
        """The map into `space`."""
        ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Penalty:
    """A regularizer on one map, as functions of its x, without the weight.

    Attributes:
        value: x ↦ a number without a unit, which does not grow as the mesh is refined.
        gradient: x ↦ (n,).
        curvature: x ↦ (n, n), sparse or dense: a positive semi-definite model of the Hessian.
    """

    value: Callable[[Array], float]
    gradient: Callable[[Array], Array]
    curvature: Callable[[Array], Matrix]


@dataclass(frozen=True)
class Regularizer(ABC):
    """A penalty that is added to a problem's cost.

    Attributes:
        weight: Its factor, in the cost's unit. By default the variance of the data's error times
            `prior_weight`, which makes the penalty a prior of moderate strength.
    """

    weight: float | None = None
    prior_weight: ClassVar[float] = 1.0

    def __post_init__(self) -> None:
        if self.weight is not None:
            positive(self.weight, "weight", or_zero=True)

    @abstractmethod
    def bind(self, space: Space, mapping: Map) -> Penalty:
        """The penalty on the parameters of `mapping`."""


@dataclass(frozen=True, kw_only=True)
class Optimizer(ABC):
    """A minimizer that knows no EIT. The objective applies these three options for it.

    Attributes:
        max_iterations: Stop after this many.
        tolerance: Stop when an iteration changes the cost by less than this share, and each
            unknown by less than its root.
        restart: Start afresh from the best point after this many iterations, again and again.
        handles_constraints: Whether it takes linear constraints. If not, such runs are refused.
        max_unknowns: The size past which a run is refused.
    """

    max_iterations: int = 250
    tolerance: float = 1e-6
    restart: int | None = None
    handles_constraints: ClassVar[bool] = False
    max_unknowns: ClassVar[int | None] = None

    def __post_init__(self) -> None:
        whole(self.max_iterations, "max_iterations", least=0)
        positive(self.tolerance, "tolerance", or_zero=True)
        if self.restart is not None:
            whole(self.restart, "restart")

    @abstractmethod
    def minimize(self, objective: "Objective") -> str | None:
        """Descend from `objective.start`, and call `objective.report(x)` after each iteration.

        `report` ends the run by an exception, which must pass through. An optimizer that ends by
        itself returns None if it converged, and otherwise the reason.
        """
