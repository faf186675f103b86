"""A conductivity that varies mainly with the depth, which has several possible causes."""

import numpy as np

from eitopt.arrays import Array
from eitopt.geometry.mesh import Mesh


def layering(mesh: Mesh, conductivity: Array) -> float | None:
    """Give the middle's conductivity over the rim's, if it varies much and mainly with depth."""
    x, weights = np.log(np.abs(conductivity)), mesh.volumes / mesh.volumes.sum()
    depth = mesh.clearance(mesh.centers)
    layers = np.polyval(np.polyfit(depth / depth.max(), x, 4, w=weights**0.5), depth / depth.max())
    rise = layers[depth.argmax()] - layers[depth < depth.max() / 5].mean()
    is_layered = weights @ (x - layers) ** 2 < weights @ (x - weights @ x) ** 2 / 4
    return float(np.exp(rise)) if is_layered and abs(rise) > np.log(1.3) else None


def layer_warnings(mesh: Mesh, reference: Array) -> list[str]:
    """Warn of a 2D reference whose (c,) conductivity rises with the depth."""
    if mesh.dimension > 2 or (rise := layering(mesh, reference) or 1) <= 1:
        return []
    return [
        f"the reference is imaged as {rise:.1f} times as conductive in the middle as near the "
        "wall. A tank that is taller than its electrodes looks so: then give a 3D mesh, or the "
        "water's conductivity as the background"
    ]
