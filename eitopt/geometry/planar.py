"""2D bodies, meshed by Netgen with nodes on the electrodes' ends and graded toward them."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from eitopt import limits
from eitopt.arrays import Array, finite, per_electrode, positive, real, whole
from eitopt.errors import EitError, warn
from eitopt.geometry.mesh import Mesh

_CELLS_ACROSS = 42  # along the side of a square as large as the body, by default
_END_REFINEMENT = 8  # how much smaller the cells are at an electrode's end
_GRADING = 0.6  # growth of the cell size with distance


def disk(
    radius: float,
    electrodes: int | ArrayLike,
    electrode_width: ArrayLike,
    *,
    first_angle: float = 0,
    clockwise: bool = False,
    depth: float = 1,
    cell_size: float | None = None,
) -> Mesh:
    """Mesh a disk about the origin, with electrodes on its rim.

    Args:
        radius: In m.
        electrodes: Their number m, to space them evenly; or the (m,) angles of their centres in
            radians, measured from `first_angle` in the direction of numbering.
        electrode_width: Arc length in m: one for all, or (m,).
        first_angle: Centre of the first electrode, in radians counter-clockwise from +x.
        clockwise: Whether the numbering runs clockwise.
        depth: Thickness of the body in m.
        cell_size: Edge length of the inner cells in m. The default is about `radius / 24`.
    """
    radius = positive(radius, "radius")
    angles = ring_angles(electrodes, first_angle, clockwise)

    def circle(arc: Array) -> Array:
        return radius * np.column_stack([np.cos(arc / radius), np.sin(arc / radius)])

    return mesh_curve(
        circle, 2 * np.pi * radius, radius * angles, electrode_width, depth, cell_size
    )


def ring_angles(electrodes: int | ArrayLike, first_angle: float, clockwise: bool) -> Array:
    """Give the (m,) angles from +x of electrodes that are given as in `disk`."""
    offsets = _radians(placed(electrodes, 2 * np.pi), "electrodes")
    return direction(first_angle) + (-1 if clockwise else 1) * offsets


def direction(first_angle: float) -> float:
    """Check the argument `first_angle`."""
    return float(_radians(finite(first_angle, "first_angle", ()), "first_angle"))


def _radians(angles: Array, name: str) -> Array:
    if (largest := np.abs(angles).max()) > 4 * np.pi:
        warn(f"{name} is in radians, and {largest:g} is more than two turns: is it in degrees?")
    return angles


def placed(electrodes: int | ArrayLike, period: float) -> Array:
    """Positions as they were given, or a given number of them spread evenly over `period`."""
    positions = real(electrodes, "electrodes")
    if positions.ndim:
        limits.check_electrodes(len(positions))
        return finite(positions, "electrodes", (len(positions),))
    count = whole(electrodes, "electrodes", least=2)
    limits.check_electrodes(count)
    return np.arange(count) * period / count


def mesh_curve(
    curve: Callable[[Array], Array],
    length: float,
    centers: Array,
    electrode_width: ArrayLike,
    depth: float,
    cell_size: float | None,
    corners: ArrayLike = (),
) -> Mesh:
    """Mesh the inside of a closed, counter-clockwise curve.

    `curve` maps arc lengths in [0, `length`) to points. The electrodes' `centers`, and the
    `corners` that must become nodes, are arc lengths too.
    """
    widths = per_electrode(electrode_width, "electrode_width", len(centers))
    starts = (centers - widths / 2) % length
    order = np.argsort(starts)
    gaps = np.diff(starts[order], append=starts.min() + length) - widths[order]
    for index in np.flatnonzero(gaps < 1e-6 * length)[:1]:
        first, second = sorted(order[[index, (index + 1) % len(order)]] + 1)
        raise EitError(f"electrodes {first} and {second} overlap or touch")
    if widths.min() < 1e-6 * length:
        raise EitError(f"electrode {widths.argmin() + 1} is too narrow to mesh: is its width in m?")

    x, y = curve(np.linspace(0, length, 2000, endpoint=False)).T
    size = float(np.sqrt((x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2))
    h = size / _CELLS_ACROSS if cell_size is None else positive(cell_size, "cell_size")
    limits.check_model(2.4 * (size / h) ** 2, len(centers), dimension=2, cell_size=h)

    ends = np.concatenate([starts, (starts + widths) % length])
    finest = min(h, widths.min(), 2 * gaps.min()) / _END_REFINEMENT
    nodes = _graded(ends, np.asarray(corners, dtype=float), length, finest, min(h, length / 48))
    middles = nodes + np.diff(nodes, append=nodes[0] + length) / 2
    covers = (middles[:, None] - starts) % length < widths
    labels = np.where(covers.any(axis=1), covers.argmax(axis=1), len(centers))
    points, cells, edges, edge_labels = _triangulate(curve(nodes % length) / size, labels, h / size)
    facets = [edges[edge_labels == index] for index in range(len(centers))]
    return Mesh(points * size, cells, facets, depth)


def _graded(ends: Array, corners: Array, length: float, finest: float, coarsest: float) -> Array:
    """Arc lengths of the boundary nodes, whose spacing grows away from the `ends`."""

    def distance(arcs: Array) -> Array:
        return np.abs((arcs[:, None] - ends + length / 2) % length - length / 2).min(axis=1)

    fixed = np.sort(np.concatenate([ends, corners[distance(corners) > finest / 4]]))
    nodes = []
    for a, b in pairwise([*fixed, fixed[0] + length]):
        arcs = a + (b - a) * (1 - np.cos(np.linspace(0, np.pi, 200))) / 2
        spacing = np.minimum(finest + _GRADING * distance((arcs[1:] + arcs[:-1]) / 2), coarsest)
        count = np.concatenate([[0], np.cumsum(np.diff(arcs) / spacing)])
        steps = np.linspace(0, count[-1], int(np.ceil(count[-1])), endpoint=False)
        nodes.append(np.interp(steps, count, arcs))
    return np.concatenate(nodes)


def _triangulate(polygon: Array, labels: Array, h: float) -> tuple[Array, Array, Array, Array]:
    """Points, triangles, boundary edges and their labels, from a polygon with labelled sides."""
    from netgen.geom2d import SplineGeometry

    geometry = SplineGeometry()
    for x, y in polygon:
        geometry.AppendPoint(x, y)
    for side in range(len(polygon)):
        geometry.Append(["line", side, (side + 1) % len(polygon)], bc=side + 1)
    mesh = geometry.GenerateMesh(maxh=h, grading=_GRADING, segmentsperedge=0.5, optsteps2d=2)
    if not len(mesh.Elements2D()):
        raise EitError("this outline could not be meshed; try a smaller cell_size")
    edges = mesh.Elements1D().NumPy()
    cells = mesh.Elements2D().NumPy()["nodes"][:, :3] - 1
    return mesh.Coordinates().copy(), cells, edges["nodes"][:, :2] - 1, labels[edges["index"] - 1]
