"""Electrodes that are not quite where the mesh has them.

Moving the mesh's points by a field v changes G as a change of the conductivity does:

    δA = σ (div v · I - ∇v - ∇vᵀ).
"""

import numpy as np
from scipy import sparse

from eitopt.arrays import Array, Matrix
from eitopt.geometry.mesh import Mesh


def displacements(mesh: Mesh, conductivity: Array) -> Matrix:
    """(c·d·d, m·(d + 1)) δA as each electrode moves by its radius along each axis, and doubles."""
    d, columns = mesh.dimension, []
    for facets, center in zip(mesh.electrodes, mesh.electrode_centers, strict=True):
        moves = np.isin(mesh.cells, facets)
        cells = np.flatnonzero(moves.any(axis=1))
        corners = mesh.points[mesh.cells[cells]]
        outward = (corners - center) * moves[cells, :, None]
        radius = np.linalg.norm(outward, axis=2).max()
        shifts = radius * np.eye(d)[:, None, None] * moves[cells, :, None]
        v = np.concatenate([shifts, [outward]])  # (d + 1, cells, corners, d)
        slope = np.linalg.solve(corners[:, 1:] - corners[:, :1], v[:, :, 1:] - v[:, :, :1])
        change = np.einsum("...aa->...", slope)[..., None, None] * np.eye(d) - slope - slope.mT
        change = (change * conductivity[cells, None, None]).reshape(d + 1, -1)
        rows = np.tile((cells[:, None] * d * d + np.arange(d * d)).ravel(), d + 1)
        pointers = change.shape[1] * np.arange(d + 2)
        shape = len(mesh.cells) * d * d, d + 1
        columns.append(sparse.csc_array((change.ravel(), rows, pointers), shape))
    return sparse.hstack(columns)
