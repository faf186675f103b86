"""A prior for bodies that vary smoothly."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from eitopt.plugin import Array, Map, Penalty, Prior, Space, positive
from eitopt_plugins.priors import jumps


@dataclass(frozen=True)
class Matern(Prior):
    """Whittle's Matérn field: (1 - length² Δ)(ln σ - its level) is white noise.

    Far from the boundary, the variance of ln σ is one over the weight. At a distance r, the
    correlation is (r / length) K₁(r / length) in 2D, and exp(-r / length) in 3D.

    Attributes:
        length: In m. By default a third of the body's size.
    """

    length: float | None = None
    prior_weight = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.length is not None:
            positive(self.length, "length")

    def bind(self, space: Space, mapping: Map) -> Penalty:
        mesh, (across, weights) = space.mesh, jumps.differences(space.mesh)
        length = 1 / 3 if self.length is None else self.length / mesh.size
        volumes = mesh.volumes / mesh.volumes.sum()
        operator = sparse.diags_array(volumes) + length**2 * (across.T * weights) @ across
        noise = 4 * np.pi * (2 * length) ** (mesh.dimension - 2) * length**2  # for a variance of 1
        root = sparse.diags_array((volumes * noise) ** -0.5) @ operator
        level, hessian = (
            volumes @ jumps.features(mapping.conductivity(mapping.start)),
            2 * root.T @ root,
        )

        def white(x: Array) -> Array:
            return root @ (jumps.features(mapping.conductivity(x)) - level)

        return Penalty(
            value=lambda x: float(np.sum(white(x) ** 2)),
            gradient=lambda x: jumps.pulled_back(mapping, x, 2 * root.T @ white(x)),
            curvature=lambda x: jumps.curvature(mapping, x, hessian),
        )
