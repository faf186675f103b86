"""A Gaussian prior on the parameters."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from eitopt.plugin import Map, Penalty, Prior, Space


@dataclass(frozen=True, eq=False)
class Tikhonov(Prior):
    """The parameterization's own Gaussian prior, with the penalty |(x - mean) / spread|².

    For `pca` that is |ξ|²; for `p0`, the mean over the body of (log σ - log σ_start)².

    Attributes:
        entries: The indices of the parameters that it holds. By default it holds all.
    """

    entries: ArrayLike | None = None

    def bind(self, space: Space, mapping: Map) -> Penalty:
        mean, precision = np.asarray(mapping.mean), np.asarray(mapping.spread) ** -2.0
        if self.entries is not None:
            precision = precision * np.isin(np.arange(len(mean)), self.entries)
        return Penalty(
            value=lambda x: float(precision @ (x - mean) ** 2),
            gradient=lambda x: 2 * precision * (x - mean),
            curvature=lambda x: sparse.diags_array(2 * precision),
        )
