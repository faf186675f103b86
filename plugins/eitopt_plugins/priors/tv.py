"""A penalty that keeps edges."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from eitopt import EitError
from eitopt.plugin import Array, Map, Penalty, Prior, Space, positive
from eitopt_plugins.priors.jumps import jump_penalty


@dataclass(frozen=True, eq=False)
class TotalVariation(Prior):
    """Total variation: the penalty ∫ |∇ ln σ|, with lengths in units of the body's size.

    Attributes:
        smoothing: The slope of log σ below which the penalty turns quadratic, to be differentiable.
        emphasis: (c,) a positive weight on the penalty in each cell.
        phase: How many times a jump of a complex body's phase counts, against one of ln |σ|.
    """

    smoothing: float = 0.1
    emphasis: ArrayLike | None = None
    phase: float = 1.0
    weight_limits: tuple[float, float] = field(default=(1.0, 1e4), kw_only=True)
    prior_weight = 20.0

    def __post_init__(self) -> None:
        super().__post_init__()
        positive(self.smoothing, "smoothing")
        positive(self.phase, "phase")

    def bind(self, space: Space, mapping: Map) -> Penalty:
        cells = len(space.mesh.cells)
        emphasis = np.ones(cells) if self.emphasis is None else np.asarray(self.emphasis, float)
        if emphasis.shape != (cells,) or not (np.isfinite(emphasis) & (emphasis > 0)).all():
            raise EitError(f"emphasis must be {cells} positive numbers, one for each cell")

        def density(square: Array) -> tuple[Array, Array]:
            root = np.sqrt(square + self.smoothing**2)
            return emphasis * (root - self.smoothing), emphasis * 0.5 / root

        return replace(jump_penalty(space, mapping, density, self.phase), scale_mixture=True)
