"""A fit of inclusions with its marginal likelihood and posterior, by Laplace's approximation."""

from dataclasses import replace
from functools import cached_property
from math import factorial, hypot
from typing import Any

import numpy as np
from scipy import sparse, special

from eitopt.arrays import Array
from eitopt.geometry.phantom import Inclusion
from eitopt.inference.calibration import Calibration
from eitopt.inference.components import Component
from eitopt.inference.sensitivity import Sensitivity
from eitopt.optimize import unknowns
from eitopt.optimize.result import Result

_ROUNDNESS = 1e-6, 1e-3, 0.1  # the range of the variance of an outline, as a fraction of the radius
_ROUND_PRIOR = 2.0  # -2 log prior of each factor e in that variance: most are near round
_HIDDEN = 4.0  # standard deviations of the inclusion that may have gone unnoticed
_LOPSIDED = 0.01  # an outline with a greater variance may be that of two inclusions
_CONTRAST = 2.0  # of a new inclusion, and of the one whose detectable radius is mapped
_LEVEL_SPREAD = 1.0  # of the log background, in place of no prior at all


class Hypothesis:
    """A fit of inclusions, with the errors that it needs in order to explain the data.

    Beside the model's errors, each inclusion may be other than round, by an estimated fraction.

    Attributes:
        calibration: With those errors.
        score: -2 log of the data's likelihood under the hypothesis.
        gain: How much lower the cost could be after a refit under those errors.
    """

    def __init__(self, calibration: Calibration, part: Any, result: Result) -> None:
        self._part, self.result, self.inclusions = part, result, result.inclusions
        self._mesh = result.mesh
        space = unknowns.search_space(self._mesh, result.conductivity, None)
        self._entries = unknowns.conductivity_map(part, space).entries or {}
        self._level = self._entries["log_background"]
        self.background = float(np.exp(result.parameters[self._level]))
        part = replace(part, start=self.inclusions, background=self.background)
        self._mapping = unknowns.conductivity_map(part, space)
        self._spread = np.nan_to_num(np.asarray(self._mapping.spread), posinf=_LEVEL_SPREAD)
        offset = self._mapping.start - self._mapping.mean  # from the prior's
        offset[self._level] = 0
        derivative = self._mapping.derivative(self._mapping.start)

        # How h moves: (pairs, c) with each cell's log σ, and (pairs, n) with the parameters.
        at = calibration.linearized(result)
        self._by_cells = at.by_cells
        by_x = self._by_cells @ (derivative / result.conductivity[:, None])
        self._outlines = [
            self._outline(derivative[:, [self._entries["log_radius"][index]]], each)
            for index, each in enumerate(self.inclusions)
        ]
        self._estimate(calibration, at, Component(by_x * self._spread, moved=by_x @ offset))

        # The linearized posterior of the parameters, under all the other errors.
        self._T = calibration.system.T
        J = self._T @ by_x
        self._response = np.linalg.solve(self._evidence.covariance(without="parameters"), J).T
        self._information = self._response @ J + np.diag(self._spread**-2.0)
        step = self._spread**2 * (self._evidence.weighted_residual @ J) - offset
        self.gain = float(step @ self._information @ step)

    def _estimate(self, calibration: Calibration, at: Sensitivity, parameters: Component) -> None:
        """Estimate the variances of the model's errors and of the shape modes, and score it all."""
        outlines = {f"outline {index}": each[0] for index, each in enumerate(self._outlines)}
        calibration = replace(calibration, shape_errors=outlines)
        self.calibration, self._evidence = calibration.with_variances(
            self.result, at, {"parameters": parameters}
        )
        self._irregularity = np.array([self._evidence.variances[name] for name in outlines])
        penalty = _ROUND_PRIOR * np.log1p(self._irregularity / _ROUNDNESS[1]).sum()
        self.score = self.calibration.score + penalty

    @cached_property
    def assessed(self) -> tuple[Inclusion, ...]:
        """The inclusions with their standard errors, the most significant first.

        The errors allow for the cells' size, and for one more inclusion too faint to be found.
        Radius and conductivity are skewed: ±1.96 of the error covers the longer side of each.
        """
        x, mapping = self._mapping.start, self._mapping
        covariance = np.linalg.inv(self._information)
        hidden = np.minimum(_HIDDEN / np.sqrt(self._points[1] + 1e-300), self._usual_strength)
        shifts = covariance @ self._response @ self._by_points * hidden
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
        return Hypothesis(replace(self.calibration, uneven=True), self._part, self.result)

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
        """One over the relative error of an inclusion's strength, volume times polarizability."""
        d, x = self._mesh.dimension, self._mapping.start
        both = [self._entries[name][index] for name in ("log_radius", "contrast")]

        def strength(step: float) -> float:
            moved = self._at(x + step * (np.arange(len(x)) == both[1]))
            return _polarizability(moved[index].conductivity / self.background, d)

        slope = np.array([d * strength(0), (strength(1e-4) - strength(-1e-4)) / 2e-4])
        variance = slope @ covariance[np.ix_(both, both)] @ slope
        return float(abs(strength(0)) / np.sqrt(max(variance, 1e-300)))

    def candidate(self) -> tuple[Inclusion, float]:
        """The inclusion at the peak of the residual's matched filter, and its z-score."""
        mesh = self._mesh
        match, information = self._points
        # Under a prior on the strength, a place that the data hardly see gets a low z-score.
        prior = self._usual_strength
        z_score = np.abs(match) / np.sqrt(information + prior**-2)
        room = mesh.clearance(mesh.centers)
        z_score[room < 0.03 * mesh.size] = 0
        for each in self.inclusions:
            z_score[np.linalg.norm(mesh.centers - each.center, axis=1) < 1.1 * each.radius] = 0
        cell = z_score.argmax()
        strength = match[cell] / (information[cell] + prior**-2)
        ratio = (self._part.contrasts or (1 / _CONTRAST, _CONTRAST))[int(strength > 0)]
        radius = min(float(self._radius(strength, ratio)), 0.25 * mesh.size, 1.2 * room[cell])
        return Inclusion(mesh.centers[cell], radius, ratio * self.background), float(z_score[cell])

    def split(self) -> list[Inclusion] | None:
        """The inclusions with the least round one cut in two, if it is far from round."""
        if not self.inclusions or self._irregularity.max() < _LOPSIDED:
            return None
        index, d = int(self._irregularity.argmax()), self._mesh.dimension
        whole, (outline, normals) = self.inclusions[index], self._outlines[index]
        heights = _harmonics(normals) @ (
            self._evidence.weighted_residual @ self._T @ outline.factor
        )
        axis = np.linalg.eigh(normals.T * heights @ normals)[1][:, -1]
        conductivity = self.background * np.clip(
            (whole.conductivity / self.background) ** 2, 0.1, 10
        )
        halves = [
            Inclusion(
                whole.center + side * whole.radius * axis, whole.radius / 4 ** (1 / d), conductivity
            )
            for side in (-0.6, 0.6)
        ]
        return [*self.inclusions[:index], *self.inclusions[index + 1 :], *halves]

    def detectable_radius(self, significance: float) -> Array:
        """(c,) the radius at which a further inclusion would half_widths `significance`."""
        strength = significance / np.sqrt(np.maximum(self._points[1], 1e-300))
        return np.minimum(self._radius(strength, _CONTRAST), self._mesh.size)

    def _radius(self, strength: Array, ratio: float) -> Array:
        """Of the ball that disturbs a current as much as ∫ δ log σ = `strength` does."""
        d = self._mesh.dimension
        volume = strength / self._mesh.depth / _polarizability(ratio, d)
        return np.abs(volume / Inclusion(np.zeros(d), 1, 1).volume) ** (1 / d)

    @property
    def _usual_strength(self) -> float:
        return (0.2 * self._mesh.size) ** self._mesh.dimension * self._mesh.depth

    @cached_property
    def _by_points(self) -> Array:
        return self._T @ self._by_cells / self._mesh.volumes

    @cached_property
    def _points(self) -> tuple[Array, Array]:
        """Score and Fisher information of a point perturbation, ∫ δ log σ, in each cell."""
        J = self._by_points
        return self._evidence.weighted_residual @ J, np.einsum(
            "ic,ic->c", J, self._evidence.precision @ J
        )

    def _outline(self, by_radius: sparse.sparray, inclusion: Inclusion) -> tuple[Component, Array]:
        """Shape modes of an outline that neither move nor grow it, and its normals."""
        cells, _, slopes = sparse.find(by_radius)
        normals = self._mesh.centers[cells] - inclusion.center
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
        modes = _harmonics(normals) * (slopes / self.result.conductivity[cells])[:, None]
        return Component(self._by_cells[:, cells] @ modes, _ROUNDNESS), normals


def _polarizability(ratio: float, d: int) -> float:
    """The δ log σ that disturbs a current as much as a ball of this contrast does."""
    return d * (ratio - 1) / (ratio + d - 1)


def _harmonics(normals: Array) -> Array:
    """The harmonics of degree 2 to 5 at unit vectors, the higher ones fainter."""
    around, waves = np.arctan2(normals[:, 1], normals[:, 0]), []
    for degree in range(2, 6):
        fade = (2 / degree) ** 2
        if normals.shape[1] == 2:
            waves.append(fade * np.exp(1j * degree * around))
            continue
        for order in range(degree + 1):
            norm = np.sqrt(2 * factorial(degree - order) / factorial(degree + order))
            size = norm * special.lpmv(order, degree, np.clip(normals[:, 2], -1, 1))
            waves.append(fade * size * np.exp(1j * order * around))
    return np.column_stack([part for wave in waves for part in (wave.real, wave.imag)])
