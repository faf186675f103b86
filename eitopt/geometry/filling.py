"""The inside of a surface of triangles, as an anatomy."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.geometry.anatomy import SKIN, Anatomy
from eitopt.geometry.voxels import check_size

_VOXELS = 130  # along the side of a cube as large as the surface's bounding box
_OFFSET = np.array([0.3819, 0.4142, 0.5])  # of a voxel, so that no ray meets a regular mesh's edge


def filled(points: Array, triangles: Array) -> Anatomy:
    """Fill a surface with voxels. Those next to it are "skin", except where a hole is closed."""
    extent = np.ptp(points, axis=0)
    if extent.min() < 1e-3 * extent.max():
        raise EitError("this surface is flat, and encloses nothing")
    check_size(size := float(extent.prod() ** (1 / 3)), "surface")
    step = size / _VOXELS
    origin, shape = points.min(axis=0) - (2 + _OFFSET) * step, (extent / step).astype(int) + 6
    corners, lids = (
        (each - origin) / step for each in (points[triangles], _lids(points, triangles))
    )
    inside, at_lid = np.zeros(shape, np.uint8), np.zeros(shape, bool)
    np.add.at(inside, _crossings(np.vstack([corners, lids])), 1)
    inside = np.cumsum(inside, axis=2, dtype=np.uint8) % 2 == 1
    for turn in range(3):
        at_lid[tuple(np.roll(_crossings(np.roll(lids, turn, axis=2)), -turn, axis=0))] = True
    if not inside.any():
        raise EitError("this surface encloses nothing")
    core = ndimage.binary_erosion(inside, iterations=3) | ndimage.binary_dilation(at_lid, None, 3)
    return Anatomy((inside * (2 - core)).T, {"body": 1, SKIN: 2}, spacing=step, origin=origin)


def _lids(points: Array, triangles: Array) -> Array:
    """Give (t, 3, 3) triangles that close each hole, as a fan from the middle of its rim."""
    edges = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    edges, counts = np.unique(edges, axis=0, return_counts=True)
    rim = edges[counts % 2 == 1]
    graph = sparse.coo_array((np.ones(len(rim)), tuple(rim.T)), (len(points),) * 2)
    hole = np.unique(connected_components(graph, directed=False)[1][rim[:, 0]], True, True)[2]
    middles = np.zeros((hole.max(initial=0) + 1, 3))
    np.add.at(middles, hole, points[rim].mean(axis=1) / np.bincount(hole)[hole, None])
    return np.concatenate([points[rim], middles[hole, None]], axis=1)


def _crossings(corners: Array) -> tuple[Array, ...]:
    """Find the first voxel past each crossing of a ray along the last axis with a triangle."""
    low = np.ceil(corners[..., :2].min(axis=1)).astype(int)
    counts = np.floor(corners[..., :2].max(axis=1)).astype(int) - low + 1
    own = np.repeat(np.arange(len(corners)), rays := counts.prod(axis=1))
    number = np.arange(len(own)) - (np.cumsum(rays) - rays)[own]
    ray = low[own] + np.column_stack(np.divmod(number, counts[own, 1]))
    away = (corners[own, :, :2] - ray[:, None]) @ [1, 1j]
    areas = (np.roll(away, -1, axis=1).conj() * np.roll(away, -2, axis=1)).imag
    hit = (areas > 0).all(axis=1) | (areas < 0).all(axis=1)
    heights = np.sum(areas * corners[own, :, 2], axis=1)[hit] / areas[hit].sum(axis=1)
    return *ray[hit].T, np.ceil(heights).astype(int)
