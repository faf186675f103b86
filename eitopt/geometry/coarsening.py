"""A coarser mesh of the same body, by edge collapse.

In each round, points that share no cell are merged into a neighbour each. The electrodes' edges
and inner electrodes stay as they are, the boundary keeps its normals, and
no cell turns over or grows thin.
"""

import numpy as np

from eitopt.arrays import Array
from eitopt.geometry import simplices
from eitopt.geometry.mesh import Mesh, on_surface

_SHORT, _LONG = 0.9, 1.7  # edges, over the size that is wanted
_LEAST_QUALITY = {2: 0.35, 3: 0.1}  # a cell's volume over that of a regular one with edges as long
_MOST_TURN = np.cos(np.radians(14))  # of a facet on the boundary
_STEEPER = 2.0
_MOST_ROUNDS = 40


def inner_size(mesh: Mesh) -> float:
    """Give the size of the cells that fill most of the body, in m."""
    return float(np.average(mesh.cell_sizes, weights=mesh.volumes))


def coarsened(mesh: Mesh, factor: float) -> Mesh:
    """Give a mesh of some of the same points, whose inner cells are `factor` times as large.

    The small cells at the electrodes grow by more, since they are most of the cells.
    """
    points, cells, facets = mesh.points, mesh.cells, mesh.boundary
    n, rng = len(points), np.random.default_rng(0)
    sizes = np.bincount(cells.ravel(), np.repeat(mesh.cell_sizes, cells.shape[1]))
    sizes /= np.bincount(cells.ravel())
    wanted = factor * np.clip(inner_size(mesh), sizes, _STEEPER * sizes)
    outside = on_surface(mesh)
    within = [each[~own] for each, own in zip(mesh.electrodes, outside, strict=True)]
    labels, normals = _labels(mesh, outside), _normals(points[facets])
    lowest, highest = np.full(n, len(mesh.electrodes)), np.full(n, -1)
    np.minimum.at(lowest, facets, labels[:, None])
    np.maximum.at(highest, facets, labels[:, None])
    inner = np.bincount(facets.ravel(), minlength=n) == 0

    for _ in range(_MOST_ROUNDS):
        # Each point picks one of its short edges; on the boundary, one along that.
        edges, outer = _edges(cells), _edges(facets)
        start, end = np.hstack([edges[:, inner[edges[0]]], outer[:, (lowest == highest)[outer[0]]]])
        lengths = np.linalg.norm(points[start] - points[end], axis=1) / wanted[start]
        order = np.argsort(-lengths * rng.uniform(0.5, 1, len(lengths)))
        order, target = order[lengths[order] < _SHORT], np.arange(n)
        target[start[order]] = end[order]

        allowed = target != np.arange(n)
        allowed[np.vstack(within)] = False
        own, moved, point = _trials(cells, target, allowed)
        quality, longest = _quality(points[moved])
        poor = quality < _LEAST_QUALITY[mesh.dimension]
        poor[poor] = quality[poor] < _quality(points[cells[own[poor]]])[0]
        allowed[point[poor | (longest > _LONG * wanted[point])]] = False
        own, moved, point = _trials(facets, target, allowed)
        allowed[point[np.sum(_normals(points[moved]) * normals[own], axis=1) < _MOST_TURN]] = False

        gone = _independent(edges, allowed, rng.permutation(n))
        cells, facets = (np.where(gone[each], target[each], each) for each in (cells, facets))
        cells, kept = cells[_is_whole(cells)], _is_whole(facets)
        facets, labels, normals = facets[kept], labels[kept], normals[kept]
        if gone.sum() < len(cells) / 1000:
            break
    electrodes = [np.vstack([facets[labels == index], own]) for index, own in enumerate(within)]
    return Mesh(points, cells, electrodes, mesh.depth)


def _labels(mesh: Mesh, outside: list[Array]) -> Array:
    """Give each boundary facet's electrode, or -1 if it has none."""
    labels = np.full(len(mesh.boundary), -1)
    facets = np.vstack(mesh.electrodes)[np.concatenate(outside)]
    own = simplices.positions(facets, mesh.boundary, len(mesh.points))
    labels[own] = np.repeat(range(len(outside)), [each.sum() for each in outside])
    return labels


def _edges(corners: Array) -> Array:
    """Give the (2, e) edges of some simplices, in both directions."""
    first, second = np.triu_indices(corners.shape[1], 1)
    a, b, n = corners[:, first].ravel(), corners[:, second].ravel(), corners.max() + 1
    keys = np.sort(np.minimum(a, b) * n + np.maximum(a, b))
    low, high = np.divmod(keys[np.diff(keys, prepend=-1) > 0], n)
    return np.array([np.append(low, high), np.append(high, low)])


def _trials(corners: Array, target: Array, moving: Array) -> tuple[Array, Array, Array]:
    """List the simplices that remain when a point is moved, with their corners and that point."""
    own, corner = np.nonzero(moving[corners])
    moved, point = corners[own], corners[own, corner]
    moved[np.arange(len(own)), corner] = target[point]
    whole = _is_whole(moved)
    return own[whole], moved[whole], point[whole]


def _is_whole(corners: Array) -> Array:
    first, second = np.triu_indices(corners.shape[1], 1)
    return (corners[:, first] != corners[:, second]).all(axis=1)


def _normals(facets: Array) -> Array:
    """Unit normals of (f, d, d) facets, whose sense follows the corners' order."""
    edges = facets[:, 1:] - facets[:, :1]
    normals = (
        np.cross(edges[:, 0], edges[:, 1]) if edges.shape[1] > 1 else edges[:, 0, ::-1] * [1, -1]
    )
    return normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300)


def _quality(cells: Array) -> tuple[Array, Array]:
    """Of (c, d + 1, d) cells: 1 if regular, below 0 if turned over; and their longest edges."""
    d = cells.shape[-1]
    first, second = np.triu_indices(d + 1, 1)
    edges = cells[:, second] - cells[:, first]
    squares = np.einsum("cea,cea->ce", edges, edges)
    a, b = edges[:, 0], edges[:, 1]
    if d == 2:
        volumes = (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) * 2 / np.sqrt(3)
    else:
        volumes = np.einsum("ca,ca->c", np.cross(a, b), edges[:, 2]) * np.sqrt(2)
    return volumes / squares.mean(axis=1) ** (d / 2), np.sqrt(squares.max(axis=1, initial=0))


def _independent(edges: Array, wanted: Array, rank: Array) -> Array:
    """As many of the `wanted` points as are no neighbours, by Luby's algorithm."""
    chosen, left = np.zeros_like(wanted), wanted.copy()
    while left.any():
        start, end = edges = edges[:, left[edges[0]] & left[edges[1]]]
        first = left.copy()
        first[start[rank[end] < rank[start]]] = False
        chosen |= first
        left &= ~first
        left[end[first[start]]] = False
    return chosen
