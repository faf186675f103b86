"""What a protocol cannot see, whatever the body."""

import numpy as np
from scipy.spatial.distance import cdist

from eitopt.arrays import Array
from eitopt.geometry.mesh import Mesh

_PROBES = 24
_LEAST_DISTANCE = 0.4  # of the body's size: further than any blur near the boundary
_MIRROR_COSINE = 0.95  # the cosine between two cells' effects; a mirror image falls between cells


def mirror_warnings(mesh: Mesh, by_cells: Array) -> list[str]:
    """Warn if the protocol cannot tell most points near the boundary from a distant twin.

    `by_cells` is the Jacobian of the data by the cells.
    """
    depth = mesh.clearance(mesh.centers) / mesh.size
    shell = np.flatnonzero((depth > 0.08) & (depth < 0.2))
    if not len(shell):
        return []
    J = by_cells[:, shell]
    norms = np.linalg.norm(J, axis=0) + 1e-300
    strength, J = norms / mesh.volumes[shell], J / norms
    seen = np.flatnonzero(strength >= np.quantile(strength, 0.3))
    probes = seen[:: max(len(seen) // _PROBES, 1)]
    points = mesh.centers[shell]
    far = cdist(points[probes], points) > _LEAST_DISTANCE * mesh.size
    cosines = J[:, probes].T @ J * far * (strength > strength[probes, None] / 2)
    if np.mean(cosines.max(axis=1) > _MIRROR_COSINE) < 0.4:
        return []
    probe, twin = np.unravel_index(cosines.argmax(), cosines.shape)
    a, b = (", ".join(f"{x:z.3f}" for x in points[each]) for each in (probes[probe], twin))
    return [
        f"this protocol cannot tell a point from its mirror image, such as ({a}) m from ({b}) m: "
        "an object may be at either. Drive or measure between other pairs of electrodes too"
    ]
