"""A mesh that is not the body: the wrong outline, or electrodes elsewhere on it."""

import numpy as np

from eitopt.arrays import Array

_EXPLAINED = 0.25  # of the misfit may be left; most objects and uneven bodies leave over 0.7


def geometry_warnings(data: Array, residual: Array, free: Array, by_slides: Array) -> list[str]:
    """Whether sliding the electrodes along the boundary explains what a uniform body leaves.

    In 2D any other outline is such a slide too, by a conformal map. The arguments are weighted
    alike: the data, their residual, and its derivatives by the `free` unknowns and by the slides.
    """

    def left(columns: Array) -> float:
        columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
        return float(
            np.linalg.norm(residual - columns @ np.linalg.lstsq(columns, residual, 1e-3)[0])
        )

    both, before = np.hstack([free, by_slides]), left(free)
    misfit = before / np.linalg.norm(data)
    if len(both) < 1.5 * both.shape[1]:
        return []
    return [
        "the geometry seems off: the outline, or the electrodes' positions on it, as with a gap in "
        "the belt. Check the mesh; fit_geometry (--fit-geometry) would help"
    ] * bool(left(both) < (_EXPLAINED + min(misfit, _EXPLAINED)) * before)  # and the second order
