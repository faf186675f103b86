"""The objects of an image: which of them are significant, and their outlines as a level set."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from eitopt.arrays import Array
from eitopt.geometry import regions, simplices
from eitopt.imaging import moves
from eitopt.inference.fitting import Fit, fitted
from eitopt.inference.likelihood import Likelihood
from eitopt.inference.prior import prior
from eitopt.inference.run import Run, gauss_newton
from eitopt.operators import as_matrix
from eitopt.optimize import unknowns
from eitopt.optimize.result import Result
from eitopt.problems.control import Control, filled

_LENGTH_WEIGHT = 30.0  # -2 log prior of an outline as long as the body's size


@dataclass(frozen=True, eq=False)
class Outliner:
    """Fits of level sets, and the moves from one to another.

    Attributes:
        run: Makes the fits.
        parameterization: A level set, whose start each fit replaces.
        priors: Any of the user's, in place of the penalty on the outlines' length.
        emphasis: (c,) a factor on that penalty in each cell.
        significance: In standard deviations: what an object or a neck needs.
    """

    run: Run
    parameterization: Any
    priors: Any
    emphasis: Array
    significance: float

    def start(self, likelihood: Likelihood, image: Result, labels: Array, materials: Array) -> Fit:
        """Make a first fit. The errors are estimated first, or the outlines would bend."""
        unfitted = self._fit(likelihood, image, labels, materials, iterations=0)
        return self.refit(unfitted, unfitted.result.on_cells("segmentation"))

    def rank(self, fit: Fit) -> float:
        """Give -2 ln of the evidence times the prior on the outlines' length."""
        mesh, labels = fit.result.mesh, fit.result.on_cells("segmentation")
        pairs, areas = mesh.interfaces
        inner = areas[np.not_equal(*labels[pairs.T])].sum() / mesh.depth
        touched = np.isin(mesh.boundary, mesh.cells[labels > 0]).all(axis=1)
        outer = simplices.measures(mesh.points[mesh.boundary[touched]]).sum()  # which counts double
        return fit.least_score + _LENGTH_WEIGHT * (inner + 2 * outer) / mesh.size ** (
            mesh.dimension - 1
        )

    def simplified(self, best: Fit) -> Fit:
        """Remove the objects and the necks that are not significant.

        A prior on length joins objects that lie close, so a neck must gain as an object must.
        """
        while True:
            labels = best.result.on_cells("segmentation")
            weak = [cells for cells, z in significances(best, labels) if z < self.significance]
            if not weak:
                break
            best = self.refit(best, labels * ~np.isin(np.arange(len(labels)), np.concatenate(weak)))
        if not (gaps := moves.gaps(best.result.mesh, labels)).any():
            return best
        cut = replace(self, parameterization=replace(self.parameterization, excluded=gaps))
        parted = cut.refit(best, labels * ~gaps)
        return parted if self.rank(parted) < self.rank(best) + self.significance**2 else best

    def refit(self, old: Fit, labels: Array) -> Fit:
        """Fit again from these labels, under the errors that were estimated for `old`."""
        return self._fit(old.likelihood, old.result, labels, np.asarray(old.result.materials), 6)

    def _fit(
        self,
        likelihood: Likelihood,
        start: Result,
        labels: Array,
        materials: Array,
        iterations: int,
    ) -> Fit:
        level, *others = sizes = np.abs(materials)
        part = replace(
            self.parameterization, materials=others, background=level, segmentation=labels
        )
        # Total variation is length times contrast, and only the length is to count.
        contrasts = np.maximum(np.abs(np.log(sizes / level)), 0.1)
        emphasis = self.emphasis / contrasts[regions.nearest(likelihood.model.mesh, labels)]
        priors = self.priors or [prior("tv", weight=_LENGTH_WEIGHT, emphasis=emphasis)]
        priors, steps = (
            [*priors, prior("tikhonov", weight=1.0)],
            gauss_newton(iterations, 5e-4, 1e-4),
        )
        return fitted(self.run, likelihood, part, priors, steps, start, rounds=1)


def significances(fit: Fit, labels: Array) -> Iterator[tuple[Array, float]]:
    """List the cells of each connected object, with its z-score.

    That is the Mahalanobis norm of its effect on the data, where all that lies nearer to another
    object is free to change under the fit's priors.
    """
    (likelihood, _, evidence, at, _, groups, _), mesh = fit.estimate, fit.result.mesh
    mapping, control = fit.parameterization.mapping, unknowns.control_of(fit.result)
    image, errors = control.conductivity, evidence.covariance(without=groups)
    by_logs = sparse.diags_array(1 / image) @ as_matrix(mapping.derivative(mapping.start))
    pieces, numbers = regions.components(mesh, labels), np.zeros(len(labels), dtype=int)
    for number, cells in enumerate(pieces, start=1):
        numbers[cells] = number
    owner, level = regions.nearest(mesh, numbers), regions.level_of(mesh, image, labels == 0)
    by_level = at.by_cells.sum(axis=1).real
    for number, cells in enumerate(pieces, start=1):
        without = filled(Control(np.where(owner == number, level, image)), control)
        effect = at.residuals - likelihood.raw.residuals(
            likelihood.raw.completed(likelihood.whole(without))
        )
        J = (at.by_cells * (owner != number) @ by_logs).real
        others = sum(each.gaussian.seen_through(J[:, each.entries]) for each in groups.values())
        K = errors + others + np.outer(by_level, by_level)
        yield cells, float(np.sqrt(effect @ np.linalg.solve(K, effect)))


def objects_of(
    image: Fit, significance: float, contrasts: Any = None
) -> tuple[Array, Array, list[tuple[Array, float]]]:
    """Give the labels, the materials and the z-scores of an image's significant objects."""
    mesh, conductivity = image.result.mesh, unknowns.control_of(image.result).conductivity
    labels, materials = regions.objects(mesh, conductivity, contrasts)
    found, kept = (
        [each for each in significances(image, labels) if each[1] >= significance],
        0 * labels,
    )
    for cells, _ in found:
        kept[cells] = labels[cells]
    return kept, materials, found
