"""A fit of inclusions with its marginal likelihood and posterior, by Laplace's approximation."""

from dataclasses import replace
from functools import cached_property
from itertools import combinations
from math import hypot
from typing import Any

import numpy as np
from scipy import sparse

from eitopt.arrays import Array
from eitopt.geometry.harmonics import shape_modes
from eitopt.geometry.phantom import Inclusion, beyond
from eitopt.imaging.candidates import CONTRAST, MatchedFilter, polarizability
from eitopt.imaging.moves import separation
from eitopt.inference.calibration import Calibration
from eitopt.inference.components import RowComponent
from eitopt.inference.sensitivity import Sensitivity
from eitopt.optimize import unknowns
from eitopt.optimize.result import Result

_ROUNDNESS = 1e-6, 1e-3, 0.2  # the range of the variance of an outline, as a fraction of the radius
_ROUND_PRIOR = 2.0  # -2 log prior of each factor e in that variance: most are near round
_HARD_CORE = 100  # -2 log prior of two that interpenetrate fully: solids do not
_HIDDEN = 4.0  # standard deviations of the inclusion that may have gone unnoticed
_LEVEL_STD = 1.0  # of the log background, in place of no prior at all


class Hypothesis:
    """A fit of inclusions, with the errors that it needs in order to explain the data.

    Beside the model's errors, each inclusion may be other than round, by an estimated fraction.

    Attributes:
        calibration: With those errors.
        score: -2 log of the data's likelihood under the hypothesis.
        gain: How much lower the cost could be after a refit under those errors.
    """

    def __init__(
        self, calibration: Calibration, part: Any, result: Result, at: Sensitivity | None = None
    ) -> None:
        self._part, self.result, self.inclusions = part, result, result.inclusions
        self._mesh = result.mesh
        space = unknowns.search_space(self._mesh, result.conductivity, None)
        self._entries = part.bind(space).entries or {}
        self._level = self._entries["log_background"]
        self.background = float(np.exp(result.parameters[self._level]))
        self._modes = shape_modes(self._mesh.dimension, part.degree)
        starts = zip(self.inclusions, part.start, strict=True)
        fitted = [replace(new, irregularity=old.irregularity) for new, old in starts]
        part = replace(part, start=fitted, background=self.background)
        self._mapping = unknowns.conductivity_map(part, space)
        self._prior_std = np.nan_to_num(np.asarray(self._mapping.spread), posinf=_LEVEL_STD)
        offset = self._mapping.start - self._mapping.mean  # from the prior's
        offset[self._level] = 0
        self._derivative = self._mapping.derivative(self._mapping.start)

        self._at_fit = at = at or calibration.linearized(result)
        factor = sparse.diags_array(calibration.factor(result))
        J = at.by_parameters(factor @ self._derivative, calibration.system.T)
        self._estimate(calibration, at, J, offset)

        # The linearized posterior of the parameters, under all the other errors.
        self._response = np.linalg.solve(self._evidence.covariance(without=self._own), J).T
        self._information = self._response @ J + np.diag(self._prior_std**-2.0)
        step = self._prior_std**2 * (self._evidence.weighted_residual @ J) - offset
        self.gain = float(step @ self._information @ step)

    def _estimate(
        self, calibration: Calibration, at: Sensitivity, by_x: Array, offset: Array
    ) -> None:
        """Estimate the variances of the model's errors and of the shapes, and score it all."""
        shapes, spectrum = self._entries["shape"], self._modes.spectrum
        names = [f"outline {index}" for index in range(len(shapes))]
        before = {
            name: (self._prior_std[own[0]] / spectrum[0]) ** 2
            for name, own in zip(names, shapes, strict=True)
        }
        self._prior_std[shapes] = 0
        body = {"parameters": RowComponent(by_x * self._prior_std, moved=by_x @ offset)}
        body |= {
            name: RowComponent(by_x[:, own] * spectrum, _ROUNDNESS)
            for name, own in zip(names, shapes, strict=True)
        }
        calibration = replace(calibration, variances={**calibration.variances, **before})
        self.calibration, self._evidence = calibration.with_variances(self.result, at, body)
        self._own = tuple(body)
        variances = np.array([self._evidence.variances[name] for name in names])
        self._prior_std[shapes] = np.outer(np.sqrt(variances), spectrum)
        self.inclusions = tuple(
            replace(each, irregularity=float(np.sqrt(variance)))
            for each, variance in zip(self.inclusions, variances, strict=True)
        )
        priors = _ROUND_PRIOR * np.log1p(variances / _ROUNDNESS[1])
        # Either sign is as likely, and a centre is uniform in the body, where its Gaussian is flat.
        priors += 2 * np.log(2) - self._mesh.dimension * np.log(2 * np.pi)
        depths = [max(1 - separation(pair), 0) for pair in combinations(self.inclusions, 2)]
        self.score = self.calibration.score + priors.sum() + _HARD_CORE * sum(depths)

    @cached_property
    def assessed(self) -> tuple[Inclusion, ...]:
        """The inclusions with their standard errors, the most significant first.

        The errors allow for the cells' size, and for one more inclusion too faint to be found.
        Radius and conductivity are skewed: ±1.96 of the error covers the longer side of each.
        """
        x, mapping = self._mapping.start, self._mapping
        covariance = np.linalg.inv(self._information)
        usual = (0.2 * self._mesh.size) ** self._mesh.dimension * self._mesh.depth
        hidden = np.minimum(_HIDDEN / np.sqrt(self.filter.information), usual)
        shifts = covariance @ self._response @ self.filter.by_points * hidden
        widened = covariance + shifts * self._mesh.volumes / self._mesh.volumes.sum() @ shifts.T
        errors = np.sqrt(widened.diagonal())
        half_widths = 1.96 * errors * (np.arange(len(x)) != self._level)
        ends = (np.clip(x + side * half_widths, mapping.lower, mapping.upper) for side in (-1, 1))
        lows, highs = (self._at(end) for end in ends)
        found = []
        for index, (each, *bounds) in enumerate(zip(self.inclusions, lows, highs, strict=True)):
            contrast = max(abs(end.conductivity - each.conductivity) for end in bounds) / 1.96
            size = max(abs(end.radius - each.radius) for end in bounds) / 1.96
            by_radius, by_conductivity = self._blur(each)
            by_level = each.conductivity * errors[self._level]
            found.append(
                replace(
                    each,
                    center_error=errors[self._entries["center"][index]],
                    radius_error=hypot(size, by_radius),
                    conductivity_error=hypot(contrast, by_level, by_conductivity),
                    significance=self._significance(index, covariance),
                )
            )
        return tuple(sorted(found, key=lambda each: -(each.significance or 0)))

    def on_uneven_background(self) -> "Hypothesis":
        """The same fit, scored to first order as if the background could vary."""
        return Hypothesis(
            self.calibration.with_uneven_background(), self._part, self.result, self._at_fit
        )

    def _blur(self, inclusion: Inclusion) -> tuple[float, float]:
        """How far an edge that the cells blur may shift the radius, and the conductivity with it.

        The shift is about h² / 4r for cells of size h, and keeps volume times polarizability.
        """
        mesh, ratio = self._mesh, inclusion.conductivity / self.background
        h = mesh.cell_sizes[np.linalg.norm(mesh.centers - inclusion.center, axis=1).argmin()]
        shift = h**2 / (4 * max(inclusion.radius, 2 * h))
        by_ratio = shift / inclusion.radius * (ratio - 1) * (ratio + mesh.dimension - 1)
        return shift, by_ratio * self.background

    def _at(self, x: Array) -> tuple[Inclusion, ...]:
        assert self._mapping.describe
        return self._mapping.describe(x)["inclusions"]

    def _significance(self, index: int, covariance: Array) -> float:
        """One over the relative error of an inclusion's strength: ∫ polarizability in the body."""
        mesh, d = self._mesh, self._mesh.dimension
        depths = [beyond(each, mesh.centers) for each in self.inclusions]
        volumes = mesh.volumes * (np.argmin(depths, axis=0) == index)
        ratio = self.result.conductivity / self.background
        weights = volumes * d**2 / (ratio + d - 1) ** 2 / self.background
        slope = weights @ self._derivative
        slope[self._level] = 0
        variance = max(slope @ covariance @ slope, 1e-300)
        return float(abs(volumes @ polarizability(ratio, d)) / np.sqrt(variance))

    @cached_property
    def filter(self) -> MatchedFilter:
        """Of what this hypothesis leaves."""
        return MatchedFilter(
            self._mesh, self._at_fit.by_cells(self.calibration.system.T), self._evidence
        )

    def candidate(self, least_radius: float = 0) -> tuple[Inclusion, float]:
        """The likeliest further inclusion, and 2 log of its Bayes factor to first order."""
        ratios = self._part.contrasts or (1 / CONTRAST, CONTRAST)
        return self.filter.candidate(self.inclusions, self.background, ratios, least_radius)
