"""Gmsh's formats 2.2 and 4.1, read by meshio."""

import re
import warnings
from contextlib import redirect_stderr
from io import StringIO
from typing import Any

import numpy as np

from eitopt import limits
from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.io.meshes.nodes import facets_of
from eitopt.io.source import Source

_ELECTRODE = re.compile(r"(?:ele[ck]trod[eo]?|elec|el|e)[\s_#.:-]*(\d+)", re.IGNORECASE)
_SIMPLICES = "vertex", "line", "triangle", "tetra"  # by dimension; higher orders add a number


def read_gmsh(source: Source) -> tuple[Array, Array, list[Array]]:
    """Points, cells and electrodes' facets."""
    mesh = _parsed(source)
    d = max((block.dim for block in mesh.cells), default=0)
    if d < 2:
        raise EitError("it has no triangles or tetrahedra; put the body in a physical group too")
    for block in mesh.cells:
        if block.dim == d and not block.type.startswith(_SIMPLICES[d]):
            raise EitError(f"it has {block.type} cells; mesh with triangles or tetrahedra")
    cells = np.vstack([block.data[:, : d + 1] for block in mesh.cells if block.dim == d])
    # Format 2.2 repeats a cell for each physical group that it is in.
    cells = cells[np.sort(np.unique(np.sort(cells), axis=0, return_index=True)[1])]
    if not np.isfinite(mesh.points).all():
        raise EitError("the points of a mesh must be finite")
    if d == 2 and np.ptp(mesh.points[:, 2]) > 1e-9 * np.ptp(mesh.points):
        raise EitError("its triangles do not lie in a plane z = constant; for 3D, mesh the volume")

    groups: dict[int, Array] = {}
    for name in mesh.field_data:
        if match := _ELECTRODE.fullmatch(name.strip()):
            if int(match[1]) in groups:
                raise EitError(f"two groups name electrode {match[1]}")
            groups[int(match[1])] = _members(mesh, name, d)
    if not groups:
        names = ", ".join(mesh.field_data) or "none"
        raise EitError(f"no physical group has a name like electrode_1; its groups: {names}")
    limits.check_electrodes(len(groups))
    electrodes = [groups[number] for number in sorted(groups)]
    if any(each.shape[1] < d for each in electrodes):
        electrodes = facets_of(cells, [each.ravel() for each in electrodes])
    return mesh.points[:, :d], cells, electrodes


def _parsed(source: Source) -> Any:
    from meshio.gmsh.main import read_buffer

    content = source.path.read_bytes()
    for counts in re.findall(rb"\$Elements\s+(\d+)(?: (\d+) \d+ \d+)?\s*\n", content)[:1]:
        limits.check_cells(int(counts[1] or counts[0]))
    if b"$EndElements" not in content:
        raise EitError("this Gmsh file is truncated: its elements do not end")
    is_text = re.search(rb"\$MeshFormat\s+\S+ 0", source.head)
    if is_text and re.search(rb"\s\d{9,18}\s", content[: content.index(b"$EndElements")]):
        raise EitError("a count or tag in it is past the limits")  # meshio would allocate as many
    try:
        with source.path.open("rb") as file, redirect_stderr(StringIO()), warnings.catch_warnings():
            warnings.simplefilter("error", DeprecationWarning)  # NumPy's, on text that is no number
            warnings.simplefilter("ignore", RuntimeWarning)
            mesh = read_buffer(file)
        if mesh.points.shape[1] != 3:
            raise ValueError("its points are not 3D")
    except Exception as error:
        cause = str(error) or "a section cannot be read"
        raise EitError(f"this Gmsh file is damaged ({cause})") from None
    return mesh


def _members(mesh: Any, name: str, d: int) -> Array:
    """The corners of the elements in a physical group."""
    tag, dimension = mesh.field_data[name]
    chosen = mesh.cell_sets.get(name) or [
        np.flatnonzero(tags == tag) for tags in mesh.cell_data.get("gmsh:physical", [])
    ]
    members = [
        block.data[indices, : dimension + 1]
        for block, indices in zip(mesh.cells, chosen, strict=False)
        if block.dim == dimension < d and len(indices)
    ]
    if not members:
        raise EitError(f"the group {name} has no elements on the boundary")
    return np.vstack(members)
