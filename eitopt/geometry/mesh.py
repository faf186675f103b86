"""A body as triangles or tetrahedra, with electrodes on its boundary or inside it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from eitopt import limits
from eitopt.arrays import Array, frozen, positive, real
from eitopt.errors import EitError
from eitopt.geometry import simplices

AVERAGING_PARTS = {2: 6, 3: 3}  # by dimension: into how many an edge is cut to sample a phantom


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Mesh:
    """An immutable mesh with electrodes.

    Attributes:
        points: (n, d) coordinates in m, with d = 2 or 3. Points of no cell are dropped.
        cells: (c, d + 1) indices into `points`. Inverted cells are turned over.
        electrodes: For each of the m electrodes, its (f, d) facets, as point indices. They lie on
            the boundary, or between two cells for an electrode inside the body.
        depth: Thickness of a 2D body in m; 1 in 3D.
    """

    points: Array
    cells: Array
    electrodes: tuple[Array, ...]
    depth: float

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        electrodes: Sequence[ArrayLike],
        depth: float = 1.0,
    ) -> None:
        xyz = real(points, "points")
        if xyz.ndim != 2 or xyz.shape[1] not in (2, 3):
            raise EitError(f"points must have shape (n, 2) or (n, 3), not {xyz.shape}")
        n, d = xyz.shape
        limits.check_electrodes(len(electrodes))
        corners = _indices(cells, "cells", d + 1, n)
        limits.check_cells(len(corners))
        facets = [_indices(e, f"electrode {i + 1}", d, n) for i, e in enumerate(electrodes)]
        if d == 3 and depth != 1:
            raise EitError("depth is the thickness of a 2D body; a 3D mesh has none")

        used = np.unique(corners)
        renumbered = np.full(n, -1)
        renumbered[used] = np.arange(len(used))
        xyz = frozen(xyz[used])
        if not (np.abs(xyz) < 1e30).all():
            raise EitError("the points of a mesh must be finite")
        vars(self).update(
            points=xyz,
            cells=frozen(_oriented(xyz, renumbered[corners])),
            electrodes=tuple(frozen(np.unique(np.sort(renumbered[f]), axis=0)) for f in facets),
            depth=positive(depth, "depth"),
        )
        self._check_connected()
        self._check_electrodes()

    def __repr__(self) -> str:
        return (
            f"Mesh({self.dimension}D, {len(self.cells)} cells, {len(self.electrodes)} electrodes)"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Mesh, (self.points, self.cells, self.electrodes, self.depth)

    @property
    def dimension(self) -> int:
        """The dimension d, which is 2 or 3."""
        return self.points.shape[1]

    @cached_property
    def size(self) -> float:
        """The side, in m, of a square or cube as large as the body."""
        return float((self.volumes.sum() / self.depth) ** (1 / self.dimension))

    @cached_property
    def centers(self) -> Array:
        """The (c, d) centroids of the cells in m."""
        return frozen(self.points[self.cells].mean(axis=1))

    @cached_property
    def volumes(self) -> Array:
        """The (c,) volumes of the cells in m³. In 2D they are the areas times the depth."""
        return frozen(self.depth * simplices.measures(self.points[self.cells]))

    @cached_property
    def cell_sizes(self) -> Array:
        """The (c,) sizes of the cells in m: the edge of a regular cell with the same volume."""
        regular = {2: np.sqrt(3) / 4, 3: np.sqrt(2) / 12}[self.dimension]
        return frozen((self.volumes / self.depth / regular) ** (1 / self.dimension))

    @cached_property
    def electrode_areas(self) -> Array:
        """The (m,) areas of the electrodes in m². In 2D they are the widths times the depth."""
        return frozen(np.array([self._areas(facets).sum() for facets in self.electrodes]))

    @cached_property
    def electrode_centers(self) -> Array:
        """The (m, d) centroids of the electrodes in m."""
        centers = [
            np.average(self.points[facets].mean(axis=1), axis=0, weights=self._areas(facets))
            for facets in self.electrodes
        ]
        return frozen(np.array(centers))

    @property
    def boundary(self) -> Array:
        """The (b, d) facets of the boundary, as indices of points."""
        return self._topology[0]

    @property
    def interfaces(self) -> tuple[Array, Array]:
        """The (i, 2) pairs of cells that share a facet, and the (i,) areas of those facets."""
        return self._topology[1:]

    def clearance(self, points: ArrayLike) -> Array:
        """Estimate how far each of the (k, d) points is from the boundary, in m."""
        return self._surface.query(points)[0]

    def locate(self, points: ArrayLike) -> Array:
        """Find the cell that holds each of the (..., d) points, or -1 outside the body."""
        xyz = real(points, "points")
        if xyz.shape[-1:] != (self.dimension,):
            raise EitError(f"points must have shape (..., {self.dimension}), not {xyz.shape}")
        found = simplices.locate(self.points[self.cells], xyz.reshape(-1, self.dimension))
        return found.reshape(xyz.shape[:-1])

    def samples(self, parts: int) -> Array:
        """Cut each edge in `parts`, and give the (c, parts**d, d) centres of each cell's pieces."""
        return simplices.subdivision(self.dimension, parts) @ self.points[self.cells]

    def average(self, field: Callable[[Array], Array]) -> Array:
        """Average a `field`, a function from (k, d) points to (k, ...) values, in each cell."""
        weights = simplices.subdivision(self.dimension, AVERAGING_PARTS[self.dimension])
        corners = self.points[self.cells]
        total = sum(1.0 * np.asarray(field(w @ corners)) for w in weights)
        return np.divide(total, len(weights))

    def quantile(self, values: Array, share: float, cells: Any = slice(None)) -> float:
        """Give the level of the (c,) `values` below which a `share` of the body's volume lies.

        With `cells`, only those count.
        """
        weights = self.volumes[cells]
        return float(np.quantile(values[cells], share, weights=weights, method="inverted_cdf"))

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a page (.html), a picture (.png, .pdf or .svg), or .vtu for ParaView."""
        from eitopt.pages.mesh import save_mesh

        save_mesh(self, path, overwrite)

    def _repr_html_(self) -> str:
        from eitopt.pages.mesh import framed, mesh_page

        return framed(mesh_page(self))

    def _areas(self, facets: Array) -> Array:
        return self.depth * simplices.measures(self.points[facets])

    @cached_property
    def _surface(self) -> KDTree:
        weights = simplices.subdivision(self.dimension - 1, 3)
        return KDTree((weights @ self.points[self.boundary]).reshape(-1, self.dimension))

    @cached_property
    def _topology(self) -> tuple[Array, Array, Array]:
        facets = simplices.facets(self.cells)
        keys = simplices.keys(facets, len(self.points))
        order = np.argsort(keys, kind="stable")
        twin = np.flatnonzero(np.diff(keys[order]) == 0)
        owner = order // self.cells.shape[1]
        for index in twin[:-1][np.diff(twin) == 1][:1]:
            raise EitError(f"cell {owner[index]} overlaps another: three cells share a facet")
        single = np.delete(order, np.concatenate([twin, twin + 1]))
        pairs = np.column_stack([owner[twin], owner[twin + 1]])
        return frozen(facets[single]), frozen(pairs), frozen(self._areas(facets[order[twin]]))

    def _check_connected(self) -> None:
        pairs, areas = self.interfaces
        graph = sparse.coo_array((areas, tuple(pairs.T)), shape=(len(self.cells),) * 2)
        if (pieces := connected_components(graph, directed=False)[0]) > 1:
            raise EitError(f"the mesh falls into {pieces} pieces; merge its duplicate points")

    def _check_electrodes(self) -> None:
        n = len(self.points)
        known, owner = simplices.keys(self.boundary, n), np.zeros(n, dtype=int)
        if not np.isin(simplices.keys(np.vstack(self.electrodes).clip(0), n), known).all():
            known = simplices.keys(simplices.facets(self.cells), n)
        for number, facets in enumerate(self.electrodes, start=1):
            if facets.min() < 0 or not np.isin(simplices.keys(facets, n), known).all():
                raise EitError(f"electrode {number} does not lie on the facets of the mesh")
            if other := owner[facets].max():
                raise EitError(f"electrodes {other} and {number} overlap or touch")
            owner[facets] = number


def _indices(values: ArrayLike, name: str, width: int, count: int) -> Array:
    array = real(values, name)
    if array.ndim != 2 or array.shape[1] != width or not len(array):
        raise EitError(f"{name} must be rows of {width} point indices, not shape {array.shape}")
    valid = (array >= 0) & (array < count) & (array == np.floor(array))
    if not valid.all():
        raise EitError(f"{name}: there is no point {array[~valid][0]:g} among the {count}")
    return array.astype(np.intp)


def _oriented(points: Array, cells: Array) -> Array:
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    signed = np.linalg.det(edges)
    flat = np.abs(signed) <= 1e-12 * np.abs(edges).max(axis=(1, 2)) ** points.shape[1]
    if flat.any():
        raise EitError(f"cell {flat.argmax()} has no volume")
    cells[signed < 0, :2] = cells[signed < 0, 1::-1]
    return cells


def on_surface(mesh: Mesh) -> list[Array]:
    """Tell for each electrode which of its facets lie on the boundary, and not inside the body."""
    known = simplices.keys(mesh.boundary, n := len(mesh.points))
    return [np.isin(simplices.keys(facets, n), known) for facets in mesh.electrodes]


def electrode_widths(mesh: Mesh) -> Array:
    """Give the (m,) widths in m: an electrode's length in 2D, and the root of its area in 3D."""
    return (mesh.electrode_areas / mesh.depth) ** (1 / (mesh.dimension - 1))


def carried(values: Any, source: Mesh, target: Mesh) -> Any:
    """Carry (c, ...) values to the cells of `target`, from the nearest cells of `source`.

    A single number stays as it is.
    """
    if not np.ndim(values) or np.array_equal(source.centers, target.centers):
        return values
    return values[KDTree(source.centers).query(target.centers)[1]]


def middle_of(mesh: Mesh, cells: Array) -> Array:
    """Give the (d,) centre of the one among these `cells` that is nearest their centroid."""
    centers = mesh.centers[cells]
    centroid = np.average(centers, axis=0, weights=mesh.volumes[cells])
    return centers[np.linalg.norm(centers - centroid, axis=1).argmin()]
