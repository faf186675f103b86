"""One conductivity for each cell."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from eitopt.plugin import Map, Space


@dataclass(frozen=True)
class P0:
    """One conductivity for each cell.

    Attributes:
        log: Whether the parameters are log σ, which suits high contrasts, or σ as in the paper.
    """

    log: bool = True

    def bind(self, space: Space) -> Map:
        # With this scale, steepest descent follows the L² gradient and not the mesh.
        scale = np.sqrt(space.mesh.volumes.sum() / space.mesh.volumes)
        inverse = np.log if self.log else np.asarray
        return Map(
            start=inverse(space.scalar_start),
            conductivity=lambda x: np.clip(np.exp(x) if self.log else x, space.lower, space.upper),
            derivative=lambda x: sparse.diags_array(np.exp(x) if self.log else np.ones(len(x))),
            lower=inverse(space.lower),
            upper=inverse(space.upper),
            scale=scale if self.log else scale * space.level,
        )
