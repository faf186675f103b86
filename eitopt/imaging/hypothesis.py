"""A set of inclusions as an explanation of the data: how likely, how sure, and what is left."""

from dataclasses import replace
from functools import cached_property
from math import factorial

import numpy as np
from scipy import sparse, special
from scipy.spatial import KDTree

from eitopt.arrays import Array
from eitopt.geometry.phantom import Inclusion
from eitopt.imaging.calibration.calibrate import Calibration
from eitopt.imaging.calibration.sources import Linearization, Source
from eitopt.imaging.steps import control_of
from eitopt.optimize import registry, unknowns
from eitopt.optimize.result import Result
from eitopt.problems.fit import system_of

_ROUNDNESS = 1e-6, 1e-3, 0.1  # the range of the variance of an outline, as a share of the radius
_ROUND_BONUS = 2.0  # of the score, for each factor e in that variance: most inclusions are near round
_CONTRAST = 2.0  # of a new inclusion, and of the one whose detectable radius is mapped
_LEVEL_SPREAD = 1.0  # of the log background, in place of no prior at all


class Hypothesis:
    """A fit of inclusions, with the errors that it needs in order to explain the data.

    Beside the model's errors, each inclusion may be other than round, by a share that is estimated.

    Attributes:
        calibration: With those errors.
        score: -2 log of the data's likelihood under the hypothesis.
        gain: How much lower the cost could be after a refit under those errors.
    """

    def __init__(self, calibration: Calibration, result: Result) -> None:
        self.result, self.inclusions = result, result.inclusions
        self.background, self._mesh = float(np.exp(result.parameters[0])), result.mesh
        part = registry.parameterization("inclusions", start=self.inclusions, background=self.background)
        space = unknowns.search_space(self._mesh, result.conductivity, None)
        mapping = unknowns.conductivity_map(part, space)
        self._spread = np.where(np.isfinite(np.asarray(mapping.spread)), mapping.spread, _LEVEL_SPREAD)
        offset = np.append(0, (mapping.start - mapping.mean)[1:])
        derivative = mapping.derivative(mapping.start)

        at = Linearization(calibration.model, control_of(result), calibration.measurements.drive)
        by_cells = at.by_conductivity(sparse.diags_array(result.conductivity))
        by_x = by_cells @ (derivative / result.conductivity[:, None])
        d = self._mesh.dimension
        outlines = {
            f"outline {index}": self._outline(by_cells, derivative[:, [1 + index * (d + 2) + d]], each)
            for index, each in enumerate(self.inclusions)
        }
        errors = {name: each for name, each in calibration._errors.items() if "outline" not in name}
        calibration = replace(calibration, _errors=errors | outlines)
        parameters = Source(by_x * self._spread, moved=by_x @ offset)
        self.calibration, self._evidence = calibration._weighed(at, {"parameters": parameters})
        bulges = np.array([self._evidence.variances[name] for name in outlines])
        self.score = self._evidence.score + _ROUND_BONUS * np.log1p(bulges / _ROUNDNESS[1]).sum()
        self._T = system_of(calibration.measurements).T
        self._by_cells, J = by_cells, self._T @ by_x
        others = self._evidence.covariance(without="parameters")
        self._information = J.T @ np.linalg.solve(others, J) + np.diag(self._spread**-2.0)
        step = self._spread**2 * (self._evidence.pull @ J) - offset
        self.gain = float(step @ self._information @ step)

    def assessed(self) -> tuple[Inclusion, ...]:
        """The inclusions with their standard errors, the most significant first."""
        d = self._mesh.dimension
        covariance = np.linalg.inv(self._information)
        found = []
        for index, each in enumerate(self.inclusions):
            own = slice(1 + index * (d + 2), 1 + (index + 1) * (d + 2))
            errors = np.sqrt(covariance.diagonal()[own])
            last = own.stop - 1
            level = covariance[0, 0] + 2 * covariance[0, last] + covariance[last, last]
            # Size and contrast trade against each other; their product is what the data show.
            ratio = each.conductivity / self.background
            by_contrast = d * ratio / ((ratio - 1) * (ratio + d - 1)) if ratio != 1 else 1e30
            strength = np.array([d, by_contrast])
            variance = strength @ covariance[own, own][d:, d:] @ strength
            found.append(
                replace(
                    each,
                    center_error=errors[:d],
                    radius_error=float(each.radius * errors[d]),
                    conductivity_error=float(each.conductivity * np.sqrt(level)),
                    significance=float(variance**-0.5),
                )
            )
        return tuple(sorted(found, key=lambda each: -(each.significance or 0)))

    def candidate(self) -> tuple[Inclusion, float]:
        """The inclusion that best matches what is unexplained, and by how many deviations."""
        mesh, d = self._mesh, self._mesh.dimension
        match, information = self._specks
        # Under a prior on the strength, a place that the data hardly see promises little.
        prior = (0.2 * mesh.size) ** d * mesh.depth
        promise = np.abs(match) / np.sqrt(information + prior**-2)
        room = KDTree(mesh.points[mesh.boundary].mean(axis=1)).query(mesh.centers)[0]
        promise[room < 0.03 * mesh.size] = 0
        for each in self.inclusions:
            promise[np.linalg.norm(mesh.centers - each.center, axis=1) < 1.1 * each.radius] = 0
        cell = promise.argmax()
        strength = match[cell] / (information[cell] + prior**-2)
        ratio = _CONTRAST ** np.sign(strength)
        radius = min(self._radius(strength, ratio), 0.25 * mesh.size, 1.2 * room[cell])
        return Inclusion(mesh.centers[cell], radius, ratio * self.background), float(promise[cell])

    def detectable_radius(self, significance: float) -> Array:
        """(c,) the radius at which a further inclusion would reach `significance`."""
        strength = significance / np.sqrt(np.maximum(self._specks[1], 1e-300))
        return np.minimum(self._radius(strength, _CONTRAST), self._mesh.size)

    def _radius(self, strength: Array, ratio: float) -> Array:
        """Of the ball that disturbs a current as much as ∫ δ log σ = `strength` does."""
        d = self._mesh.dimension
        volume = strength / self._mesh.depth / (d * (ratio - 1) / (ratio + d - 1))
        return np.abs(volume / Inclusion(np.zeros(d), 1, 1).volume) ** (1 / d)

    @cached_property
    def _specks(self) -> tuple[Array, Array]:
        """For a speck of unit ∫ δ log σ in each cell: its match with the residual, and with itself."""
        J = self._T @ self._by_cells / self._mesh.volumes
        return self._evidence.pull @ J, np.einsum("ic,ic->c", J, self._evidence.precision @ J)

    def _outline(self, by_cells: Array, by_radius: sparse.sparray, inclusion: Inclusion) -> Source:
        """Bulges in an inclusion's outline, other than those that would move or grow it."""
        cells, _, slopes = sparse.find(by_radius)
        normals = self._mesh.centers[cells] - inclusion.center
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
        bulges = _harmonics(normals) * (slopes / self.result.conductivity[cells])[:, None]
        return Source(by_cells[:, cells] @ bulges, _ROUNDNESS)


def _harmonics(normals: Array) -> Array:
    """The harmonics of degree 2 to 5 at unit vectors, the higher ones fainter."""
    polar = np.arccos(np.clip(normals[:, 2], -1, 1)) if normals.shape[1] == 3 else None
    around, columns = np.arctan2(normals[:, 1], normals[:, 0]), []
    for degree in range(2, 6):
        for order in range(degree + 1) if polar is not None else [degree]:
            size = 1 if polar is None else special.lpmv(order, degree, np.cos(polar))
            size = size * np.sqrt(1 if polar is None else 2 * factorial(degree - order) / factorial(degree + order))
            wave = size * (2 / degree) ** 2 * np.exp(1j * order * around)
            columns += [wave.real, wave.imag]
    return np.column_stack(columns)
