"""A mesh with cells of half the size."""

import numpy as np
import skfem
from scipy.spatial import KDTree

from eitopt.geometry import simplices
from eitopt.geometry.mesh import Mesh


def halved(mesh: Mesh) -> Mesh:
    """Cut each triangle in four, or each tetrahedron in eight.

    In 2D, the j-th piece of the cell i is the cell j c + i.
    """
    kind, d = {2: skfem.MeshTri, 3: skfem.MeshTet}[mesh.dimension], mesh.dimension
    fine = kind(np.ascontiguousarray(mesh.points.T), np.ascontiguousarray(mesh.cells.T)).refined()
    middles = KDTree(fine.p.T[fine.facets.T].mean(axis=1))
    pieces = (simplices.subdivision(d - 1, 2) @ mesh.points[each] for each in mesh.electrodes)
    electrodes = [fine.facets.T[middles.query(each.reshape(-1, d))[1]] for each in pieces]
    return Mesh(fine.p.T, fine.t.T, electrodes, mesh.depth)
