"""A Gaussian prior on the parameters."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from eitopt.plugin import Map, Penalty, Regularizer, Space


@dataclass(frozen=True)
class Tikhonov(Regularizer):
    """|(x - mean) / spread|², the parameterization's own Gaussian prior.

    For `pca` that is |ξ|²; for `p0`, the mean over the body of (log σ - log σ_start)².
    """

    def bind(self, space: Space, mapping: Map) -> Penalty:
        mean, precision = np.asarray(mapping.mean), np.asarray(mapping.spread) ** -2.0
        return Penalty(
            value=lambda x: float(precision @ (x - mean) ** 2),
            gradient=lambda x: 2 * precision * (x - mean),
            curvature=lambda x: sparse.diags_array(2 * precision),
        )
