"""Where one more inclusion would explain what a fit leaves: a bank of matched filters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from eitopt.arrays import Array
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import Inclusion, beyond
from eitopt.inference.evidence import Evidence

CONTRAST = 2.0
"""Of a new inclusion, and of the one whose detectable radius is mapped."""

# Over the body's size: the quantiles of the `inclusions` parameterization's prior.
_RADII = 0.08 * np.exp(0.8 * special.ndtri((np.arange(24) + 0.5) / 24))


class MatchedFilter:
    """The test of a point perturbation, ∫ δ log σ, in each cell.

    Attributes:
        by_points: (rows, c) how the weighted data move with its strength.
        score: (c,) the slope of the log marginal likelihood in that strength.
        information: (c,) its Fisher information.
    """

    def __init__(self, mesh: Mesh, by_cells: Array, evidence: Evidence) -> None:
        self._mesh, self.by_points = mesh, by_cells / mesh.volumes
        self.score = evidence.weighted_residual @ self.by_points
        weighted = evidence.precision @ self.by_points
        self.information = np.maximum(np.einsum("ic,ic->c", self.by_points, weighted), 1e-300)

    def candidate(
        self,
        others: Sequence[Inclusion],
        background: float,
        ratios: Sequence[float],
        least_radius: float,
    ) -> tuple[Inclusion, float]:
        """The likeliest inclusion of either ratio beside the `others`, and 2 log Bayes factor.

        That factor is for one more anywhere and of any size, to first order.
        """
        mesh, radii = self._mesh, self._mesh.size * _RADII
        room = mesh.clearance(mesh.centers)
        for each in others:
            room = np.minimum(room, beyond(each, mesh.centers))
        strengths = np.array([self._strength(radii, ratio) for ratio in ratios])[..., None]
        logs = strengths * (self.score - strengths * self.information / 2)
        logs += np.log(mesh.volumes / mesh.volumes.sum() / strengths.size)
        logs[:, (radii[:, None] > 1.2 * room) | (radii[:, None] < least_radius)] = -1e9
        # The place with the most probability; then the likeliest object there.
        cell = (special.logsumexp(logs, axis=(0, 1)) - np.log(mesh.volumes)).argmax()
        sign, size = np.unravel_index(logs[..., cell].argmax(), logs.shape[:2])
        found = Inclusion(mesh.centers[cell], radii[size], ratios[sign] * background)
        return found, 2 * float(special.logsumexp(logs))

    def detectable_radius(self, significance: float) -> Array:
        """(c,) the radius at which a further inclusion would reach `significance`."""
        volumes = significance / np.sqrt(self.information) / self._strength(1.0, CONTRAST)
        return np.minimum(volumes ** (1 / self._mesh.dimension), self._mesh.size)

    def _strength(self, radius: Array | float, ratio: float) -> Array:
        """The ∫ δ log σ that disturbs a current as much as such a ball does."""
        d = self._mesh.dimension
        unit = Inclusion(np.zeros(d), 1, 1).volume * self._mesh.depth
        return unit * np.power(radius, d) * polarizability(ratio, d)


def polarizability(ratio: Any, d: int) -> Any:
    """The δ log σ that disturbs a current as much as a ball of this contrast does."""
    return d * (ratio - 1) / (ratio + d - 1)
