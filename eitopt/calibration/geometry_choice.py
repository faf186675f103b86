"""Whether the data ask for another geometry than the mesh's, by the evidence.

A calibration allows for small errors of the outline and the electrodes, to first order. Where it
finds large ones, the geometry is fitted. An object can pass for a geometry to first order, so the
two meshes are then compared by the evidence of a free image on each.
"""

import numpy as np

from eitopt.calibration.calibration import Calibration
from eitopt.calibration.geometry import slides_explain
from eitopt.calibration.uniform import body_of
from eitopt.forward.model import Model
from eitopt.geometry.mesh import Mesh, electrode_widths
from eitopt.inference.images import images
from eitopt.inference.run import Run
from eitopt.inference.selection import last
from eitopt.measurements import transfer

# An electrode that is off by less than this fraction of the body's size makes a linear error.
_LINEAR_MOVE = 0.005
_COORDINATE_PENALTY = 1.5  # of the log evidence, for each coordinate of an electrode that is fitted
_OUTLIER_PROBABILITY = 0.01  # the prior probability that a value is wrong


def seems_off(stated: Calibration, is_referred: bool) -> bool:
    """Tell whether a calibration's errors of the geometry are too large to be linear.

    With a good reference, sliding the electrodes must also explain the misfit.
    """
    mesh, variances, start = stated.model.mesh, stated.variances, stated.start
    radius = electrode_widths(mesh).mean() / 2 / mesh.size
    if variances["outline"] + variances["places"] * radius**2 < _LINEAR_MOVE**2:
        return False
    model, data = Model(mesh, start.contact_impedance), stated.measurements
    return not is_referred or slides_explain(data, body_of(model, start.conductivity, data))


def is_likelier(fitted: Calibration, stated: Calibration) -> bool:
    """Tell whether the `fitted` geometry differs from the `stated` one, and is far likelier."""
    mesh = stated.model.mesh
    if largest_move(mesh, fitted.model.mesh) < _LINEAR_MOVE * mesh.size:
        return False
    price = _COORDINATE_PENALTY * len(mesh.electrodes) * (mesh.dimension - 1)
    return _log_evidence(fitted) - price > _log_evidence(stated)


def largest_move(before: Mesh, after: Mesh) -> float:
    """Give the largest distance in m by which an electrode has moved."""
    return float(np.linalg.norm(after.electrode_centers - before.electrode_centers, axis=1).max())


def _log_evidence(calibration: Calibration) -> float:
    """Give the log evidence of a free image.

    A value that was left out counts as if it could have been anything of its size.
    """
    image = last(images(Run(), calibration))
    data = calibration.measurements
    each = np.log(_OUTLIER_PROBABILITY / transfer.level(data, data.measured))
    return image.likelihood.log_evidence + calibration.settings["outliers"] * each
