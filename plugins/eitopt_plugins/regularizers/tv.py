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
        edge: If given, jumps of log σ well above it cost only their logarithm. That sharpens
            edges and restores contrast, but is not convex: start from a plain `tv` image.
        emphasis: (c,) a positive factor on the penalty in each cell.
    """

    smoothing: float = 0.1
    edge: float | None = None
    emphasis: ArrayLike | None = None
    prior_weight = 20.0

    def __post_init__(self) -> None:
        super().__post_init__()
        positive(self.smoothing, "smoothing")
        if self.edge is not None:
            positive(self.edge, "edge")

    def bind(self, space: Space, mapping: Map) -> Penalty:
        def density(square: Array, step: Array) -> tuple[Array, Array]:
            floor = self.smoothing * step
            root = np.sqrt(square + floor**2)
            if self.edge is None:
                return root - floor, 0.5 / root
            ratio = (root - floor) / self.edge
            return self.edge * np.log1p(ratio), 0.5 / root / (1 + ratio)

        cells = len(space.mesh.cells)
        emphasis = np.ones(cells) if self.emphasis is None else np.asarray(self.emphasis, float)
        if emphasis.shape != (cells,) or not (np.isfinite(emphasis) & (emphasis > 0)).all():
            raise EitError(f"emphasis must be {cells} positive numbers, one for each cell")
        return jump_penalty(space, mapping, density, emphasis)
