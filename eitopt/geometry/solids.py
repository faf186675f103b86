"""3D bodies, meshed by Netgen with the electrodes' edges on the mesh and graded toward them."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt import limits
from eitopt.arrays import Array, finite, per_electrode, positive, real, whole
from eitopt.errors import EitError
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.planar import ring_angles

_CELLS_ACROSS = 11  # along the side of a cube as large as the body, by default
_EDGE_REFINEMENT = 1.5  # how much smaller the cells are at an electrode's edge
_ACROSS_ELECTRODE = 2.5  # cells across an electrode, at the least and at the default cell size
_GRADING = 0.6
_COARSEST = 0.25  # of the body's size: the cells far from a fine zone
_TOUCH = 1e-6  # of the body's size


def box(
    size: ArrayLike,
    electrode_centers: ArrayLike,
    electrode_size: ArrayLike,
    *,
    cell_size: float | None = None,
) -> Mesh:
    """Mesh a box about the origin, with square electrodes on its faces.

    Args:
        size: (3,) its sides in m.
        electrode_centers: (m, 3) in m.
        electrode_size: The side of the squares in m: one for all, or (m,).
        cell_size: Edge length of the inner cells in m. By default 1/11 of the body's size.
    """
    return box_with_a_fine_zone(size, electrode_centers, electrode_size, None, cell_size)


def box_with_a_fine_zone(
    size: ArrayLike,
    electrode_centers: ArrayLike,
    electrode_size: ArrayLike,
    zone: tuple[Array, Array] | None,
    cell_size: float | None,
) -> Mesh:
    """Mesh a `box`. If a `zone` gives two corners, the cells have their size only between those."""
    from netgen import occ

    half = np.array([positive(side, "size") for side in finite(size, "size", (3,))]) / 2
    centers, unit = _centers(electrode_centers, "electrode_centers"), 2 * half.prod() ** (1 / 3)
    sides = per_electrode(electrode_size, "electrode_size", len(centers))
    normal = np.eye(3, dtype=bool)[np.argmin(np.abs(np.abs(centers) - half), axis=1)]
    reach = np.where(normal, 0, sides[:, None] / 2)
    off_face = np.abs(np.abs(centers) - half)[normal] > 1e-3 * unit
    centers = np.where(normal, np.sign(centers) * half, centers)
    _check_placed(off_face | (np.abs(centers) + reach > half + _TOUCH * unit).any(axis=1))
    _check_apart((np.abs(centers[:, None] - centers) - reach[:, None] - reach).max(axis=2) / unit)

    patches = []
    for center, extent in zip(centers / unit, reach / unit, strict=True):
        u, v = np.diag(extent)[extent > 0]
        corners = [occ.Pnt(*(center + step)) for step in (u + v, v - u, -u - v, u - v)]
        patches.append(occ.Face(occ.MakePolygon([occ.Vertex(p) for p in [*corners, corners[0]]])))
    body = occ.Box(occ.Pnt(*-half / unit), occ.Pnt(*half / unit))
    return _mesh(body, patches, sides, unit, cell_size, zone)


def cylinder(
    radius: float,
    height: float,
    electrodes: int | ArrayLike,
    electrode_size: ArrayLike,
    *,
    rings: ArrayLike = (0.0,),
    first_angle: float = 0,
    clockwise: bool = False,
    cell_size: float | None = None,
) -> Mesh:
    """Mesh a cylinder along z about the origin, with rings of rectangular electrodes.

    Args:
        radius: In m.
        height: In m.
        electrodes: Those of one ring, as in `disk`: their number, or their angles in radians.
        electrode_size: Their (width, height) in m, or one number for squares.
        rings: The z of each ring in m. Electrodes are numbered ring after ring.
        first_angle: Centre of each ring's first electrode, in radians counter-clockwise from +x.
        clockwise: Whether the numbering runs clockwise, seen from +z.
        cell_size: Edge length of the inner cells in m. By default 1/11 of the body's size.
    """
    from netgen import occ

    radius, height = positive(radius, "radius"), positive(height, "height")
    width, tall = per_electrode(electrode_size, "electrode_size", 2)
    unit = (np.pi * radius**2 * height) ** (1 / 3)
    ring = ring_angles(electrodes, first_angle, clockwise)
    levels = finite(np.ravel(rings), "rings", (np.size(rings),))
    limits.check_electrodes(len(ring) * len(levels))
    angles, z = np.tile(ring, len(levels)), np.repeat(levels, len(ring))
    _check_placed(np.abs(z) + tall / 2 > height / 2 + _TOUCH * unit)
    around = radius * np.abs((angles[:, None] - angles + np.pi) % (2 * np.pi) - np.pi)
    _check_apart(np.maximum(around - width, np.abs(z[:, None] - z) - tall) / unit)

    axis = occ.Axis((0, 0, 0), occ.Z)
    patches = []
    for angle, level in zip(angles - width / radius / 2, z, strict=True):
        x, y = radius / unit * np.cos(angle), radius / unit * np.sin(angle)
        ends = (occ.Pnt(x, y, (level + side * tall / 2) / unit) for side in (-1, 1))
        patches.append(occ.Segment(*ends).Revolve(axis, np.degrees(width / radius)))
    body = occ.Cylinder(occ.Pnt(0, 0, -height / 2 / unit), occ.Z, radius / unit, height / unit)
    seam = ring[0] - width / radius / 2  # along an electrode's edge, where it cuts no sliver
    body = body.Rotate(axis, np.degrees(seam))
    return _mesh(body, patches, np.full(len(z), min(width, tall)), unit, cell_size)


def hemisphere(
    radius: float,
    electrodes: int | ArrayLike,
    electrode_diameter: ArrayLike,
    *,
    cell_size: float | None = None,
) -> Mesh:
    """Mesh a breast as the half z ≥ 0 of a ball, with round electrodes on its dome.

    Args:
        radius: In m.
        electrodes: Their number m, to spread them evenly in a spiral from the top; or the (m, 3)
            positions of their centres in m.
        electrode_diameter: In m: one for all, or (m,).
        cell_size: Edge length of the inner cells in m. By default 1/11 of the body's size.
    """
    from netgen import occ

    radius = positive(radius, "radius")
    unit = radius * (2 * np.pi / 3) ** (1 / 3)
    if real(electrodes, "electrodes").ndim:
        centers = _centers(electrodes, "electrodes") / radius
    else:
        limits.check_electrodes(count := whole(electrodes, "electrodes", least=2))
        lowest = min(0.5 * np.max(real(electrode_diameter, "electrode_diameter")) / radius, 0.9)
        z = 1 - (1 - lowest - 0.03) * (np.arange(count) + 0.5) / count
        around = np.sqrt(1 - z**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(count))
        centers = np.column_stack([around.real, around.imag, z])
    diameters = per_electrode(electrode_diameter, "electrode_diameter", len(centers))
    # A circle becomes a polygon: widen it so that the polygon has the circle's area.
    h = _cell_size(cell_size, unit)
    turn = (
        2
        * np.pi
        / np.maximum(np.round(np.pi * diameters / unit / _edge_size(h, diameters / unit)), 3)
    )
    diameters = diameters * np.sqrt(turn / np.sin(turn))
    spans = 2 * np.arcsin(np.minimum(diameters / 4 / radius, 1))
    lengths = np.linalg.norm(centers, axis=1)
    _check_placed((np.abs(lengths - 1) > 0.05) | (centers[:, 2] < lengths * np.sin(spans) + _TOUCH))
    centers = centers / lengths[:, None]
    _check_apart(np.arccos(np.clip(centers @ centers.T, -1, 1)) - spans - spans[:, None])

    # The ball's poles go on the rim and its seam below, so that no electrode meets them.
    ball = occ.Sphere(occ.Pnt(0, 0, 0), radius / unit).Rotate(occ.Axis((0, 0, 0), occ.Y), 90)
    body = ball * occ.Box(occ.Pnt(-2, -2, 0), occ.Pnt(2, 2, 2))
    dome = body.faces.Max(occ.Z)
    patches = [
        dome * occ.Sphere(occ.Pnt(*center * radius / unit), diameter / 2 / unit)
        for center, diameter in zip(centers, diameters, strict=True)
    ]
    return _mesh(body, patches, diameters, unit, cell_size)


def _centers(values: ArrayLike, name: str) -> Array:
    centers = np.atleast_2d(real(values, name))
    limits.check_electrodes(len(centers))
    return finite(centers, name, (len(centers), 3))


def _check_placed(missing: Array) -> None:
    if missing.any():
        raise EitError(
            f"electrode {missing.argmax() + 1} misses the boundary, or overhangs its edge"
        )


def _check_apart(gaps: Array) -> None:
    for first, second in np.argwhere(np.triu(gaps < _TOUCH, 1))[:1] + 1:
        raise EitError(f"electrodes {first} and {second} overlap or touch")


def _cell_size(given: float | None, unit: float) -> float:
    return 1 / _CELLS_ACROSS if given is None else positive(given, "cell_size") / unit


def _edge_size(h: float, width: Array) -> Array:
    return h * np.minimum(1 / _EDGE_REFINEMENT, width * _CELLS_ACROSS / _ACROSS_ELECTRODE)


def _mesh(
    body: Any,
    patches: Sequence[Any],
    widths: Array,
    unit: float,
    cell_size: float | None,
    zone: tuple[Array, Array] | None = None,
) -> Mesh:
    """Mesh a solid of volume 1 with faces of these `widths` on it, and scale it by `unit`."""
    from netgen import meshing, occ

    h = _cell_size(cell_size, unit)
    share = 1 if zone is None else np.prod((zone[1] - zone[0]) / unit)
    limits.check_model(6 * share / h**3, len(patches), dimension=3, cell_size=h * unit)
    sizes = meshing.MeshingParameters(
        maxh=h if zone is None else max(h, _COARSEST),
        grading=_GRADING,
        curvaturesafety=1,
        optsteps3d=1,
    )
    if zone is not None:
        for point in product(
            *(np.arange(a, b, h) for a, b in zip(*np.divide(zone, unit), strict=True))
        ):
            sizes.RestrictH(*point, h)
    for index, (patch, width) in enumerate(zip(patches, widths / unit, strict=True)):
        patch.faces.name = f"electrode {index}"
        patch.edges.maxh = float(_edge_size(h, width))
    geometry = occ.OCCGeometry(occ.Glue([body, *patches]))
    try:
        mesh = geometry.GenerateMesh(sizes)
    except Exception as error:
        raise EitError(f"this body could not be meshed ({error}); try another cell_size") from None
    if not len(mesh.Elements3D()):
        raise EitError("this body could not be meshed; try another cell_size")
    surface = mesh.Elements2D().NumPy()
    names = np.array([face.bcname for face in mesh.FaceDescriptors()])[surface["index"] - 1]
    facets = [surface["nodes"][names == f"electrode {i}", :3] - 1 for i in range(len(patches))]
    return Mesh(mesh.Coordinates() * unit, mesh.Elements3D().NumPy()["nodes"][:, :4] - 1, facets)
