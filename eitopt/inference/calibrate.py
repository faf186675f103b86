"""Everything that a fit needs and a user does not know."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, is_complex, positive
from eitopt.diagnostics import faults, units
from eitopt.diagnostics.blindness import mirror_warnings
from eitopt.errors import EitError, warn
from eitopt.forward.conductivity import Conductivity, on_cells
from eitopt.forward.model import Model, check_fits
from eitopt.geometry.mesh import Mesh, carried
from eitopt.inference import corrections, noise, uniform
from eitopt.inference.calibration import Calibration
from eitopt.inference.components import Crosstalk, FaultyGains, Gains, shared_with_twins
from eitopt.inference.levels import FOR_OBJECTS, Across, Finer, coarse_mesh
from eitopt.inference.preparation import Preparation
from eitopt.inference.span import above_noise
from eitopt.inference.uniform import Body, body_of
from eitopt.measurements import transfer
from eitopt.measurements.measurements import (
    CALIBRATED,
    MISLEADING,
    NO_SCALE,
    Measurements,
    check_match,
)
from eitopt.measurements.reciprocity import reciprocity_error
from eitopt.optimize.result import Result
from eitopt.optimize.unknowns import conductivity_on
from eitopt.problems.control import Control
from eitopt.threads import one_thread

_FEWEST_VALUES = 16  # below that, a few inclusions have as many unknowns
_USUAL_ROWS = 400  # that rise above the noise, of any number of electrodes


class Given(NamedTuple):
    """What a user may state beside the data: what `calibrate` and the recipes share."""

    reference: Measurements | None = None
    contact_impedance: ArrayLike | None = None
    background: Conductivity | Result | None = None
    model_error: bool = True
    fit_geometry: bool = False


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
    given = Given(reference, contact_impedance, background, model_error, fit_geometry)
    return calibration_of(mesh, measurements, given, across=None)


def calibration_of(
    mesh: Mesh, measurements: Measurements, given: Given, across: Across | None = FOR_OBJECTS
) -> Calibration:
    """`calibrate` on a mesh of so many cells `across`, from which `lifted` returns to this one."""
    check_match(mesh, measurements)
    reference, contact_impedance, background, model_error, fit_geometry = given
    values = measurements.measured, getattr(reference, "measured", 0), contact_impedance
    if any(map(is_complex, values)):
        raise EitError(
            "real data need a real reference and real contacts"
            if not is_complex(measurements.measured)
            else "calibrate takes real data. The recipes, and ProblemFit, take complex ones"
        )
    rows = min(measurements.electrodes**2 / 2, _USUAL_ROWS)
    check_fits(mesh, 4 * 8 * len(mesh.cells) * rows)  # four Jacobians
    level, profile = known_background(mesh, background)
    coarse = coarse_mesh(mesh, across) if across and not fit_geometry else mesh
    steps = Preparation(contact_impedance, fit_geometry, carried(profile, mesh, coarse))
    data, body, channels = steps.sound(coarse, measurements)

    def as_given(body: Body) -> Body:
        """The same body on the mesh that was given."""
        if coarse is mesh:
            return body
        whole = carried(body.conductivity / steps.profile, coarse, mesh) * profile
        return body_of(Model(mesh, body.model.contact_impedance), whole, data)

    if reference is None:
        start = steps.fitted(data, body)
        fine, model = as_given(start), steps.expected(start.model)
        correction = corrections.mesh_correction(data, fine, start)
        data = correction.applied(data, [data.noise])
    else:
        blank, start, correction = steps.referred(data, body, reference, level)
        data = correction.applied(data, [data.noise, blank.noise])
        start = steps.reshaped(data, start)
        fine, model = as_given(start), start.model

    found, at, errors, change = steps.screened(data, start, model)
    variances = {name: each for name, each in found.evidence.variances.items() if name != "noise"}
    faulty = shared_with_twins(found.evidence.system, variances["faulty_channels"])
    variances["faulty_channels"] = faulty
    errors["crosstalk"] = Crosstalk(at.h if reference is None else change)
    errors["channels"] = Gains(variances["channels"])
    errors["faulty_channels"] = FaultyGains(faulty)
    messages = steps.messages + [n for n in measurements.notes if MISLEADING in n or NO_SCALE in n]
    data, figures = _without_outliers(data, found, start.predicted, messages)
    system = above_noise(found.evidence, at.h, data)
    if system.rank < max(_FEWEST_VALUES, data.electrodes + 2):
        messages.append(
            f"these data hold only {system.rank} independent values: too few for an image"
        )
    messages += mirror_warnings(model.mesh, at.by_cells(system.T))

    for message in (messages := list(dict.fromkeys(messages))):
        warn(message)
    level, finer = level or start.background, None
    if fine is not start:
        H = transfer.transfer_matrix(fine.model.conductance(fine.conductivity), data.drive)
        whole = fine.profile * (fine.background / start.background if np.ndim(fine.profile) else 1)
        finer = Finer(mesh, whole, transfer.pairs(H) - at.h)
    return Calibration(
        model=model,
        background=level,
        start=Control(level * start.profile, None, start.model.contact_impedance),
        measurements=data,
        system=system,
        variances=variances | {"crosstalk": errors["crosstalk"].within_range(None)},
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
        finer=finer,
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
    values, notes = np.where(dropped, np.nan, data.measured), (*data.notes, CALIBRATED)
    data = data.replace(measured=values, noise=found.noise, notes=notes)
    size = transfer.level(data, data.measured)
    fraction = float(np.sqrt(np.mean(found.noise[np.isfinite(data.measured)] ** 2))) / size
    messages += units.noise_warnings(fraction, found.scatter / size, found.estimated)
    misfit = uniform.misfit(data, typical)
    messages += units.fit_warnings(misfit, reciprocity_error(data))
    return data, {
        "uniform_misfit": misfit,
        "noise": fraction,
        "noise_estimated": found.estimated,
        "outliers": int(dropped.sum()),
    }
