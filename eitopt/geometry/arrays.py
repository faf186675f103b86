"""Flat arrays of electrodes: two plates around a breast, and a hand-held one on a large body."""

import numpy as np
from numpy.typing import ArrayLike

from eitopt import limits
from eitopt.arrays import Array, finite, positive, whole
from eitopt.errors import EitError
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.solids import box, box_with_a_fine_zone

_ROOM = 2.5  # the side of a hand-held array's body by default, over that of the array


def plates(
    size: ArrayLike,
    grid: tuple[int, int],
    pitch: float,
    electrode_size: float,
    *,
    cell_size: float | None = None,
) -> Mesh:
    """Mesh a breast between two plates of electrodes, as in mammography.

    The body is a box centred on the origin. The upper plate's electrodes come first, row after row
    along x, and then the lower plate's in the same order.

    Args:
        size: (3,) its sides in m. The last is the distance between the plates.
        grid: The number of electrodes along x and along y, on each plate.
        pitch: The distance between the centres of neighbours in m.
        electrode_size: The side of each square electrode in m.
        cell_size: Edge length of the inner cells in m. By default 1/11 of the body's size.
    """
    half = finite(size, "size", (3,))[2] / 2
    centers = np.vstack([_grid(grid, pitch, height) for height in (half, -half)])
    return box(size, centers, electrode_size, cell_size=cell_size)


def planar_array(
    grid: tuple[int, int],
    pitch: float,
    electrode_size: float,
    *,
    size: ArrayLike | None = None,
    cell_size: float | None = None,
) -> Mesh:
    """Mesh a large body under a hand-held array, finely beneath the array and coarsely elsewhere.

    The array is centred on the origin, and the body lies below z = 0. The electrodes are numbered
    row after row along x.

    Args:
        grid: The number of electrodes along x and along y.
        pitch: The distance between the centres of neighbours in m.
        electrode_size: The side of each square electrode in m.
        size: (3,) the body's sides in m. By default it is 2.5 times as wide as the array, and half
            as deep as that.
        cell_size: Edge length in m of the cells under the array, down to half of its width. By
            default it is an eighth of that width.
    """
    centers = _grid(grid, pitch, 0.0)
    extent = np.ptp(centers, axis=0)[:2] + positive(electrode_size, "electrode_size")
    width = float(extent.max())
    sides = _ROOM * width * np.array([1, 1, 0.5]) if size is None else finite(size, "size", (3,))
    top, h = np.array([0, 0, sides[2] / 2]), positive(cell_size or width / 8, "cell_size")
    zone = top - np.append(extent / 2, min(width / 2, sides[2])), top + np.append(extent / 2, 0)
    mesh = box_with_a_fine_zone(sides, centers + top, electrode_size, zone, h)
    return Mesh(mesh.points - top, mesh.cells, mesh.electrodes)


def _grid(grid: tuple[int, int], pitch: float, height: float) -> Array:
    if np.shape(grid) != (2,):
        raise EitError(f"grid is the number of electrodes along x and y, as (4, 4), not {grid!r}")
    counts = [whole(each, "grid") for each in grid]
    limits.check_electrodes(counts[0] * counts[1])
    x, y = np.meshgrid(*((np.arange(n) - (n - 1) / 2) * positive(pitch, "pitch") for n in counts))
    return np.column_stack([x.ravel(), y.ravel(), np.full(x.size, height)])
