"""Where a search starts and goes on from: an image's objects, splits and merges."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from eitopt.arrays import Array
from eitopt.geometry import regions
from eitopt.geometry.harmonics import shape_modes
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import INCLUSION_PRIOR, Inclusion, beyond

Pair = tuple[Inclusion, Inclusion]
DEGREES = {2: 8, 3: 4}
"""By dimension, of the outlines: some twenty shape modes each."""

_LEAST_COVER = 0.8  # of a piece, by its outline; that of an ellipse or a square covers over 0.9
_LEAST_GAP = 1 / 25  # of the body's size: the least between two objects that are told apart
_OVERLAP = 0.85  # of the distance at which two would touch


def value_of(inclusion: Inclusion) -> Any:
    """Give an inclusion's admittivity if it has one, and else its conductivity."""
    return inclusion.admittivity or inclusion.conductivity


def ball(center: Array, radius: float, value: Any) -> Inclusion:
    """Make a round inclusion, whose conductivity may be complex."""
    return Inclusion(
        center, radius, value.real, admittivity=value if np.iscomplexobj(value) else None
    )


def polarizability(ratio: Any, d: int) -> Any:
    """Give the δ log σ that disturbs a current as much as a ball of this contrast does."""
    return d * (ratio - 1) / (ratio + d - 1)


def concentrated(value: Any, background: Any, factor: float, d: int) -> Any:
    """Give the conductivity that has the effect of `value` in a volume `factor` times smaller."""
    kappa = polarizability(value / background, d) * factor / d
    kappa += np.clip(kappa.real, -0.98 / (d - 1), 0.98) - kappa.real
    return background * (1 + (d - 1) * kappa) / (1 - kappa)


def inclusions_of(mesh: Mesh, labels: Array, materials: Array, most: int) -> list[Inclusion]:
    """Turn an image's strongest objects into inclusions, cutting each until it is star-shaped.

    An object that surrounds its own middle is hollow. An image overshoots there, so what it shows
    in the hole is no object.
    """
    found, volumes, enclosed = list[Inclusion](), mesh.volumes, np.zeros(len(labels), bool)
    for cells in sorted(regions.components(mesh, labels), key=lambda each: -volumes[each].sum()):
        if enclosed[cells].all():
            continue
        value, filled = materials[labels[cells[0]]], regions.around_middle(mesh, cells)
        if filled is not None:
            share = 1 - volumes[cells].sum() / volumes[filled].sum()
            hole = float(np.clip(share ** (1 / mesh.dimension), 0.1, 0.9))
            found.append(replace(inclusion_from_cells(mesh, filled, value), hole=hole))
            enclosed[filled] = True
        else:
            found += [
                inclusion_from_cells(mesh, each, value) for each in star_shaped(mesh, cells, most)
            ]
    return sorted(found, key=lambda each: -strength(each, materials[0]))[:most]


def strength(inclusion: Inclusion, background: Any) -> float:
    """Give how much an inclusion disturbs a current: its volume times its polarizability."""
    ratio = value_of(inclusion) / background
    return inclusion.volume * abs(polarizability(ratio, len(inclusion.center)))


def inclusion_from_cells(mesh: Mesh, cells: Array, conductivity: Any) -> Inclusion:
    """Build the inclusion with the centroid, the volume and about the shape of some cells."""
    d, volumes = mesh.dimension, mesh.volumes[cells]
    center = np.average(mesh.centers[cells], axis=0, weights=volumes)
    radius = (volumes.sum() / mesh.depth / Inclusion(center, 1, 1).volume) ** (1 / d)
    away = mesh.centers[cells] - center
    normals = away / np.maximum(np.linalg.norm(away, axis=1, keepdims=True), 1e-300)
    shape = np.average(shape_modes(d, DEGREES[d])(normals), axis=0, weights=volumes) / d
    shape *= len(cells) / (len(cells) + len(shape))  # a few cells have no shape
    irregularity = float(np.clip(np.linalg.norm(shape), INCLUSION_PRIOR.irregularity, 0.4))
    return replace(ball(center, radius, conductivity), shape=shape, irregularity=irregularity)


def star_shaped(mesh: Mesh, cells: Array, most: int = 2) -> list[Array]:
    """Cut some cells into the fewest star-shaped pieces, but into no more than `most`."""
    points, volumes, pieces = mesh.centers[cells], mesh.volumes[cells], [cells]
    seeds = [np.linalg.norm(points - np.average(points, axis=0, weights=volumes), axis=1).argmax()]
    while len(pieces) < most and not all(_is_covered(mesh, each) for each in pieces):
        seeds.append(KDTree(points[seeds]).query(points)[0].argmax())
        owner = KDTree(points[seeds]).query(points)[1]
        for _ in range(10):  # Lloyd's algorithm
            weights = volumes * (owner == np.unique(owner)[:, None])
            owner = KDTree(weights @ points / weights.sum(axis=1, keepdims=True)).query(points)[1]
        pieces = [cells[owner == each] for each in np.unique(owner)]
    return pieces


def _is_covered(mesh: Mesh, cells: Array) -> bool:
    if len(cells) < 2 * len(shape_modes(mesh.dimension, DEGREES[mesh.dimension]).degrees):
        return True  # too few to have a shape
    inside = beyond(inclusion_from_cells(mesh, cells, 1.0), mesh.centers[cells]) < 0
    return bool(np.average(inside, weights=mesh.volumes[cells]) > _LEAST_COVER)


