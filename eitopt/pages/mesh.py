"""The page of a mesh: its surface, its cells and its numbered electrodes."""

from os import PathLike

import numpy as np

from eitopt.errors import EitError
from eitopt.geometry import simplices
from eitopt.geometry.mesh import Mesh
from eitopt.io import exports
from eitopt.io.atomic import suffix_of
from eitopt.pages.body import edge_trace, electrode_traces, surface_trace
from eitopt.pages.document import document, framed, write_page
from eitopt.plots.image import plot

__all__ = ["framed", "mesh_page", "save_mesh"]


def save_mesh(mesh: Mesh, path: str | PathLike[str], overwrite: bool) -> None:
    """Write a mesh in the format that the suffix names."""
    if (suffix := suffix_of(path)) == ".html":
        write_page(mesh_page(mesh), path, overwrite)
    elif suffix in exports.PICTURES:
        exports.write_figure(plot(mesh), path, overwrite)
    elif suffix == ".vtu":
        exports.write_vtu(mesh, {}, path, overwrite)
    else:
        raise EitError(
            f"cannot write {path}: a mesh's formats are .html, .png, .pdf, .svg and .vtu"
        )


def mesh_page(mesh: Mesh) -> str:
    """Give the page. A 3D body can be shown whole, or cut open."""
    views = (
        {"whole": [edge_trace(mesh, mesh.cells), *electrode_traces(mesh)]}
        if mesh.dimension == 2
        else {}
    )
    if mesh.dimension == 3:
        behind = mesh.cells[mesh.centers[:, 1] > mesh.quantile(mesh.centers[:, 1], 0.5)]
        facets, counts = np.unique(simplices.facets(behind), axis=0, return_counts=True)
        electrodes = np.vstack(mesh.electrodes)
        for name, outer in ("whole", mesh.boundary), ("cut open", facets[counts == 1]):
            bare = surface_trace(mesh, outer[~simplices.among(outer, electrodes)])
            views[name] = [bare, edge_trace(mesh, outer), *electrode_traces(mesh)]
    rows = zip(1e3 * mesh.electrode_centers, 1e6 * mesh.electrode_areas, strict=True)
    return document(
        "mesh",
        {"views": views},
        title=f"A mesh of {len(mesh.cells):,} cells, with {len(mesh.electrodes)} electrodes",
        views=list(views),
        dimension=mesh.dimension,
        electrodes=[
            (", ".join(f"{x:z.1f}" for x in center), f"{area:.4g}") for center, area in rows
        ],
    )
