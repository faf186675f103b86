"""Everything that a fit needs and a user does not know."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, is_complex, positive
from eitopt.diagnostics import faults, units
from eitopt.diagnostics.blindness import mirror_warnings
from eitopt.errors import EitError, warn
from eitopt.forward.conductivity import Conductivity, on_cells
from eitopt.forward.model import check_fits
from eitopt.forward.threads import one_thread
from eitopt.geometry.mesh import Mesh
from eitopt.inference import corrections, noise, uniform
from eitopt.inference.calibration import Calibration
from eitopt.inference.components import FaultyGains, Gains, crosstalk
from eitopt.inference.preparation import Preparation
from eitopt.measurements import transfer
from eitopt.measurements.measurements import MISLEADING, NO_SCALE, Measurements, check_match
from eitopt.optimize.result import Result
from eitopt.optimize.unknowns import conductivity_on
from eitopt.problems.control import Control
from eitopt.problems.fit import system_of

_FEWEST_VALUES = 16


@one_thread()
def calibrate(
    mesh: Mesh,
    measurements: Measurements,
    *,
    reference: Measurements | None = None,
    contact_impedance: ArrayLike | None = None,
    background: Conductivity | Result | None = None,
    model_error: bool = True,
    fit_geometry: bool = False,
) -> Calibration:
    """Estimate what is not given: the background, the contacts, the noise and the model's error.

    Args:
        mesh: The body.
        measurements: The data. A `noise` that they state is raised only if they contradict it.
        reference: Data of the same body without the objects that are sought: a tank of water, or an
            earlier visit. The device's systematic error is cancelled against them.
        contact_impedance: In Ω·m², one or (m,). If given, it is not fitted.
        background: In S/m: a number, (c,), a function of points, or a `Result`. It is where the
            image starts; with a reference, that body's conductivity. None is needed for a body that
            is not uniform.
        model_error: Whether to allow for errors of the model beside the noise.
        fit_geometry: Whether the outline and the electrodes' positions are unknowns. The mesh is
            then a first guess, whose perimeter and electrode spacing are about right.
    """
    check_match(mesh, measurements)
    given = (
        measurements.measured,
        getattr(reference, "measured", 0),
        contact_impedance,
    )
    if any(map(is_complex, given)):
        raise EitError(
            "real data need a real reference and real contacts"
            if not is_complex(measurements.measured)
            else "calibrate takes real data. The recipes, and ProblemFit, take complex ones"
        )
    check_fits(mesh, 2 * 8 * len(mesh.cells) * measurements.electrodes**2)  # four Jacobians
    level, profile = known_background(mesh, background)
    steps = Preparation(contact_impedance, fit_geometry, profile)
    data, body, channels = steps.sound(mesh, measurements)
    if reference is None:
        start = steps.fitted(data, body)
        correction, model = corrections.mesh_correction(data, start), steps.expected(start.model)
        data = correction.applied(data, [data.noise])
    else:
        blank, start, correction = steps.referred(data, body, reference, level)
        data = correction.applied(data, [data.noise, blank.noise])
        start = steps.reshaped(data, start)
        model = start.model

    found, at, errors = steps.screened(data, start, model)
    errors["crosstalk"] = crosstalk(at.h if reference is None else found.change)
    errors["channels"] = Gains(found.variances["channels"])
    errors["faulty_channels"] = FaultyGains(found.variances["faulty_channels"])
    messages = steps.messages + [n for n in measurements.notes if MISLEADING in n or NO_SCALE in n]
    data, figures = _without_outliers(data, found, start.predicted, messages)
    messages += mirror_warnings(model.mesh, system_of(data).T, at.by_cells)

    for message in (messages := list(dict.fromkeys(messages))):
        warn(message)
    level = level or start.background
    return Calibration(
        model=model,
        background=level,
        start=Control(level * start.profile, None, start.model.contact_impedance),
        measurements=data,
        variances=found.variances | {"crosstalk": errors["crosstalk"].within_range(None)},
        settings={
            "background": level,
            "contacts_fitted": contact_impedance is None,
            "geometry_fitted": bool(fit_geometry),
            **figures,
        },
        warnings=tuple(messages),
        profile=start.profile,
        original=(measurements, reference),
        correction=replace(correction, channels=channels),
        errors=errors if model_error else {},
    )


def known_background(mesh: Mesh, background: Any) -> tuple[float | None, Any]:
    """The level and the profile of a background that is given."""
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


def _without_outliers(
    data: Measurements, found: noise.Screening, typical: Array, messages: list[str]
) -> tuple[Measurements, dict[str, Any]]:
    """The sound values with their noise, and the figures of that for the settings."""
    dropped = faults.bad_values(data, found.outliers, typical, messages)
    messages += faults.gain_warnings(data, found.gains, found.gain_errors)
    data = data.replace(measured=np.where(dropped, np.nan, data.measured), noise=found.noise)
    size = transfer.level(data, data.measured)
    fraction = float(np.sqrt(np.mean(found.noise[np.isfinite(data.measured)] ** 2))) / size
    messages += units.noise_warnings(fraction, found.scatter / size, found.estimated)
    if (rank := len(system_of(data).T)) < max(_FEWEST_VALUES, data.electrodes + 2):
        messages.append(f"these data hold only {rank} independent values: too few for an image")
    misfit = uniform.misfit(data, typical)
    messages += units.fit_warnings(misfit, transfer.reciprocity_error(data))
    return data, {
        "uniform_misfit": misfit,
        "noise": fraction,
        "noise_estimated": found.estimated,
        "outliers": int(dropped.sum()),
    }
