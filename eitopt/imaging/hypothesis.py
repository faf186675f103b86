"""A fit of inclusions, with its probability and the standard errors of what it finds."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from math import hypot
from typing import Any

import numpy as np
from scipy import sparse

from eitopt.arrays import Array
from eitopt.calibration.layers import layering
from eitopt.geometry.phantom import Inclusion, beyond
from eitopt.imaging.blur import blur_errors
from eitopt.imaging.candidates import MatchedFilter
from eitopt.imaging.moves import polarizability, separation, value_of
from eitopt.inference.fitting import Fit
from eitopt.inference.prior import proper
from eitopt.operators import as_matrix, dense
from eitopt.optimize.unknowns import control_of

IRREGULARITY = 1e-6, 1e-3, 0.2
"""The limits of the variance of an outline, as a fraction of the radius."""

_IRREGULARITY_PENALTY = 2.0  # -2 log prior of each factor e in that variance: most are near round
_OVERLAP_PENALTY = 100  # -2 log prior of two that interpenetrate fully: solids do not
_UNNOTICED_Z = 4.0  # standard deviations of the inclusion that may have gone unnoticed


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A fit whose parameterization describes inclusions.

    Attributes:
        fit: That fit.
        inclusions: Each with the irregularity that was estimated for it.
    """

    fit: Fit
    inclusions: tuple[Inclusion, ...]

    @cached_property
    def score(self) -> float:
        """-2 log of the evidence, and of the priors that are not Gaussian."""
        variances = np.array([each.irregularity or 0 for each in self.inclusions]) ** 2
        priors = _IRREGULARITY_PENALTY * np.log1p(variances / IRREGULARITY[1])
        # Either sign is as likely, and a centre is uniform in the body, where its Gaussian is flat.
        priors += 2 * np.log(2) - self.fit.result.mesh.dimension * np.log(2 * np.pi)
        depths = [max(1 - separation(pair), 0) for pair in combinations(self.inclusions, 2)]
        return self.fit.score + priors.sum() + _OVERLAP_PENALTY * sum(depths)

    @cached_property
    def background(self) -> Any:
        """The conductivity around the inclusions, in S/m. It may be complex."""
        depths = np.min([np.zeros(len(self._image)) + np.inf, *self._depths], axis=0)
        return self._image[depths.argmax()].item()

    @cached_property
    def filter(self) -> MatchedFilter:
        """The test for one more inclusion in what this hypothesis leaves."""
        estimate = self.fit.estimate
        return MatchedFilter(self.fit.result.mesh, estimate.at.by_cells, estimate.evidence)

    @cached_property
    def ranked(self) -> tuple[Inclusion, ...]:
        """The inclusions with their significance, the most significant first."""
        found = [
            replace(each, significance=z) for each, z in zip(self.inclusions, self._z, strict=True)
        ]
        return tuple(sorted(found, key=lambda each: -(each.significance or 0)))

    @cached_property
    def assessed(self) -> tuple[Inclusion, ...]:
        """The inclusions with their significance and their standard errors.

        The errors allow for the cells' size, and for one more inclusion too faint to be found.
        Radius and conductivity are skewed: ±1.96 of the error covers the longer side of each.
        """
        if not self.inclusions:
            return ()
        mapping, mesh = self.fit.parameterization.mapping, self.fit.result.mesh
        (covariance, response), x = self._posterior, mapping.start
        usual = (0.2 * mesh.size) ** mesh.dimension * mesh.depth
        hidden = np.minimum(_UNNOTICED_Z / np.sqrt(self.filter.information[0]), usual)
        shifts = covariance @ response @ self.filter.by_points.real * hidden
        widened = covariance + shifts * mesh.volumes / mesh.volumes.sum() @ shifts.T
        assert mapping.describe
        lows, highs = (
            mapping.describe(
                np.clip(x + side * np.sqrt(widened.diagonal()), mapping.lower, mapping.upper)
            )["inclusions"]
            for side in (-1.96, 1.96)
        )
        found = []
        for each, z, *ends in zip(self.inclusions, self._z, lows, highs, strict=True):
            center, radius, conductivity = (
                np.max([np.abs(getattr(end, name) - getattr(each, name)) for end in ends], axis=0)
                / 1.96
                for name in ("center", "radius", "conductivity")
            )
            by_radius, by_ratio = blur_errors(mesh, each, value_of(each) / self.background)
            errors = {
                "center_error": center,
                "radius_error": hypot(radius, by_radius),
                "conductivity_error": hypot(conductivity, (by_ratio * self.background).real),
            }
            found.append(replace(each, significance=z, **errors))
        return tuple(sorted(found, key=lambda each: -(each.significance or 0)))

    @property
    def doubts(self) -> list[str]:
        """A warning if the background has layers that could as well be objects."""
        background, mesh = self.fit.likelihood.background_prior, self.fit.result.mesh
        factor = background.factor(control_of(self.fit.result)) / background.profile
        if not (rise := layering(mesh, factor)):
            return []
        return [
            f"the background is imaged as {rise:.2g} times as conductive in the middle as near the "
            "wall. A thick outer layer looks so, but so do a ring of objects and one large object"
        ]

    @cached_property
    def _image(self) -> Array:
        mapping = self.fit.parameterization.mapping
        return mapping.conductivity(mapping.start)

    @cached_property
    def _depths(self) -> list[Array]:
        return [beyond(each, self.fit.result.mesh.centers) for each in self.inclusions]

    @cached_property
    def _posterior(self) -> tuple[Array, Array]:
        """The parameters' covariance, and Jᵀ E⁻¹ for the covariance E of all else."""
        estimate, model = self.fit.estimate, self.fit.composition
        J, n = estimate.jacobian, estimate.jacobian.shape[1]
        response = np.linalg.solve(estimate.evidence.covariance(without=estimate.groups), J).T
        precision = model.penalty_hessian(model.stacked("start"))[:n, :n] / 2
        prior = proper(precision, model.stacked("scale")[:n]).precision
        return np.linalg.inv(response @ J + prior.toarray()), response

    @cached_property
    def _z(self) -> list[float]:
        """Each inclusion's significance: its strength, ∫ polarizability, over its error.

        That is the error with its own centre held. A deep, strong inclusion looks much like a
        shallow, weak one, and that doubt of its place is no doubt that it is there.
        """
        if not self.inclusions:
            return []
        mesh, mapping = self.fit.result.mesh, self.fit.parameterization.mapping
        d, ratio, depths = mesh.dimension, self._image / self.background, np.array(self._depths)
        by_logs = sparse.diags_array(1 / self._image) @ as_matrix(mapping.derivative(mapping.start))
        by_level = dense(by_logs[[depths.min(axis=0).argmax()]])[0]
        volumes = mesh.volumes * (depths.argmin(axis=0) == np.arange(len(depths))[:, None])
        strengths, weights = (
            volumes @ polarizability(ratio, d),
            volumes * d**2 * ratio / (ratio + d - 1) ** 2,
        )
        slopes = weights @ by_logs - np.outer(weights.sum(axis=1), by_level)
        slopes = (slopes * np.exp(-1j * np.angle(strengths))[:, None]).real
        covariance, centers = self._posterior[0], (mapping.entries or {}).get("center", ())
        variances = np.einsum("ia,ab,ib->i", slopes, covariance, slopes)
        for index, own in enumerate(centers):
            shared = slopes[index] @ covariance[:, own]
            variances[index] -= shared @ np.linalg.solve(covariance[np.ix_(own, own)], shared)
        return (np.abs(strengths) / np.sqrt(np.maximum(variances, 1e-300))).tolist()
