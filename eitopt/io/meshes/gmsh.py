"""A body and its electrodes from a Gmsh file."""

import re
import warnings

import numpy as np

from eitopt import limits
from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.io.meshes.msh import ElementBlock, read_msh2, read_msh4
from eitopt.io.meshes.nodes import facets_of
from eitopt.io.source import Source

_ELECTRODE = re.compile(r"(?:ele[ck]trod[eo]?|elec|el|e)[\s_#.:-]*(\d+)", re.IGNORECASE)


def read_gmsh(source: Source) -> tuple[Array, Array, list[Array]]:
    """Points, cells and electrodes' facets."""
    points, blocks, names = _parsed(source)
    d = max((block.dimension for block in blocks if len(block.corners)), default=0)
    if d < 2:
        raise EitError("it has no triangles or tetrahedra; put the body in a physical group too")
    if d == 2 and any(each[0] == 2 for name, each in names.items() if _ELECTRODE.fullmatch(name)):
        raise EitError(
            "its electrodes are surfaces, and it has no tetrahedra: put the volume in a physical "
            "group too, and mesh it in 3D"
        )
    for block in blocks:
        if block.dimension == d and block.other:
            raise EitError(f"it has {block.other} cells; mesh with triangles or tetrahedra")
    cells = np.vstack([block.corners[:, : d + 1] for block in blocks if block.dimension == d])
    # Format 2.2 repeats a cell for each physical group that it is in.
    cells = cells[np.sort(np.unique(np.sort(cells), axis=0, return_index=True)[1])]
    if not np.isfinite(points).all():
        raise EitError("the points of a mesh must be finite")
    if d == 2 and np.ptp(points[:, 2]) > 1e-9 * np.ptp(points):
        raise EitError("its triangles do not lie in a plane z = constant; for 3D, mesh the volume")

    groups: dict[int, Array] = {}
    for name, (dimension, tag) in names.items():
        if match := _ELECTRODE.fullmatch(name):
            if int(match[1]) in groups:
                raise EitError(f"two groups name electrode {match[1]}")
            own = [
                each for each in blocks if each.dimension == dimension < d and tag in each.groups
            ]
            if not any(len(each.corners) for each in own):
                raise EitError(
                    f"the group {name} has no elements on the boundary. With Mesh.SaveAll, "
                    "format 2.2 loses all groups: save it as 4.1"
                )
            groups[int(match[1])] = np.vstack([each.corners[:, : dimension + 1] for each in own])
    if not groups:
        listed = ", ".join(names) or "none"
        raise EitError(f"no physical group has a name like electrode_1; its groups: {listed}")
    limits.check_electrodes(len(groups))
    electrodes = [groups[number] for number in sorted(groups)]
    if any(each.shape[1] < d for each in electrodes):
        electrodes = facets_of(cells, [each.ravel() for each in electrodes])
    return points[:, :d], cells, electrodes


def _parsed(source: Source) -> tuple[Array, list[ElementBlock], dict[str, tuple[int, int]]]:
    """Read the points, the elements, and each named physical group's dimension and tag."""
    content = source.path.read_bytes()
    for counts in re.findall(rb"\$Elements\s+(\d{1,18})(?: (\d{1,18}) \d+ \d+)?\s*\n", content)[:1]:
        limits.check_cells(int(counts[1] or counts[0]))
    if b"$EndElements" not in content:
        raise EitError("this Gmsh file is truncated: its elements do not end")
    stated = re.search(rb"\$MeshFormat\s+(\d(?:\.\d)?)\s+([01])", source.head)
    version, binary = (float(stated[1]), stated[2] == b"1") if stated else (0, False)
    if stated and not (2 <= version < 3 or version in (4, 4.1)):
        raise EitError(f"Gmsh's format {version:g} is not read; save it as 4.1")
    listed = content.partition(b"$PhysicalNames")[2].partition(b"$EndPhysicalNames")[0]
    names = {
        name.decode(errors="replace").strip(): (int(dimension), int(tag))
        for dimension, tag, name in re.findall(rb'(?m)^\s*(\d) +(\d{1,9}) +"(.*)"', listed)
    }
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            read = (
                read_msh4(content, version == 4, binary)
                if version >= 4
                else read_msh2(content, binary)
            )
    except EitError:
        raise
    except Exception as error:
        raise EitError(
            f"this Gmsh file is damaged ({str(error) or 'a section cannot be read'})"
        ) from None
    return *read, names
