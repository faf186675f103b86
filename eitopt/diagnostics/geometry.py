"""A mesh that is not the body: the wrong outline, or electrodes elsewhere on it."""

import numpy as np

from eitopt.arrays import Array
from eitopt.errors import IfNearUniform
from eitopt.geometry.mesh import Mesh

_EXPLAINED = 0.25  # of the misfit may be left; most objects and uneven bodies leave over 0.7


def geometry_warnings(data: Array, residual: Array, free: Array, by_slides: Array) -> list[str]:
    """Whether sliding the electrodes along the boundary explains what a uniform body leaves.

    In 2D any other outline is such a slide too, by a conformal map. The arguments are weighted
    alike: the data, their residual, and its derivatives by the `free` unknowns and by the slides.
    """

    def left(columns: Array) -> float:
        columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
        weights = np.linalg.lstsq(columns.T @ columns, residual @ columns, 1e-6)[0]
        return float(np.linalg.norm(residual - columns @ weights))

    both, before = np.hstack([free, by_slides]), left(free)
    misfit = before / np.linalg.norm(data)
    return [
        IfNearUniform(
            "the geometry seems off: the outline, or the electrodes' positions on it, as with a "
            "gap in the belt. Check the mesh; fit_geometry (--fit-geometry) would help"
        )
    ] * bool(left(both) < (_EXPLAINED + min(misfit, _EXPLAINED)) * before)  # and the second order


def layer_warnings(mesh: Mesh, reference: Array) -> list[str]:
    """Of a 2D reference whose (c,) conductivity rises with the depth, and varies little else."""
    x, weights = np.log(reference), mesh.volumes / mesh.volumes.sum()
    depth = mesh.clearance(mesh.centers)
    layers = np.polyval(np.polyfit(depth / depth.max(), x, 4, w=weights**0.5), depth / depth.max())
    rise = np.exp(layers[depth.argmax()] - layers[depth < depth.max() / 5].mean())
    if (
        mesh.dimension > 2
        or rise < 1.3
        or weights @ (x - layers) ** 2 > (weights @ (x - weights @ x) ** 2) / 4
    ):
        return []
    return [
        f"the reference is imaged as {rise:.1f} times as conductive in the middle as near the "
        "wall. A tank that is taller than its electrodes looks so: then give a 3D mesh, or the "
        "water's conductivity as the background"
    ]
