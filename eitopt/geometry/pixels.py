"""A body on a grid of pixels."""

import numpy as np
from scipy import ndimage

from eitopt import limits
from eitopt.arrays import Array, whole
from eitopt.geometry.mesh import Mesh


def pixel_centers(mesh: Mesh, pixels: int) -> Array:
    """Give the centres of a grid, `pixels` wide, over the square or cube around the body."""
    points, d = mesh.points, mesh.dimension
    limits.check_memory(300.0 * whole(pixels, "pixels") ** d)
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    steps = ((np.arange(pixels) + 0.5) / pixels - 0.5) * np.ptp(points, axis=0).max()
    axes = np.meshgrid(*[steps, -steps, steps][:d][::-1], indexing="ij")
    return middle + np.stack(axes[::-1], axis=-1)


def without_tips(labels: Array) -> Array:
    """Remove the pixels that touch their object only at a corner, and would count as objects.

    The sharp tip of a cell makes those.
    """
    labels, d = labels.copy(), labels.ndim
    for label in np.unique(labels[labels > 0]):
        own = labels == label
        beside, around = (
            ndimage.convolve(1 * own, ndimage.generate_binary_structure(d, rank), mode="constant")
            for rank in (1, d)
        )
        labels[own & (beside == 1) & (around > 1)] = 0
    return labels
