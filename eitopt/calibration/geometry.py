"""A mesh that is not the body: the wrong outline, or electrodes elsewhere on it."""

import numpy as np

from eitopt.arrays import Array
from eitopt.calibration.sensitivity import Sensitivity
from eitopt.calibration.uniform import EmptyBody, rough_noise
from eitopt.errors import IfNearUniform
from eitopt.geometry.deformation import slides
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.reciprocity import contradiction
from eitopt.measurements.system import Values
from eitopt.problems.control import Control

_MOST_MISFIT_LEFT = 0.25  # of the misfit may be left; most objects and uneven bodies leave over 0.7

SEEMS_OFF = IfNearUniform(
    "the geometry seems off: the outline, or the electrodes' positions on it, as with a gap in the "
    "belt. Check the mesh; fit_geometry (--fit-geometry) would help"
)


def slides_explain(data: Measurements, body: EmptyBody) -> bool:
    """Tell whether sliding the electrodes along the boundary explains a `body`'s misfit.

    In 2D any other outline is such a slide too, by a conformal map.
    """
    at = Sensitivity(body.model, Control(body.conductivity), data.drive)
    weights = np.isfinite(data.measured) / rough_noise(data, body.predicted, 0 * body.predicted, 1)
    values = Values(data, weights)
    unreciprocal, redundant = contradiction(values)
    y, free = values.y - unreciprocal, values.times(np.column_stack([at.h, at.by_contacts]))
    both = np.hstack([free, values.times(at.by_moves(slides(body.model.mesh)))])
    if values.freedom - redundant < 1.5 * both.shape[1]:
        return False  # they could explain anything

    def left(columns: Array) -> float:
        columns, residual = columns / (np.linalg.norm(columns, axis=0) + 1e-300), y - free[:, 0]
        weights = np.linalg.lstsq(columns.T @ columns, residual @ columns, 1e-6)[0]
        return float(np.linalg.norm(residual - columns @ weights))

    second_order = min(left(free) / float(np.linalg.norm(y)), _MOST_MISFIT_LEFT)
    return left(both) < (_MOST_MISFIT_LEFT + second_order) * left(free)
