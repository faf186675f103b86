"""A mesh of an anatomy. In 3D, Mmg cuts it out of a grid, grades it, and cuts in the electrodes."""

from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from eitopt import limits
from eitopt.arrays import Array, per_electrode, positive, real, whole
from eitopt.errors import EitError
from eitopt.geometry import deformation
from eitopt.geometry.anatomy import Anatomy
from eitopt.geometry.boundaries import Boundary, Part
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.outlines import outline

_CELLS_ACROSS = 8  # along the side of a cube as large as the body, by default
_AT_ELECTRODE, _AT_LESION = 0.5, 0.45  # a cell's edge over their diameters, at the default size h
_GRADING = 0.8  # how fast the cells grow with the distance from those
_MOST_BULGE = 0.12  # how far the surface may lie from a facet, over the inner cells' size
_GRIDS = 16.0, 19.3, 24.7  # cubes along the body's size; the next is tried if one fails
_INSIDE_LABEL = 3  # Mmg's label for what lies below a level
_ON_RIM = 0.02  # of an electrode's radius: a point this near its rim counts as lying on it
_TOLERANCE = 0.02  # of the volume, and of each electrode's area


def meshed(
    anatomy: Anatomy,
    electrodes: int | ArrayLike,
    electrode_width: ArrayLike,
    cell_size: float | None,
    over: Part,
    depth: float,
) -> Mesh:
    """Mesh an anatomy. The arguments are those of `mesh_of`."""
    boundary, is_count = Boundary(anatomy), not real(electrodes, "electrodes").ndim
    count = whole(electrodes, "electrodes", least=2) if is_count else len(np.atleast_2d(electrodes))
    limits.check_electrodes(count)
    radii = per_electrode(electrode_width, "electrode_width", count) / 2
    for radius in radii[(radii > boundary.size / 2) | (radii < boundary.size / 1000)][:1]:
        raise EitError(
            f"an electrode of {2 * radius:.3g} m does not suit a body that is about "
            f"{boundary.size:.3g} m across: is the electrode_width in m?"
        )
    if anatomy.labels.ndim == 2:
        places = (
            count if is_count and over is None else boundary.placed(electrodes, radii.max(), over)
        )
        return outline(_contour(boundary), places, 2 * radii, depth=depth, cell_size=cell_size)
    if depth != 1:
        raise EitError("depth is the thickness of a 2D body; a 3D mesh has none")
    centers = boundary.placed(electrodes, radii.max(), over)
    gaps = cdist(centers, centers) - 1.05 * (radii + radii[:, None])
    for first, second in np.argwhere(np.triu(gaps < 0, 1))[:1] + 1:
        crowded = f"{count} electrodes of this width do not fit on this part of the surface"
        raise EitError(crowded if is_count else f"electrodes {first} and {second} overlap or touch")
    usual = boundary.size / _CELLS_ACROSS
    h = usual if cell_size is None else positive(cell_size, "cell_size")
    limits.check_model(9 * boundary.volume / h**3, count, 3, h)
    sizes = _Sizes.of(anatomy, centers, radii, h, usual)
    for across in _GRIDS:
        try:
            return _solid(boundary, centers, radii, sizes, boundary.size / across)
        except (RuntimeError, EitError) as error:
            cause = error
    raise EitError(f"this body could not be meshed ({cause}); try another cell_size")


