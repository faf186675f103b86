"""Where a search starts and goes on from: an image's objects, splits and merges."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from eitopt.arrays import Array
from eitopt.geometry.harmonics import shape_modes
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import Inclusion, beyond
from eitopt.imaging import regions

Pair = tuple[Inclusion, Inclusion]
DEGREES = {2: 8, 3: 4}
"""By dimension, of the outlines: some twenty shape modes each."""

_COVERED = 0.8  # of a piece, by its outline; that of an ellipse or a square covers over 0.9
_GAP = 1 / 25  # of the body's size: the least between two objects that are told apart
_OVERLAP = 0.85  # of the distance at which two would touch


def like(mesh: Mesh, cells: Array, conductivity: float) -> Inclusion:
    """The inclusion with the centroid and the volume of some cells, and about their shape."""
    d, volumes = mesh.dimension, mesh.volumes[cells]
    center = np.average(mesh.centers[cells], axis=0, weights=volumes)
    radius = (volumes.sum() / mesh.depth / Inclusion(center, 1, 1).volume) ** (1 / d)
    away = mesh.centers[cells] - center
    normals = away / np.maximum(np.linalg.norm(away, axis=1, keepdims=True), 1e-300)
    shape = np.average(shape_modes(d, DEGREES[d])(normals), axis=0, weights=volumes) / d
    shape *= len(cells) / (len(cells) + len(shape))  # a few cells have no shape
    irregularity = float(np.clip(np.linalg.norm(shape), 0.1, 0.4))
    return Inclusion(center, radius, conductivity, shape=shape, irregularity=irregularity)


def star_shaped(mesh: Mesh, cells: Array) -> list[Array]:
    """The cells as one piece; or, if one outline cannot follow them, cut across their long axis."""
    whole, volumes = like(mesh, cells, 1.0), mesh.volumes[cells]
    away = mesh.centers[cells] - whole.center
    inside = beyond(whole, mesh.centers[cells]) < 0
    if len(cells) < 2 * len(shape_modes(mesh.dimension, DEGREES[mesh.dimension]).degrees):
        return [cells]  # too few to have a shape
    if np.average(inside, weights=volumes) > _COVERED:
        return [cells]
    side = away @ np.linalg.eigh(away.T * volumes @ away)[1][:, -1] > 0
    return [cells[side], cells[~side]]


def gaps(mesh: Mesh, labels: Array) -> Array:
    """(c,) True in a band across each piece that is not star-shaped, which would part it."""
    bands, width = np.zeros(len(labels), bool), np.maximum(_GAP * mesh.size / 2, mesh.cell_sizes)
    for cells in regions.components(mesh, labels):
        if len(sides := star_shaped(mesh, cells)) > 1:
            a, b = (KDTree(mesh.centers[each]).query(mesh.centers)[0] for each in sides)
            across = (np.abs(a - b) < width) & (np.maximum(a, b) < 4 * width)
            bands |= across & np.isin(labels, [0, labels[cells[0]]])
    return bands


def separation(pair: Pair) -> float:
    """The distance of their centres, over that at which they would touch."""
    a, b = pair
    touching = a.outline_radius(b.center) + b.outline_radius(a.center)
    return float(np.linalg.norm(a.center - b.center) / touching)


def overlap(pair: Pair, background: float) -> bool:
    """Whether two of one sign run together, or, of opposite signs, one holds the other's centre."""
    if alike(pair, background):
        return separation(pair) < _OVERLAP
    return any(beyond(a, b.center) < 0 for a, b in (pair, pair[::-1]))


def same(a: Inclusion, b: Inclusion) -> bool:
    """Whether they differ by less than a fifth of the radius."""
    return bool(np.linalg.norm(a.center - b.center) + abs(a.radius - b.radius) < a.radius / 5)


def alike(pair: Pair, background: float) -> bool:
    """Whether both are more conductive than the background, or both less."""
    return (pair[0].conductivity > background) == (pair[1].conductivity > background)


def merged(pair: Pair, background: float) -> Inclusion:
    """One inclusion for two: their union, or the stronger where their signs differ."""
    logs = np.log([each.conductivity / background for each in pair])
    volumes = np.array([each.volume for each in pair])
    strengths = volumes * np.abs(np.tanh(logs / 2))
    if not alike(pair, background):
        return pair[int(strengths.argmax())]
    center = np.average([each.center for each in pair], axis=0, weights=strengths)
    radius = pair[0].radius * (volumes.sum() / volumes[0]) ** (1 / len(center))
    return Inclusion(center, radius, background * np.exp(np.average(logs, weights=volumes)))


def halves(mesh: Mesh, whole: Inclusion) -> list[Inclusion]:
    """Two round inclusions of its conductivity, a little apart on the long axis of `whole`."""
    away = mesh.centers - whole.center
    inside = beyond(whole, mesh.centers) < 0
    axis = np.linalg.eigh(away.T * (inside * mesh.volumes) @ away)[1][:, -1]
    radius = whole.radius / 3 ** (1 / mesh.dimension)
    ends = [side * whole.outline_radius(whole.center + side * axis) for side in (-1, 1)]
    return [Inclusion(whole.center + 0.6 * end * axis, radius, whole.conductivity) for end in ends]


def off_the_surface(
    mesh: Mesh, inclusions: Sequence[Inclusion]
) -> tuple[list[Inclusion], list[str]]:
    """Those whose centre is inside, and not at the fit's bounds; and words for the rest."""
    steps = 1e-3 * mesh.size * np.eye(mesh.dimension)
    found, patches = list[Inclusion](), list[str]()
    for each in inclusions:
        if (mesh.locate(each.center + np.vstack([steps, -steps])) >= 0).all():
            found.append(each)
        else:
            place = ", ".join(f"{1e3 * x:.0f}" for x in each.center)
            patches.append(
                f"the image has a patch on the surface at ({place}) mm. It may be an object, a "
                "deposit or an electrode's error"
            )
    return found, patches