def gaps(mesh: Mesh, labels: Array) -> Array:
    """Mark a band of cells across each piece that is not star-shaped, which would cut it in two."""
    bands, width = (
        np.zeros(len(labels), bool),
        np.maximum(_LEAST_GAP * mesh.size / 2, mesh.cell_sizes),
    )
    for cells in regions.components(mesh, labels):
        if len(sides := star_shaped(mesh, cells)) > 1:
            a, b = (KDTree(mesh.centers[each]).query(mesh.centers)[0] for each in sides)
            across = (np.abs(a - b) < width) & (np.maximum(a, b) < 4 * width)
            bands |= across & np.isin(labels, [0, labels[cells[0]]])
    return bands


def separation(pair: Pair) -> float:
    """Give the distance of two inclusions' centres, over that at which they would touch."""
    a, b = pair
    touching = a.outline_radius(b.center) + b.outline_radius(a.center)
    return float(np.linalg.norm(a.center - b.center) / touching)


def overlap(pair: Pair, background: float) -> bool:
    """Tell whether two like inclusions run together, or one holds an opposite one's centre."""
    if alike(pair, background):
        return separation(pair) < _OVERLAP
    return any(beyond(a, b.center) < 0 for a, b in (pair, pair[::-1]))


def same(these: Sequence[Inclusion], those: Sequence[Inclusion]) -> bool:
    """Tell whether two lists hold the same inclusions, to within a fifth of their radii."""
    return len(these) == len(those) and all(
        any(
            np.linalg.norm(a.center - b.center) + abs(a.radius - b.radius) < a.radius / 5
            for b in those
        )
        for a in these
    )


def alike(pair: Pair, background: Any) -> bool:
    """Tell whether two inclusions differ from the background in the same direction."""
    a, b = (np.log(value_of(each) / background) for each in pair)
    return bool((a * np.conj(b)).real > 0)


def replaced(
    inclusions: Sequence[Inclusion], gone: Sequence[Inclusion], new: Sequence[Inclusion]
) -> list[Inclusion]:
    """Put `new` inclusions in the place of some of the `inclusions`."""
    return [*(a for a in inclusions if all(separation((a, b)) for b in gone)), *new]


def merged(pair: Pair, background: float) -> Inclusion:
    """Merge two inclusions into their union, or keep the stronger if their signs differ."""
    logs = np.log([value_of(each) / background for each in pair])
    volumes = np.array([each.volume for each in pair])
    strengths = np.array([strength(each, background) for each in pair])
    if not alike(pair, background):
        return pair[int(strengths.argmax())]
    center = np.average([each.center for each in pair], axis=0, weights=strengths)
    radius = pair[0].radius * (volumes.sum() / volumes[0]) ** (1 / len(center))
    return ball(center, radius, background * np.exp(np.average(logs, weights=volumes)))


def halves(mesh: Mesh, whole: Inclusion) -> list[Inclusion]:
    """Split an inclusion into two round ones, a little apart on its long axis."""
    away = mesh.centers - whole.center
    inside = beyond(whole, mesh.centers) < 0
    axis = np.linalg.eigh(away.T * (inside * mesh.volumes) @ away)[1][:, -1]
    radius = whole.radius / 3 ** (1 / mesh.dimension)
    ends = [side * whole.outline_radius(whole.center + side * axis) for side in (-1, 1)]
    return [ball(whole.center + 0.6 * end * axis, radius, value_of(whole)) for end in ends]


def lobes(mesh: Mesh, whole: Inclusion, background: Any) -> list[Inclusion]:
    """Replace an inclusion by a round one under each lobe, with the same effect in all."""
    normals = np.random.default_rng(0).normal(size=(1000, mesh.dimension))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    radii = whole.outline_radius(whole.center + normals)
    neighbours = normals @ normals.T > np.cos(np.pi / DEGREES[mesh.dimension])
    peaks = radii == (neighbours * radii).max(axis=1)
    tips = normals[peaks] * radii[peaks, None]
    radius = min(KDTree(tips).query(tips, 2)[0][:, 1].min() / 4, whole.radius / 3)
    factor = whole.volume / len(tips) / ball(whole.center, radius, 1.0).volume
    value = concentrated(value_of(whole), background, factor, mesh.dimension)
    return [ball(whole.center + each, radius, value) for each in tips - radius * normals[peaks]]


def surrounding_ring(mesh: Mesh, inner: Inclusion, background: Any) -> list[Inclusion]:
    """Give a hollow inclusion of the opposite sign around this one, if there is room for it."""
    radius = 0.7 * float(mesh.clearance(inner.center[None])[0])
    if inner.hole or radius < 1.5 * inner.radius:
        return []
    value = background * np.sqrt(background / value_of(inner))
    return [replace(ball(inner.center, radius, value), hole=0.55)]


def limit_warnings(count: int, most: int) -> list[str]:
    """Warn if a search has found as many objects as it may."""
    return [f"the search stopped at {most} inclusions; there may be more"] * (count >= most)


def off_the_surface(
    mesh: Mesh, inclusions: Sequence[Inclusion]
) -> tuple[list[Inclusion], list[str]]:
    """Keep the inclusions whose centres lie inside the body, and describe each of the others."""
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
