"""A few materials with sharp outlines of any shape."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from eitopt import EitError, Mesh
from eitopt.plugin import Array, Cholesky, Map, Matrix, Space, positive
from eitopt_plugins.parameterizations import mixing
from eitopt_plugins.parameterizations.splines import splines

_SPLINES_ACROSS = {2: 16, 3: 6}  # along the body's size, by default
_FLAT = 0.2  # the least slope that a level set is taken to have
_DRIFT = 0.05  # of the body's size: the prior standard deviation of an outline about its start


@dataclass(frozen=True, eq=False)
class LevelSet:
    """Materials in a uniform background, each where a smooth function of its own is positive.

    Objects can move, change shape, merge, split and vanish, but none appears far from all others.
    With `tv`, the length of the outlines is penalized. `tikhonov` keeps them near their start.

    Attributes:
        materials: Their conductivities in S/m; a later one covers an earlier one. By default the
            least and the greatest of the run's start, and at least half and twice the background.
        fit_materials: Whether those are unknowns too, or known.
        background: To start from, in S/m. By default the median of the run's start.
        segmentation: (c,) each cell's material to start from, 0 for the background. By default
            the one nearest to the run's start; if that is uniform, a few small objects of each.
        excluded: (c,) True for the cells that are known to be background.
        spacing: Of the functions' splines in m: the size of the finest detail.
    """

    materials: Sequence[float] | None = None
    fit_materials: bool = True
    background: float | None = None
    segmentation: ArrayLike | None = None
    excluded: ArrayLike | None = None
    spacing: float | None = None

    def __post_init__(self) -> None:
        if self.materials is not None and (np.ndim(self.materials) != 1 or not len(self.materials)):
            raise EitError("materials must be a list of one or more conductivities")
        for value in () if self.materials is None else self.materials:
            positive(value, "materials")
        for name in "background", "spacing":
            if getattr(self, name) is not None:
                positive(getattr(self, name), name)

    def bind(self, space: Space) -> Map:
        mesh, background = space.mesh, self.background or space.median
        extremes = [mesh.quantile(space.scalar_start, share) for share in (0.02, 0.98)]
        default = min(extremes[0], background / 2), max(extremes[1], background * 2)
        materials = np.array(default if self.materials is None else self.materials, dtype=float)
        spacing = self.spacing or mesh.size / _SPLINES_ACROSS[mesh.dimension]
        values, slopes = splines(mesh.centers, spacing)
        labels, free = self._labels(space, background, materials), self._free(mesh)
        count, n = len(materials), values.shape[1]
        head = 1 + count * self.fit_materials  # the conductivities come first in x

        def layer(x: Array, index: int) -> mixing.Material:
            """Build a layer, whose fractions come from φ / |∇φ|, the distance to its outline."""
            first = head + index * n
            coefficients = x[first : first + n]
            gradient = np.array([each @ coefficients for each in slopes])
            squares = np.sum(gradient**2, axis=0) + _FLAT**2
            width = 0.8 * mesh.cell_sizes * np.sqrt(squares)
            t = values @ coefficients / width
            cells = np.flatnonzero(free & (t > -1))
            fractions, rise = mixing.step(t[cells])
            by_x = values[cells] * (rise / width[cells])[:, None]
            for each, part in zip(slopes, gradient, strict=True):
                by_x -= each[cells] * (rise * (t * part / squares)[cells])[:, None]
            by_x = sparse.coo_array(by_x)
            placed = sparse.coo_array(
                (by_x.data, (by_x.row, by_x.col + first)), (len(cells), len(x))
            )
            if self.fit_materials:
                return mixing.Material(cells, fractions, placed, *mixing.contrast(x, 1 + index))
            return mixing.Material(
                cells, fractions, placed, np.log(materials[index]) - x[0], 0, -1.0
            )

        def describe(x: Array) -> dict[str, object]:
            inside = (values @ x[head : head + count * n].reshape(count, n).T > 0) * np.arange(
                1, count + 1
            )
            fitted = (
                np.exp(x[0] + mixing.log_contrast(x[1:head])) if self.fit_materials else materials
            )
            return {
                "segmentation": free * inside.max(axis=1),
                "materials": np.append(np.exp(x[0]), fitted),
            }

        def stacked(level: float, contrasts: ArrayLike, coefficients: ArrayLike) -> Array:
            parts = (
                np.broadcast_to(contrasts, count)[: head - 1],
                np.broadcast_to(coefficients, count * n),
            )
            return np.concatenate([[level], *parts])

        start = np.ravel([_fitted(mesh, values, labels == 1 + i, spacing) for i in range(count)])
        ratios = materials / background
        return mixing.layered(
            space,
            lambda x: [layer(x, index) for index in range(count)],
            start=stacked(np.log(background), mixing.contrast_parameter(ratios), start),
            lower=stacked(np.log(space.lower), -mixing.MAX_CONTRAST, -np.inf),
            upper=stacked(np.log(space.upper), mixing.MAX_CONTRAST, np.inf),
            scale=stacked(0.05, 0.5, 0.2 * mesh.size),
            mean=stacked(0, mixing.usual_contrast(ratios), start),
            spread=stacked(np.inf, mixing.CONTRAST_SPREAD, _DRIFT * mesh.size),
            describe=describe,
        )

    def _free(self, mesh: Mesh) -> Array:
        if self.excluded is None:
            return np.ones(len(mesh.cells), dtype=bool)
        excluded = np.asarray(self.excluded)
        if excluded.shape != mesh.volumes.shape or excluded.dtype != bool:
            raise EitError(f"excluded must be {len(mesh.cells)} booleans, one for each cell")
        return ~excluded

    def _labels(self, space: Space, background: float, materials: Array) -> Array:
        mesh = space.mesh
        if self.segmentation is not None:
            labels = np.asarray(self.segmentation)
            if (
                labels.shape != mesh.volumes.shape
                or not np.isin(labels, range(len(materials) + 1)).all()
            ):
                raise EitError(
                    f"segmentation must be {len(mesh.cells)} numbers from 0 to {len(materials)}"
                )
            return labels
        levels = np.log([background, *materials])
        labels = np.abs(np.log(space.scalar_start)[:, None] - levels).argmin(axis=1)
        if len(np.unique(labels)) == 1:
            for index, cell in enumerate(mixing.spread_out(mesh, 4 * len(materials))):
                near = (
                    np.linalg.norm(mesh.centers - mesh.centers[cell], axis=1)
                    < 0.06 * mesh.dimension * mesh.size / 1.5
                )
                labels[near] = 1 + index % len(materials)
        return labels


def _fitted(mesh: Mesh, values: Matrix, inside: Array, spacing: float) -> Array:
    """Fit coefficients to the signed distance to the cells `inside`, best near their outline."""
    distance = np.where(inside, 3.0, -3.0) * spacing
    if inside.any() and not inside.all():
        for side in inside, ~inside:
            gaps = KDTree(mesh.centers[~side]).query(mesh.centers[side])[0]
            gaps = np.maximum(gaps - 0.3 * mesh.cell_sizes[side], 0.3 * gaps)
            distance[side] = np.sign(distance[side]) * np.minimum(gaps, 3 * spacing)
    weighted = values.T * (
        mesh.volumes / (1 + (2 * distance / spacing) ** 2) * np.where(inside, 2, 1)
    )
    mass = weighted.sum(axis=1) + 1e-300
    # A spline that barely reaches the body is held at the local mean.
    ridge, mean = 0.02 * mass + 1e-4 * mass.max(), weighted @ distance / mass
    normal = weighted @ values + sparse.diags_array(ridge)
    right = weighted @ distance + ridge * mean
    return Cholesky().solve(normal, right[:, None])[:, 0]
