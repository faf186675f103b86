"""Resistive and conductive objects as an explanation of the data, fitted as a level set."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from eitopt.arrays import Array
from eitopt.geometry import simplices
from eitopt.geometry.mesh import Mesh
from eitopt.imaging import regions
from eitopt.imaging.calibration.calibrate import Calibration
from eitopt.imaging.calibration.sources import Linearization, Source
from eitopt.imaging.steps import Run, demanded_significance, gauss_newton
from eitopt.optimize import registry, unknowns
from eitopt.optimize.result import Result
from eitopt.problems.fit import system_of

_LENGTH_WEIGHT = 30.0  # of an outline as long as the body's size, against χ²


class Outline:
    """A level set fitted from given labels, with the errors that it needs to explain the data.

    Attributes:
        result: The fit.
        calibration: With those errors.
        score: -2 log of the data's likelihood, and the price of the outlines' length.
    """

    def __init__(
        self,
        run: Run,
        calibration: Calibration,
        start: Result,
        labels: Array,
        materials: Array,
        fit_materials: bool,
        iterations: int = 6,
    ) -> None:
        mesh, self._run, self._fit_materials = start.mesh, run, fit_materials
        part = registry.parameterization(
            "level-set",
            materials=materials[1:],
            fit_materials=fit_materials,
            background=materials[0],
            segmentation=labels,
        )
        # Total variation is length times contrast, and only the length is to count.
        contrasts = np.maximum(np.abs(np.log(materials / materials[0])), 0.1)
        penalties = [
            registry.regularizer(
                "tv", weight=_LENGTH_WEIGHT, emphasis=1 / contrasts[_nearest(mesh, labels)]
            ),
            registry.regularizer("tikhonov"),
        ]
        optimizer = gauss_newton(iterations, tolerance=5e-4, damping=1e-4)
        self.result = run.solve(calibration, part, optimizer, regularizer=penalties, initial=start)
        self.labels, self.materials = (
            self.result.on_cells("segmentation"),
            np.asarray(self.result.materials),
        )

        space = unknowns.search_space(mesh, self.result.conductivity, None)
        mapping = unknowns.conductivity_map(part, space)
        moves = sparse.csc_array(
            mapping.derivative(self.result.parameters)
            * np.nan_to_num(np.asarray(mapping.spread), posinf=1.0)
        )
        self._moves = moves[:, np.flatnonzero(abs(moves).sum(axis=0))].tocsr()
        self._at = Linearization(
            calibration.model, unknowns.control_of(self.result), calibration.measurements.drive
        )
        self._by_cells = self._at.by_conductivity(sparse.eye_array(len(mesh.cells)))
        shapes = {"parameters": Source(self._by_cells @ self._moves)}
        self.calibration, self._evidence = calibration._weighed(self._at, shapes)
        self.score = self._evidence.score + _LENGTH_WEIGHT * _length(mesh, self.labels)

    def refitted(self, labels: Array) -> "Outline":
        """Another fit under the new errors, from these labels."""
        return Outline(
            self._run, self.calibration, self.result, labels, self.materials, self._fit_materials
        )

    def demanded(self, significance: float) -> Array:
        """The labels without the objects that the data do not demand.

        An object's significance is its effect on the data, less what moving the others could mimic.
        """
        mesh, sigma, data = (
            self.result.mesh,
            self.result.conductivity,
            self.calibration.measurements,
        )
        T, errors = system_of(data).T, self._evidence.covariance(without="parameters")
        pieces, numbers = regions.components(mesh, self.labels), np.zeros(len(sigma), dtype=int)
        for number, cells in enumerate(pieces, start=1):
            numbers[cells] = number
        owner, weights = _nearest(mesh, numbers), [np.inf]
        for number in range(1, len(pieces) + 1):
            without = replace(
                unknowns.control_of(self.result),
                conductivity=np.where(owner == number, self.materials[0], sigma),
            )
            effect = T @ (self._at.h - Linearization(self.calibration.model, without, data.drive).h)
            others = self._by_cells @ (self._moves * (owner != number)[:, None])
            F = T @ np.column_stack([others, self._by_cells @ sigma])
            weights.append(np.sqrt(effect @ np.linalg.solve(errors + F @ F.T, effect)))
        bar = demanded_significance(significance, max(weights[1:], default=0))
        return np.where(np.take(weights, numbers) >= bar, self.labels, 0)


def _length(mesh: Mesh, labels: Array) -> float:
    """Of the outlines, in units of the body's size. A stretch along the boundary counts double."""
    pairs, areas = mesh.interfaces
    inner = areas[np.not_equal(*labels[pairs.T])].sum() / mesh.depth
    touched = np.isin(mesh.boundary, mesh.cells[labels > 0]).all(axis=1)
    outer = simplices.measures(mesh.points[mesh.boundary[touched]]).sum()
    return float(inner + 2 * outer) / mesh.size ** (mesh.dimension - 1)


def _nearest(mesh: Mesh, labels: Array) -> Array:
    """(c,) the nearest label other than 0."""
    if not labels.any():
        return labels
    return labels[labels > 0][KDTree(mesh.centers[labels > 0]).query(mesh.centers)[1]]
