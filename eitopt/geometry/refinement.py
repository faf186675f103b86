"""A 2D mesh with cells of half the size."""

import numpy as np
import skfem

from eitopt.geometry import simplices
from eitopt.geometry.mesh import Mesh


def halved(mesh: Mesh) -> Mesh:
    """Each triangle as four: the j-th of cell i is the cell j c + i."""
    grid = skfem.MeshTri(np.ascontiguousarray(mesh.points.T), np.ascontiguousarray(mesh.cells.T))
    own = simplices.positions(np.vstack(mesh.electrodes), grid.facets.T, len(mesh.points))
    split = np.split(own, np.cumsum([len(each) for each in mesh.electrodes[:-1]]))
    fine = grid.with_boundaries({str(index): each for index, each in enumerate(split)}).refined()
    electrodes = [fine.facets.T[fine.boundaries[str(index)]] for index in range(len(split))]
    return Mesh(fine.p.T, fine.t.T, electrodes, mesh.depth)
