"""What a parameterization must be: a map from a vector to the conductivity."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from eitopt.arrays import Array, Operator, real
from eitopt.errors import EitError
from eitopt.forward.conductivity import mean_eigenvalue
from eitopt.geometry.mesh import Mesh
from eitopt.problems.blocks import Block

_RANK = 4  # the problem is so ill-posed that a few directions hold nearly all of the Hessian
_SHARED = "start", "lower", "upper", "scale", "reach", "constraints", "project"

Either = TypeVar("Either", "Map", Block)


@dataclass(frozen=True, eq=False)
class Space:
    """The conductivities among which a run searches.

    Attributes:
        mesh: The body.
        start: (c,) or (c, d, d), the conductivity to start from, in S/m.
        lower: μ, the least conductivity or eigenvalue allowed, in S/m.
        upper: R, the greatest.
        phase: For complex data, (c,) that of the start, in radians; the others are then magnitudes.
            A map that stays real gets a second copy of itself, which gives the phase.
        frequencies: (F,) of the data, in Hz, if they state any. A map may give a row for each.
    """

    mesh: Mesh
    start: Array
    lower: float
    upper: float
    phase: Array | None = None
    frequencies: Array = field(default_factory=lambda: np.empty(0))

    @property
    def scalar_start(self) -> Array:
        """The (c,) starting conductivity. For a tensor it is the mean eigenvalue."""
        return mean_eigenvalue(self.start)

    @property
    def level(self) -> float:
        """The geometric mean of the starting conductivity over the body, in S/m."""
        return float(np.exp(np.average(np.log(self.scalar_start), weights=self.mesh.volumes)))

    @property
    def median(self) -> float:
        """The median of the starting conductivity over the body in S/m, which is its background."""
        return self.mesh.quantile(self.scalar_start, 0.5)

    def confine(self, values: Array) -> tuple[Array, Array]:
        """Bend `values` smoothly into the bounds where they come near, and give the slope too."""
        margin = np.minimum([self.lower, self.upper], (self.upper - self.lower) / 50)
        inner = np.clip(values, self.lower + margin[0], self.upper - margin[1])
        excess = values - inner
        shrink = 1 / (1 + np.abs(excess) / np.where(excess < 0, *margin))
        return inner + excess * shrink, shrink**2


@dataclass(frozen=True, eq=False, kw_only=True)
class Map:
    """A parameterization on one mesh: from a vector x of n numbers to a conductivity.

    Maps compose: `mapping @ block` is the map whose x a `Block` gives from a vector of its own.

    Attributes:
        start: (n,) the x to start from.
        conductivity: x ↦ (c,) or (c, d, d) in S/m, within the space's bounds. For complex data it
            may be complex, and (F, c) for a spectrum.
        derivative: x ↦ ∂(flattened conductivity)/∂x, (c, n) or (c·d·d, n): dense, sparse or
            a SciPy `LinearOperator`. Gradients and Jacobians are pulled back through it.
        lower: Bounds on x: a number or (n,).
        upper: Likewise.
        scale: The change in each entry that matters as much as in any other. The optimizer's
            steepest descent is in x / scale.
        reach: The maximum step in each entry.
        mean: The mean of a Gaussian prior on x, for `tikhonov`. By default the start.
        spread: That prior's standard deviation, infinite where there is none. By default `scale`.
        constraints: Linear constraints on x. Only some optimizers take them.
        project: x ↦ the nearest admissible x, where bounds do not say it all. The admissible set
            must be convex.
        describe: x ↦ further fields of the result: `inclusions`, `segmentation`, `materials`,
            and `images`, which are any further (c,) fields by name.
        entries: The indices in x of the parameters that have a name, for those who read x.
    """

    start: Array
    conductivity: Callable[[Array], Array]
    derivative: Callable[[Array], Operator]
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf
    scale: ArrayLike = 1.0
    reach: ArrayLike = np.inf
    mean: ArrayLike | None = None
    spread: ArrayLike | None = None
    constraints: LinearConstraint | None = None
    project: Callable[[Array], Array] | None = None
    describe: Callable[[Array], Mapping[str, Any]] | None = None
    entries: Mapping[str, Any] | None = None

    def __matmul__(self, inner: Block) -> "Map":
        if not isinstance(inner, Block):
            return NotImplemented
        if self.constraints is not None or self.project is not None:
            raise EitError("a map with constraints or a projection cannot take another's values")

        def parameters(x: Array) -> Array:
            return np.clip(inner.value(x), self.lower, self.upper)

        def derivative(x: Array) -> Operator:
            y = parameters(x)
            free = sparse.diags_array(1.0 * (y == inner.value(x)))
            factors = [self.derivative(y), free, inner.derivative(x)]
            if any(isinstance(each, LinearOperator) for each in factors):
                factors = [aslinearoperator(each) for each in factors]
            return factors[0] @ factors[1] @ factors[2]

        describe = self.describe
        return Map(
            conductivity=lambda x: self.conductivity(parameters(x)),
            derivative=derivative,
            describe=describe and (lambda x: describe(parameters(x))),
            **{name: getattr(inner, name) for name in _SHARED},
        )


def as_block(mapping: Map) -> Block:
    """Turn a map into one block of a run's vector."""
    shared = {name: getattr(mapping, name) for name in _SHARED}
    return spelled_out(
        Block(value=mapping.conductivity, derivative=mapping.derivative, rank=_RANK, **shared)
    )


def spelled_out(mapping: Either) -> Either:
    """Give every vector of a map its full length, and make its start admissible."""
    start = np.atleast_1d(real(mapping.start, "a map's start"))
    names = "lower", "upper", "scale", "reach", "spread"
    vectors: dict[str, Any] = {name: getattr(mapping, name) for name in names}
    if isinstance(mapping, Map):
        vectors["mean"] = start if mapping.mean is None else mapping.mean
        vectors["spread"] = mapping.scale if mapping.spread is None else mapping.spread
    for name, value in vectors.items():
        if np.shape(value) not in ((), (1,), start.shape):
            raise EitError(f"a map's {name} must be a number or {start.shape}, as its start is")
        vectors[name] = np.broadcast_to(real(value, f"a map's {name}"), start.shape)
    start = mapping.project(start.copy()) if mapping.project else start
    return replace(mapping, start=np.clip(start, vectors["lower"], vectors["upper"]), **vectors)


@runtime_checkable
class Parameterization(Protocol):
    """A choice of which images are possible. It becomes a `Map` once the mesh is known."""

    def bind(self, space: Space) -> Map:
        """Build the map from the parameters into this `space`."""
        ...


@dataclass(frozen=True, eq=False)
class Resumed:
    """A parameterization that is already bound, so that a run goes on from its map's start."""

    original: Parameterization
    mapping: Map

    def bind(self, space: Space) -> Map:
        return self.mapping