def _contour(boundary: Boundary) -> Array:
    """Give the (n, 2) outline of a 2D body."""
    from contourpy import contour_generator

    lines: Any = contour_generator(z=boundary.distances).lines(0.0)
    line = max(lines, key=len)[:-1]
    return boundary.voxels.points(line[:: 1 + len(line) // 400].T[::-1])


class _Sizes(NamedTuple):
    """The wanted length of an edge: small within some balls, and growing from there."""

    centers: Array
    radii: Array
    within: Array
    largest: float

    @classmethod
    def of(cls, anatomy: Anatomy, centers: Array, radii: Array, h: float, usual: float) -> "_Sizes":
        """Make the cells small at the electrodes and in the lesion, the more so for a small h."""
        factor = min(h / usual, 1)
        edges = _AT_ELECTRODE * np.minimum(factor * 2 * radii, h)
        balls = list(zip(centers, radii, edges, strict=True))
        for center, radius in anatomy.lesions:
            within = factor * np.clip(_AT_LESION * 2 * radius, usual / 4, usual / 1.5)
            balls.append((center, radius, within))
        places, reaches, within = map(np.array, zip(*balls, strict=True))
        return cls(places, reaches, within, h)

    def at(self, points: Array) -> Array:
        """Give the (n, 1) wanted lengths in m at some points."""
        beyond = np.maximum(cdist(points, self.centers) - self.radii, 0)
        return np.minimum(self.within + _GRADING * beyond, self.largest).min(axis=1, keepdims=True)


def _solid(boundary: Boundary, centers: Array, radii: Array, sizes: _Sizes, step: float) -> Mesh:
    from mmgpy import MmgMesh3D

    options = {
        "verbose": -1,
        "hausd": _MOST_BULGE * sizes.largest,
        "hgrad": 1 + _GRADING,
        "angle": 0,
    }
    only_cut: Any = options | {"noinsert": 1, "nomove": 1, "noswap": 1, "optim": 1}

    def graded(mesh: Any) -> Any:
        mesh.set_field("metric", sizes.at(mesh.get_vertices()))
        mesh.remesh(hmin=0.8 * sizes.within.min(), **options)
        return mesh

    points, cells = _grid(boundary, step)
    mesh = MmgMesh3D(points, cells)
    mesh.remesh_levelset(boundary.distance(points)[:, None], **only_cut)
    cells, labels = mesh.get_elements_with_refs()
    mesh = MmgMesh3D(*_used(mesh.get_vertices(), cells[labels == _INSIDE_LABEL]))
    mesh = graded(graded(mesh))  # the second has the sizes at the first one's points
    points, cells, (facets, _) = (
        mesh.get_vertices(),
        mesh.get_elements(),
        mesh.get_triangles_with_refs(),
    )
    points, cells, facets, labels = _with_electrodes(points, cells, facets, centers, radii)
    (mesh := MmgMesh3D()).set_mesh_size(len(points), len(cells), triangles=len(facets))
    mesh.set_vertices(points)
    mesh.set_tetrahedra(cells.astype(np.int32))
    mesh.set_triangles(facets.astype(np.int32), labels.astype(np.int32))
    facets, labels = graded(mesh).get_triangles_with_refs()
    electrodes = [facets[labels == number] for number in range(1, len(centers) + 1)]
    result = Mesh(mesh.get_vertices(), mesh.get_elements(), electrodes)
    return _trued(result, boundary.volume, np.pi * radii**2)


def _grid(boundary: Boundary, step: float) -> tuple[Array, Array]:
    """Cubes that cover the body, each cut into six tetrahedra."""
    low, high = boundary.points.min(axis=0), boundary.points.max(axis=0)
    shape = np.ceil((high - low) / step).astype(int) + 3
    points = (low + high) / 2 + step * (np.indices(shape).reshape(3, -1).T - (shape - 1) / 2)
    first = np.arange(len(points)).reshape(shape)[:-1, :-1, :-1].ravel()
    strides = shape[1] * shape[2], shape[2], 1
    paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
    cells = (first[:, None, None] + paths).reshape(-1, 4)
    return _used(points, cells[boundary.distance(points)[cells].min(axis=1) < step])


def _with_electrodes(
    points: Array, cells: Array, facets: Array, centers: Array, radii: Array
) -> tuple[Array, Array, Array, Array]:
    """Split the surface's edges where they cross an electrode's rim.

    Returns the points, the cells, the facets, and each facet's electrode from 1, or 0.
    """
    owners, along = np.zeros(len(points), int), np.linspace(0, 1, 200)[:, None]
    for number, (center, radius) in enumerate(zip(centers, radii, strict=True), start=1):
        distances = np.linalg.norm(points - center, axis=1) / radius
        owners[(distances < 1 + _ON_RIM) & (owners == 0)] = number
        edges = np.unique(facets[:, list(permutations(range(3), 2))].reshape(-1, 2), axis=0)
        for a, b in edges[(distances[edges[:, 0]] < 1 - _ON_RIM) & (owners[edges[:, 1]] != number)]:
            line = points[a] + along * (points[b] - points[a])
            rim = line[np.argmax(np.linalg.norm(line - center, axis=1) > radius)]
            cells, facets = (_split(each, a, b, len(points)) for each in (cells, facets))
            points, owners = np.vstack([points, rim]), np.append(owners, number)
    return points, cells, facets, owners[facets[:, 0]] * (np.ptp(owners[facets], axis=1) == 0)


def _split(corners: Array, a: int, b: int, middle: int) -> Array:
    """Cut in two each simplex that has the edge from the point `a` to the point `b`."""
    own = np.nonzero(corners == a)[0]
    own = own[(corners[own] == b).any(axis=1)]
    corners, halves = corners.copy(), corners[own]
    corners[own] = np.where(halves == a, middle, halves)
    return np.vstack([corners, np.where(halves == b, middle, halves)])


def _used(points: Array, cells: Array) -> tuple[Array, Array]:
    used, cells = np.unique(cells, return_inverse=True)
    return points[used], cells.reshape(-1, 4).astype(np.int32)


def _trued(mesh: Mesh, volume: float, areas: Array) -> Mesh:
    """Move the points a little, so that flat facets give the true volume and electrodes' areas."""
    for _ in range(3):
        growth = deformation.volume_gradient(mesh)
        lengths = np.linalg.norm(growth, axis=1, keepdims=True)
        moves = (
            growth
            / (lengths + 1e-6 * lengths.max())
            * (volume - mesh.volumes.sum())
            / lengths.sum()
        )
        for facets, center, ratio in zip(
            mesh.electrodes, mesh.electrode_centers, areas / mesh.electrode_areas, strict=True
        ):
            own = np.unique(facets)
            moves[own] += (np.sqrt(ratio) - 1) * (mesh.points[own] - center)
        moves = deformation.extended(mesh, moves[deformation.boundary_points(mesh)])
        mesh = Mesh(mesh.points + deformation.unfolding(mesh, moves), mesh.cells, mesh.electrodes)
    errors = np.append(mesh.electrode_areas / areas, mesh.volumes.sum() / volume) - 1
    if np.abs(errors).max() > _TOLERANCE:
        raise EitError(f"its volume or an electrode's area is {np.abs(errors).max():.0%} off")
    return mesh
