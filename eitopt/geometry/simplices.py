"""Geometry of segments, triangles and tetrahedra, given as corners of shape (s, k + 1, d)."""

from functools import cache
from itertools import combinations, permutations, product
from math import factorial

import numpy as np
from scipy.spatial import KDTree

from eitopt.arrays import Array, frozen


def measures(corners: Array) -> Array:
    """Length, area or volume of each simplex."""
    edges = corners[:, 1:] - corners[:, :1]
    gram = np.linalg.det(edges @ edges.transpose(0, 2, 1))
    return np.sqrt(np.maximum(gram, 0)) / factorial(edges.shape[1])


def facets(cells: Array) -> Array:
    """List the facets of all cells, cell after cell, each with its nodes in ascending order."""
    corners = cells.shape[1]
    local = list(combinations(range(corners), corners - 1))
    return np.sort(cells, axis=1)[:, local].reshape(-1, corners - 1)


def keys(sorted_facets: Array, nodes: int) -> Array:
    """Give each facet an integer, which is equal only for equal facets."""
    return np.ravel_multi_index(tuple(sorted_facets.T), (nodes,) * sorted_facets.shape[1])


@cache
def subdivision(dimension: int, parts: int) -> Array:
    """Barycentric centres of the `parts**dimension` equal pieces of a simplex."""
    offsets = np.array(list(permutations(range(1, dimension + 1)))) / (dimension + 1)
    cubes = np.array(list(product(range(parts), repeat=dimension)))
    points = (cubes[:, None] + offsets).reshape(-1, dimension) / parts
    ordered = points[(np.diff(points, axis=1) > 0).all(axis=1)]
    return frozen(np.diff(ordered, axis=1, prepend=0, append=1))


def locate(corners: Array, points: Array) -> Array:
    """Give the index of the simplex that holds each point, or -1."""
    centers = corners.mean(axis=1)
    reach = np.linalg.norm(corners - centers[:, None], axis=2).max(axis=1)
    inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    found = np.full(len(points), -1)
    # Among cells of like size, few are within reach of a point: search each size on its own.
    octave = np.floor(np.log2(reach))
    for size in np.unique(octave)[::-1]:
        group = np.flatnonzero(octave == size)
        tree = KDTree(centers[group])
        pending = np.flatnonzero((found < 0) & np.isfinite(points).all(axis=1))
        first = 1
        while len(pending):
            ranks = list(range(first, 2 * first + 1))
            nearest = tree.query(points[pending], ranks, distance_upper_bound=2.01 * 2**size)[1]
            row, column = np.nonzero(nearest < len(group))
            point, cell = pending[row], group[nearest[row, column]]
            weights = np.einsum("pa,pab->pb", points[point] - corners[cell, 0], inverse[cell])
            inside = (weights.min(axis=1) > -1e-9) & (weights.sum(axis=1) < 1 + 1e-9)
            found[point[inside]] = cell[inside]
            pending = pending[(found[pending] < 0) & (nearest[:, -1] < len(group))]
            first = ranks[-1] + 1
    return found


def positions(wanted: Array, known: Array, points: int) -> Array:
    """Find each of the `wanted` facets among the `known`. Their corners must be sorted."""
    order = np.argsort(known := keys(known, points))
    return order[np.searchsorted(known, keys(wanted, points), sorter=order)]


def among(simplices: Array, others: Array) -> Array:
    """Tell for each of some `simplices` whether it is one of the `others`."""
    count = max(simplices.max(initial=0), others.max(initial=0)) + 1
    return np.isin(keys(simplices, count), keys(others, count))
