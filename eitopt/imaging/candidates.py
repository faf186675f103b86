"""Where one more inclusion would explain what a fit leaves: a bank of matched filters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from eitopt.arrays import Array
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import INCLUSION_PRIOR, Inclusion, beyond
from eitopt.imaging.moves import ball, polarizability
from eitopt.inference.evidence import Evidence

_CONTRAST = 2.0  # of a new inclusion
_PHASE = 0.4  # in radians: how far a new one differs, if it does so in phase

# The radii that are tried, over the body's size, are quantiles of their prior.
_QUANTILES = special.ndtri((np.arange(24) + 0.5) / 24)
_RADII = INCLUSION_PRIOR.radius * np.exp(INCLUSION_PRIOR.radius_spread * _QUANTILES)


class MatchedFilter:
    """The test of a point perturbation, ∫ δ log σ, in each cell.

    Attributes:
        by_points: (rows, c) how the weighted data move with its strength.
        score: (parts, c) the slope of the log evidence in that strength: in its real part, and
            for complex data in its imaginary part.
        information: (parts, c) its Fisher information.
    """

    def __init__(self, mesh: Mesh, by_cells: Array, evidence: Evidence) -> None:
        self._mesh, self.by_points = mesh, by_cells / mesh.volumes
        B = self.by_points
        parts = [B.real, -B.imag] if np.iscomplexobj(B) else [B]
        self.score = np.array([evidence.weighted_residual @ J for J in parts])
        squares = [np.einsum("ic,ic->c", J, evidence.precision @ J) for J in parts]
        self.information = np.maximum(squares, 1e-300)

    def candidate(
        self,
        others: Sequence[Inclusion],
        background: Any,
        contrasts: Sequence[float] | None,
        least_radius: float,
    ) -> tuple[Inclusion, float]:
        """Find the likeliest new inclusion beside the `others`, and 2 ln of its Bayes factor.

        That factor is for one more anywhere and of any size, to first order.
        """
        mesh, radii = self._mesh, self._mesh.size * _RADII
        room = mesh.clearance(mesh.centers)
        for each in others:
            room = np.minimum(room, beyond(each, mesh.centers))
        ratios = [*(contrasts or (1 / _CONTRAST, _CONTRAST)), *np.exp([-1j * _PHASE, 1j * _PHASE])]
        ratios, part = ratios[: 2 * len(self.score)], np.repeat(range(len(self.score)), 2)
        strengths = np.array([self._strength(radii, ratio) for ratio in ratios])[..., None]
        strengths = strengths.real + strengths.imag  # one of the two is zero
        logs = strengths * (self.score[part, None] - strengths * self.information[part, None] / 2)
        logs += np.log(mesh.volumes / mesh.volumes.sum() / strengths.size)
        logs[:, (radii[:, None] > 1.2 * room) | (radii[:, None] < least_radius)] = -1e9
        # The place with the most probability; then the likeliest object there.
        cell = (special.logsumexp(logs, axis=(0, 1)) - np.log(mesh.volumes)).argmax()
        sign, size = np.unravel_index(logs[..., cell].argmax(), logs.shape[:2])
        found = ball(mesh.centers[cell], radii[size], ratios[sign] * background)
        return found, 2 * float(special.logsumexp(logs))

    def _strength(self, radius: Array | float, ratio: Any) -> Array:
        """Give the point perturbation ∫ δ ln σ that disturbs a current as much as a ball does."""
        d = self._mesh.dimension
        unit = Inclusion(np.zeros(d), 1, 1).volume * self._mesh.depth
        return unit * np.power(radius, d) * polarizability(ratio, d)
