"""A penalty that keeps edges."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eitopt import EitError
from eitopt.plugin import Array, Map, Penalty, Regularizer, Space, positive
from eitopt_plugins.regularizers.jumps import jump_penalty


@dataclass(frozen=True, eq=False)
class TotalVariation(Regularizer):
    """∫ |∇ log σ|, with lengths in units of the body's size.

    Attributes:
        smoothing: The slope of log σ below which the penalty turns quadratic, to be differentiable.
        restraint: How much more a step in log σ costs far from the background, the start's
            median, than near it. It keeps objects from coming out too small and too strong.
        emphasis: (c,) a positive factor on the penalty in each cell.
    """

    smoothing: float = 0.1
    restraint: float = 0.0
    emphasis: ArrayLike | None = None
    prior_weight = 20.0

    def __post_init__(self) -> None:
        super().__post_init__()
        positive(self.smoothing, "smoothing")
        positive(self.restraint, "restraint", or_zero=True)

    def bind(self, space: Space, mapping: Map) -> Penalty:
        cells = len(space.mesh.cells)
        emphasis = np.ones(cells) if self.emphasis is None else np.asarray(self.emphasis, float)
        if emphasis.shape != (cells,) or not (np.isfinite(emphasis) & (emphasis > 0)).all():
            raise EitError(f"emphasis must be {cells} positive numbers, one for each cell")

        def density(square: Array) -> tuple[Array, Array]:
            root = np.sqrt(square + self.smoothing**2)
            return emphasis * (root - self.smoothing), emphasis * 0.5 / root

        background = space.median

        def level(sigma: Array) -> tuple[Array, Array]:
            u = np.log(sigma / background)
            # The slope grows from 1 to 1 + restraint, by half of that at a contrast of 2.4.
            return u + self.restraint * (u - np.tanh(u)), (1 + self.restraint * np.tanh(u) ** 2) / sigma

        return jump_penalty(space, mapping, density, level)
