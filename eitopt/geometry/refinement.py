"""A 2D mesh with cells of half the size."""

import numpy as np

from eitopt.geometry import simplices
from eitopt.geometry.mesh import Mesh


def halved(mesh: Mesh) -> Mesh:
    """Each triangle as four."""
    n = len(mesh.points)
    sides = np.sort(mesh.cells[:, [[0, 1], [1, 2], [2, 0]]]).reshape(-1, 2)
    keys, first, index = np.unique(simplices.keys(sides, n), return_index=True, return_inverse=True)
    nodes = np.hstack([mesh.cells, n + index.reshape(-1, 3)])
    cells = nodes[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]].reshape(-1, 3)
    electrodes = [
        np.column_stack(
            [each.T.ravel(), np.tile(n + np.searchsorted(keys, simplices.keys(each, n)), 2)]
        )
        for each in mesh.electrodes
    ]
    return Mesh(
        np.vstack([mesh.points, mesh.points[sides[first]].mean(axis=1)]),
        cells,
        electrodes,
        mesh.depth,
    )
