"""Resistive and conductive objects by the level-set method, with a perimeter penalty."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from eitopt.arrays import Array
from eitopt.geometry import simplices
from eitopt.geometry.mesh import Mesh
from eitopt.imaging import moves, regions
from eitopt.imaging.steps import Run, gauss_newton
from eitopt.inference.calibration import Calibration
from eitopt.inference.components import RowComponent
from eitopt.optimize import parts, unknowns
from eitopt.optimize.maps import Parameterization
from eitopt.optimize.result import Result

_LENGTH_WEIGHT = 30.0  # of an outline as long as the body's size, against χ²
_ITERATIONS = 6  # between two estimates of the errors


@dataclass(frozen=True, eq=False)
class Outliner:
    """Fits level sets.

    Attributes:
        run: Makes the fits.
        weights: (c,) a factor on the perimeter penalty in each cell.
        fit_materials: Whether the materials' conductivities are unknowns.
        excluded: (c,) True for cells that stay background.
    """

    run: Run
    weights: Array
    fit_materials: bool
    excluded: Array | None = None

    def start(
        self, calibration: Calibration, image: Result, labels: Array, materials: Array
    ) -> "Outline":
        """A first fit. The errors are estimated before it too, or it would bend to them."""
        unfitted = self._fit(calibration, image, labels, materials, 0)
        return self.refit(unfitted, unfitted.labels)

    def refit(self, old: "Outline", labels: Array) -> "Outline":
        """Another fit under the errors of `old`, from these labels."""
        return self._fit(old.calibration, old.result, labels, old.materials, _ITERATIONS)

    def simplified(self, best: "Outline", significance: float) -> "Outline":
        """Without the objects and the necks that are not significant.

        A price on length joins objects that lie close, so a neck must gain as an object must.
        """
        while not np.array_equal(labels := best.demanded(significance), best.labels):
            best = self.refit(best, labels)
        if not (gaps := moves.gaps(best.result.mesh, best.labels)).any():
            return best
        parted = replace(self, excluded=gaps).refit(best, best.labels * ~gaps)
        return parted if parted.score < best.score + significance**2 else best

    def _fit(
        self,
        calibration: Calibration,
        start: Result,
        labels: Array,
        materials: Array,
        iterations: int,
    ) -> "Outline":
        part = parts.parameterization(
            "level-set",
            materials=materials[1:],
            fit_materials=self.fit_materials,
            background=materials[0],
            segmentation=labels,
            excluded=self.excluded,
        )
        # Total variation is length times contrast, and only the length is to count.
        contrasts = np.maximum(np.abs(np.log(materials / materials[0])), 0.1)
        emphasis = self.weights / contrasts[regions.nearest(start.mesh, labels)]
        penalties = [
            parts.regularizer("tv", weight=_LENGTH_WEIGHT, emphasis=emphasis),
            parts.regularizer("tikhonov"),
        ]
        optimizer = gauss_newton(iterations, tolerance=5e-4, damping=1e-4)
        result = self.run.solve(calibration, part, optimizer, regularizer=penalties, initial=start)
        return Outline(calibration, part, result)


class Outline:
    """A fit of a level set, with the errors that it needs in order to explain the data.

    Attributes:
        result: The fit.
        calibration: With those errors.
        score: -2 log of the data's likelihood, and the perimeter penalty.
    """

    def __init__(self, calibration: Calibration, part: Parameterization, result: Result) -> None:
        mesh, self.result = result.mesh, result
        self.labels, self.materials = result.on_cells("segmentation"), np.asarray(result.materials)

        space = unknowns.search_space(mesh, self.result.conductivity, None)
        mapping = unknowns.conductivity_map(part, space)
        spread = np.nan_to_num(np.asarray(mapping.spread), posinf=1.0)
        shifts = sparse.csc_array(mapping.derivative(result.parameters) * spread)
        self._moves = shifts[:, np.flatnonzero(abs(shifts).sum(axis=0))].tocsr()
        self._at = calibration.linearized(result)
        self._by_cells = self._at.by_cells(calibration.system.T) / result.conductivity
        shapes = {"parameters": RowComponent(self._by_cells @ self._moves)}
        self.calibration, self._evidence = calibration.with_variances(result, self._at, shapes)
        self.score = self.calibration.score + _LENGTH_WEIGHT * _length(mesh, self.labels)

    def demanded(self, significance: float) -> Array:
        """The labels without the objects that are not significant.

        An object's z-score is the Mahalanobis norm of its effect, with the others' shapes unknown.
        """
        mesh, sigma = self.result.mesh, self.result.conductivity
        T, errors = self.calibration.system.T, self._evidence.covariance(without=["parameters"])
        pieces, numbers = regions.components(mesh, self.labels), np.zeros(len(sigma), dtype=int)
        for number, cells in enumerate(pieces, start=1):
            numbers[cells] = number
        owner, weights = regions.nearest(mesh, numbers), [np.inf]
        for number in range(1, len(pieces) + 1):
            without = np.where(owner == number, self.materials[0], sigma)
            effect = T @ (
                self._at.h
                - self.calibration.linearized(replace(self.result, conductivity=without)).h
            )
            others = self._by_cells @ (self._moves * (owner != number)[:, None])
            F = np.column_stack([others, self._by_cells @ sigma])
            weights.append(np.sqrt(effect @ np.linalg.solve(errors + F @ F.T, effect)))
        return np.where(np.take(weights, numbers) >= significance, self.labels, 0)


def _length(mesh: Mesh, labels: Array) -> float:
    """Of the outlines, in units of the body's size. A stretch along the boundary counts double."""
    pairs, areas = mesh.interfaces
    inner = areas[np.not_equal(*labels[pairs.T])].sum() / mesh.depth
    touched = np.isin(mesh.boundary, mesh.cells[labels > 0]).all(axis=1)
    outer = simplices.measures(mesh.points[mesh.boundary[touched]]).sum()
    return float(inner + 2 * outer) / mesh.size ** (mesh.dimension - 1)
