"""A body from a scan of its surface: an STL, PLY or OBJ file."""

from collections.abc import Callable, Sequence
from io import BytesIO
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.geometry.anatomy import Anatomy
from eitopt.geometry.filling import filled
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.meshing import meshed
from eitopt.geometry.voxels import length_of
from eitopt.io.source import Source, blamed_on

SUFFIXES = ".stl", ".ply", ".obj"


def mesh_of(
    body: Anatomy | str | PathLike[str],
    electrodes: int | ArrayLike,
    electrode_width: ArrayLike,
    *,
    cell_size: float | None = None,
    over: str | Sequence[str] | Callable[[Array], Array] | None = None,
    unit: str | float = "m",
    depth: float = 1,
) -> Mesh:
    """Mesh an anatomy or a scanned surface, with cells that are finer at its electrodes.

    The mesh is in the body's own coordinates. It is also finer in an anatomy's "lesion".

    Args:
        body: An `Anatomy`, or the path of an STL, PLY or OBJ file. A surface that is open, as the
            scan of a breast is, is closed across its rim.
        electrodes: The (m, d) positions of their centres in m, near the surface; or their number
            m, to spread them evenly.
        electrode_width: In m, one for all or (m,). In 3D it is a diameter.
        cell_size: Edge length of the inner cells in m. By default 1/8 of a 3D body's size.
        over: With a number of electrodes, the part of the surface that they cover: the name of a
            tissue, several names, or a function that says which of some (k, d) points in m belong
            to it. By default it is the "skin", if there is one, and not where the body is cut off.
        unit: Of a surface's coordinates: "m", "cm", "mm", or the length of one unit in m.
        depth: Thickness of a 2D body in m.
    """
    if not isinstance(body, Anatomy):
        with blamed_on(body) as file:
            body = filled(*_surface(Source(file), length_of(unit)))
    elif unit != "m":
        raise EitError("an anatomy is in m already: give the unit to read_anatomy")
    return meshed(body, electrodes, electrode_width, cell_size, over, depth)


def _surface(source: Source, scale: float) -> tuple[Array, Array]:
    """Read a surface's (n, 3) points in m, and its (f, 3) triangles."""
    import trimesh

    if (suffix := source.path.suffix.lower()) not in SUFFIXES:
        raise EitError("a surface is an .stl, .ply or .obj file; read_anatomy reads an image")
    is_text = suffix == ".obj" or b"\0" not in source.head
    content = source.text.encode() if is_text else source.path.read_bytes()
    try:
        surface = trimesh.load_mesh(BytesIO(content), file_type=suffix[1:], skip_materials=True)
        surface.merge_vertices(merge_tex=True, merge_norm=True)
    except Exception as error:  # its parsers raise whatever a damaged file leads to
        raise EitError(f"this surface cannot be read: {error}") from None
    if not len(surface.faces):
        raise EitError("this file has no triangles: is it damaged, or only a cloud of points?")
    return scale * np.asarray(surface.vertices), np.asarray(surface.faces)
