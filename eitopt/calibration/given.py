"""What a user may state beside the data."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import positive
from eitopt.calibration import uniform
from eitopt.errors import EitError
from eitopt.forward.conductivity import Conductivity, on_cells
from eitopt.geometry.mesh import Mesh
from eitopt.measurements.measurements import Measurements
from eitopt.optimize.result import Result
from eitopt.optimize.unknowns import conductivity_on


class Given(NamedTuple):
    """The arguments that `calibrate` and the recipes share."""

    reference: Measurements | None = None
    contact_impedance: ArrayLike | None = None
    background: Conductivity | Result | None = None
    model_error: bool = True
    fit_geometry: bool | None = None


def known_background(mesh: Mesh, background: Any) -> tuple[float | None, Any]:
    """Split a background that the user gave into its level and its profile."""
    if background is None:
        return None, 1.0
    if isinstance(background, Result):
        background = conductivity_on(mesh, background)
    elif not callable(background) and np.isscalar(background):
        return positive(background, "background"), 1.0
    try:
        conductivity = on_cells(mesh, background)
    except EitError as error:
        raise EitError(f"the background's {error}") from None
    if np.iscomplexobj(conductivity):
        raise EitError("the background is complex, and the data are real")
    if conductivity.ndim > 1:
        raise EitError("the background must be a scalar conductivity, and not a tensor")
    return uniform.factored(mesh, conductivity)
