"""What a regularizer must be."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from eitopt.arrays import Array, Operator, positive
from eitopt.optimize.maps import Map, Space


@dataclass(frozen=True, eq=False, kw_only=True)
class Penalty:
    """A regularizer's value and derivatives, as functions of a map's x and without the weight.

    Attributes:
        value: x ↦ a number without a unit, which does not grow as the mesh is refined.
        gradient: x ↦ (n,).
        curvature: x ↦ (n, n) a positive semi-definite model of the Hessian.
        scale_mixture: Whether the penalty stands for a Gaussian prior whose local variances follow
            the image, as total variation does. The posterior then holds those at their estimates.
    """

    value: Callable[[Array], float]
    gradient: Callable[[Array], Array]
    curvature: Callable[[Array], Operator]
    scale_mixture: bool = False


@dataclass(frozen=True)
class Regularizer(ABC):
    """A penalty that is added to a problem's cost.

    Attributes:
        weight: Its factor, in the cost's unit. By default the variance of the data's error times
            `prior_weight`, which makes the penalty a prior of moderate strength. `infer` and the
            recipes estimate a weight that is not given.
    """

    weight: float | None = None
    prior_weight: ClassVar[float] = 1.0

    def __post_init__(self) -> None:
        if self.weight is not None:
            positive(self.weight, "weight", or_zero=True)

    @abstractmethod
    def bind(self, space: Space, mapping: Map) -> Penalty:
        """Build the penalty on the parameters of this `mapping`."""
