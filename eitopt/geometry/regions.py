"""Connected sets of cells, and the objects that stand out in an image."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from eitopt.arrays import Array
from eitopt.geometry.mesh import Mesh

_LEAST_CONTRAST = 0.08  # of the strongest object's contrast
_OUTLINE_LEVEL = 0.65  # of a peak: where its object ends
_RIM_DEPTH = 0.06  # of the body's size
# An object is a ring if, seen from the middle, it lies within this angle of this share of all ways.
_RING_ANGLE, _RING_SHARE = 0.15, 0.8
_MOST_OBJECTS = 12  # objects of each sign


def components(mesh: Mesh, labels: Array) -> list[Array]:
    """List the cells of each connected piece that has one label other than 0."""
    pairs = mesh.interfaces[0]
    joined = pairs[np.equal(*labels[pairs.T])]
    graph = sparse.coo_array((np.ones(len(joined)), tuple(joined.T)), shape=(len(labels),) * 2)
    piece = connected_components(graph, directed=False)[1]
    return [np.flatnonzero(piece == each) for each in np.unique(piece[labels != 0])]


def around_middle(mesh: Mesh, cells: Array) -> Array | None:
    """Fill in some cells that nearly surround their own empty middle, or give None."""
    middle = np.average(mesh.centers[cells], axis=0, weights=mesh.volumes[cells])
    if mesh.locate(middle) in cells:
        return None
    distances = np.linalg.norm(mesh.centers - middle, axis=1) + 1e-300
    normals = (mesh.centers - middle) / distances[:, None]
    gaps, neighbours = KDTree(normals[cells]).query(normals, k=range(1, min(len(cells), 8) + 1))
    if (
        np.average(
            gaps[:, 0] < _RING_ANGLE, weights=mesh.volumes * (distances < distances[cells].max())
        )
        < _RING_SHARE
    ):
        return None
    return np.union1d(cells, np.flatnonzero(distances < distances[cells[neighbours]].max(axis=1)))


def nearest(mesh: Mesh, labels: Array) -> Array:
    """Give each cell the nearest label other than 0."""
    if not labels.any():
        return labels
    return labels[labels > 0][KDTree(mesh.centers[labels > 0]).query(mesh.centers)[1]]


def near(mesh: Mesh, point: Array, radius: float) -> Array:
    """Mark the cells within `radius` of the point, or else the nearest cell."""
    distances = np.linalg.norm(mesh.centers - point, axis=1)
    return distances <= max(radius, distances.min())


def level_of(mesh: Mesh, conductivity: Array, cells: Any) -> Any:
    """Give the median conductivity of some cells, by magnitude and phase if it is complex."""
    level = mesh.quantile(np.abs(conductivity), 0.5, cells)
    if np.iscomplexobj(conductivity):
        return level * np.exp(1j * mesh.quantile(np.angle(conductivity), 0.5, cells))
    return level


def level_near_the_wall(mesh: Mesh, conductivity: Array) -> Any:
    """Give the median near the boundary, which is the background even if objects fill the body."""
    depth = mesh.clearance(mesh.centers)
    return level_of(
        mesh, conductivity, depth <= max(_RIM_DEPTH * mesh.size, np.quantile(depth, 0.1))
    )


def objects(mesh: Mesh, conductivity: Array, contrasts: Array | None) -> tuple[Array, Array]:
    """Label an image's cells: 0 background, 1 resistive, 2 conductive. Give their values too.

    An object is what lies near the top of a peak. One that is fainter than its material is taken
    to be smaller instead. Unless the two `contrasts` are known, a material is that of the
    strongest object of its kind.
    """
    background = level_near_the_wall(mesh, conductivity)
    contrast = np.tanh(np.log(np.abs(conductivity / background)) / 2)  # as a current feels it
    labels, materials = np.zeros(len(contrast), dtype=int), [background]
    floor = _LEAST_CONTRAST * mesh.quantile(np.abs(contrast), 0.995)
    for label, sign in (1, -1), (2, 1):
        height = sign * contrast
        found = _peaks(mesh, height, floor)
        strengths = [mesh.volumes[cells] @ height[cells] for cells in found]
        level = 0.3
        if contrasts is not None:
            level = abs(np.tanh(np.log(contrasts[label - 1]) / 2))
        elif found:
            strongest = found[int(np.argmax(strengths))]
            level = np.clip(np.quantile(height[strongest], 0.6), 0.03, 0.9)
        for cells, strength in zip(found, strengths, strict=True):
            order = cells[np.argsort(-height[cells])]
            labels[order[np.cumsum(mesh.volumes[order]) <= 1.4 * strength / level]] = label
        materials.append(background * float(np.exp(2 * np.arctanh(sign * level))))
    return labels, np.array(materials)


def _peaks(mesh: Mesh, height: Array, floor: float) -> list[Array]:
    """List the cells near the top of each peak over `floor` that stands clear of higher ones."""
    found, spent = list[Array](), height <= floor
    for _ in range(10 * _MOST_OBJECTS):
        if spent.all() or len(found) == _MOST_OBJECTS:
            break
        top = np.where(spent, -np.inf, height).argmax()
        cells = next(
            each for each in components(mesh, height > _OUTLINE_LEVEL * height[top]) if top in each
        )
        if height[cells].max() <= height[top]:
            found.append(cells)
        else:  # a shoulder of a higher peak
            cells = cells[height[cells] > 0.8 * height[top]]
        spent[cells] = True
    return found
