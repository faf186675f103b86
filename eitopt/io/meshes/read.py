"""A mesh file, whose format is told from its content."""

from os import PathLike

from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.voxels import length_of
from eitopt.io.meshes import eidors
from eitopt.io.meshes.gmsh import read_gmsh
from eitopt.io.source import Source, blamed_on
from eitopt.measurements.protocols import Protocol


def read_mesh(
    path: str | PathLike[str],
    *,
    unit: str | float = "m",
    depth: float = 1,
    variable: str | None = None,
) -> Mesh:
    """Read a Gmsh 2.2, 4.0 or 4.1 file, or a MATLAB file with an EIDORS `fwd_model`.

    Gmsh's electrodes are the physical groups with names like `electrode_1`, `Elektrode0` or
    `elec#1`, in numeric order. A point electrode becomes the facets around its point. An
    EIDORS model's contact impedances and stimulation come with `read_eidors`.

    Args:
        path: The file.
        unit: Of its coordinates: "m", "cm", "mm", or the length of one unit in m.
        depth: Thickness of a 2D body in m.
        variable: Which model, where a MATLAB file holds several, such as "imdl.fwd_model".
    """
    return read_eidors(path, unit=unit, depth=depth, variable=variable)[0]


def read_eidors(
    path: str | PathLike[str],
    *,
    unit: str | float = "m",
    depth: float = 1,
    variable: str | None = None,
) -> tuple[Mesh, Array | None, Protocol | None]:
    """Read an EIDORS model's mesh, its contact impedances in Ω·m², and its protocol.

    The last two are None if it has none. Its `z_contact` is taken in Ω·m² in 3D; and in 2D in Ω·m,
    which is multiplied by the `depth`. The arguments are those of `read_mesh`.
    """
    scale = length_of(unit)
    with blamed_on(path) as file:
        if b"$MeshFormat" in (source := Source(file)).head:
            points, cells, electrodes = read_gmsh(source)
            return Mesh(points * scale, cells, electrodes, depth), None, None
        if not source.variables:
            raise EitError("this is neither a Gmsh mesh nor a MATLAB file with an EIDORS model")
        model = eidors.chosen_model(source.variables, variable)
        points, cells, electrodes = eidors.geometry_of(model)
        mesh, contacts = Mesh(points * scale, cells, electrodes, depth), eidors.contacts_of(model)
        return mesh, None if contacts is None else contacts * mesh.depth, eidors.protocol_of(model)
