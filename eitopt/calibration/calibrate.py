"""Estimate the background, the contact impedances, the noise and the model error."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, is_complex
from eitopt.calibration import (
    corrections,
    faults,
    model_errors,
    noise,
    phases,
    uniform,
    units,
    wiring,
)
from eitopt.calibration.blindness import mirror_warnings
from eitopt.calibration.calibration import Calibration, raw_fit
from eitopt.calibration.geometry_choice import is_likelier, largest_move, seems_off
from eitopt.calibration.given import Given, known_background
from eitopt.calibration.levels import SEARCH_CELLS, CellsAcross, Finer, coarse_mesh
from eitopt.calibration.preparation import Preparation
from eitopt.calibration.span import above_noise
from eitopt.calibration.uniform import EmptyBody, body_of
from eitopt.errors import EitError, warn
from eitopt.forward.conductivity import Conductivity
from eitopt.forward.model import Model, check_fits
from eitopt.geometry.mesh import Mesh, carried
from eitopt.inference.background import Background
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
from eitopt.problems.control import Control
from eitopt.threads import one_thread

_FEWEST_VALUES = 16  # below that, a few inclusions have as many unknowns
_MOVE_TO_REPORT = 0.01  # of the body's size: electrodes are seldom placed better than this
_USUAL_ROWS = 400  # that rise above the noise, of any number of electrodes


@one_thread()
def calibrate(
    mesh: Mesh,
    measurements: Measurements,
    *,
    reference: Measurements | None = None,
    contact_impedance: ArrayLike | None = None,
    background: Conductivity | Result | None = None,
    model_error: bool = True,
    fit_geometry: bool | None = None,
) -> Calibration:
    """Estimate what is not given: the background, the contacts, the noise and the model's error.

    Args:
        mesh: The body.
        measurements: The data. A `noise` that they state is raised only if they contradict it.
        reference: Data of the same body without the objects that are sought: a tank of water, or an
            earlier visit. The device's systematic error is cancelled against them.
        contact_impedance: In Ω·m², one or (m,). If given, it is not fitted.
        background: In S/m: a number, (c,), a function of points, or a `Result`. It is what the
            image is expected to be, and each of its values may be off. With a reference it is that
            body's conductivity. A body that is not uniform does not need it.
        model_error: Whether to allow for errors of the model beside the noise.
        fit_geometry: Whether the outline and the electrodes' positions are unknowns. The mesh is
            then a first guess, whose perimeter and electrode spacing are about right. By default
            they are unknowns if the data clearly contradict the mesh.
    """
    given = Given(reference, contact_impedance, background, model_error, fit_geometry)
    return calibration_of(mesh, measurements, given, across=None)


def calibration_of(
    mesh: Mesh, measurements: Measurements, given: Given, across: CellsAcross | None = SEARCH_CELLS
) -> Calibration:
    """Calibrate on a coarse mesh with so many cells `across`, or with None on this mesh."""
    check_match(mesh, measurements)
    if is_complex(measurements.measured):
        split = phases.in_phase(mesh, measurements, given)
        real = _with_likelier_geometry(mesh, split.sweep.in_phase, split.given, across)
        calibration = phases.with_phase(real, split, given)
    elif is_complex(getattr(given.reference, "measured", 0)) or is_complex(given.contact_impedance):
        raise EitError("real data need a real reference and real contacts")
    else:
        calibration = _with_likelier_geometry(mesh, measurements, given, across)
    for message in calibration.warnings:
        warn(message)
    return calibration


def _with_likelier_geometry(
    mesh: Mesh, data: Measurements, given: Given, across: CellsAcross | None
) -> Calibration:
    """Calibrate, and fit the geometry if the user asks or if that makes the data far likelier."""
    if not given.model_error and given.fit_geometry is None:
        given = given._replace(fit_geometry=False)
    stated, steps = _calibrated(mesh, data, given, across)
    if given.fit_geometry is not None:
        return stated
    is_off, is_referred = False, given.reference is not None
    if given.reference is not None and steps.suspect_reference:
        # A reference hides a wrong geometry, which still displaces the objects. So test it alone.
        alone = _with_likelier_geometry(
            mesh, given.reference, given._replace(reference=None), across
        )
        is_off = alone.settings["geometry_fitted"]
    if not (is_off or seems_off(stated, is_referred)):
        return stated
    fitted = _calibrated(mesh, data, given._replace(fit_geometry=True), across)[0]
    if not (is_off or is_likelier(fitted, stated)):
        return stated
    if (moved := largest_move(mesh, fitted.model.mesh)) < _MOVE_TO_REPORT * mesh.size:
        return fitted
    message = (
        "the geometry seems off, as with another outline or a gap in the belt, and was fitted: the "
        f"electrodes moved by up to {1e3 * moved:.1f} mm. The result's mesh is the fitted "
        "body. Check your mesh; fit_geometry=False (--no-fit-geometry) keeps it as it is"
    )
    return replace(fitted, warnings=(message, *fitted.warnings))


def _calibrated(
    mesh: Mesh, measurements: Measurements, given: Given, across: CellsAcross | None
) -> tuple[Calibration, Preparation]:
    """Calibrate real data, and give the record of the steps too."""
    reference, contact_impedance, background, model_error, fit_geometry = given
    rows = min(measurements.electrodes**2 / 2, _USUAL_ROWS)
    check_fits(mesh, 4 * 8 * len(mesh.cells) * rows)  # four Jacobians
    level, profile = known_background(mesh, background)
    coarse = coarse_mesh(mesh, across) if across and not fit_geometry else mesh
    steps = Preparation(contact_impedance, fit_geometry, carried(profile, mesh, coarse))
    data, body, channels = steps.without_wiring_faults(coarse, measurements)

    signs = wiring.signs_between(measurements.measured, data.measured[:, channels])

    def as_given(body: EmptyBody) -> EmptyBody:
        """Put a body on the mesh that the user gave."""
        if coarse is mesh:
            return body
        whole = carried(body.conductivity / steps.profile, coarse, mesh) * profile
        return body_of(Model(mesh, body.model.contact_impedance), whole, data)

    if reference is None:
        start = steps.fitted(data, body)
        fine, model = as_given(start), steps.with_mean_contacts(start.model)
        correction = corrections.mesh_correction(data, fine, start)
        data = correction.applied(data, [data.noise])
    else:
        blank, start, correction = steps.against_reference(data, body, reference, level)
        data = correction.applied(data, [data.noise, blank.noise])
        start = steps.reshaped(data, start)
        fine, model = as_given(start), start.model

    found, at, errors, change = steps.screened(data, start, model, fine)
    variances = {name: each for name, each in found.evidence.variances.items() if name != "noise"}
    faulty = model_errors.shared_with_confounded_gains(found.system, variances["faulty_channels"])
    variances["faulty_channels"] = faulty
    errors["crosstalk"] = model_errors.crosstalk(at.h if reference is None else change)
    errors["channels"] = model_errors.gains(variances["channels"])
    errors["faulty_channels"] = model_errors.gains(faulty, few=True)
    messages = steps.messages + [n for n in measurements.notes if MISLEADING in n or NO_SCALE in n]
    data, figures = _without_outliers(data, found, start.predicted, at.h, messages)
    system = above_noise(found.system, found.evidence, at.h, data)
    if system.rank < max(_FEWEST_VALUES, data.electrodes + 2):
        messages.append(
            f"these data hold only {system.rank} independent values: too few for an image"
        )
    messages += mirror_warnings(model.mesh, at.by_cells(system.T))

    level, finer = level or start.background, None
    if fine is not start:
        H = transfer.transfer_matrix(fine.model.conductance(fine.conductivity), data.drive)
        whole = fine.profile * (fine.background / start.background if np.ndim(fine.profile) else 1)
        finer = Finer(mesh, whole, transfer.pairs(H) - at.h)
    components = model_errors.components_of(errors if model_error else {}, system)
    calibration = Calibration(
        raw=raw_fit(model, system),
        system=system,
        plain_start=Control(level, None, start.model.contact_impedance),
        background_prior=Background(model.mesh, start.profile),
        errors=components,
        variances=variances
        | {n: each.within_limits(variances.get(n)) for n, each in components.items()},
        settings={
            "background": level,
            "contacts_fitted": contact_impedance is None,
            "geometry_fitted": bool(fit_geometry),
            **figures,
        },
        warnings=tuple(dict.fromkeys(messages)),
        original=(measurements, reference),
        correction=replace(correction, channels=channels, signs=signs),
        finer=finer,
    )
    return calibration.with_profile(start.profile) if np.ndim(profile) else calibration, steps


def _without_outliers(
    data: Measurements, found: noise.Screening, typical: Array, h: Array, messages: list[str]
) -> tuple[Measurements, dict[str, Any]]:
    """Leave out the outliers, state the noise, and give the figures of both for the settings."""
    dropped = faults.bad_values(data, found.outliers, typical, messages)
    gains = faults.gain_warnings(data, found.gains, found.gain_errors)
    if gains and not noise.gains_are_refuted(found, h):
        messages += gains
    values, notes = np.where(dropped, np.nan, data.measured), (*data.notes, CALIBRATED)
    data = data.replace(measured=values, noise=found.noise, notes=notes)
    size = transfer.level(data, data.measured)
    fraction = float(np.sqrt(np.mean(found.noise[np.isfinite(data.measured)] ** 2))) / size
    messages += units.noise_warnings(fraction, found.scatter / size, found.estimated)
    misfit = uniform.misfit(data, typical)
    messages += units.uniform_fit_warnings(misfit, reciprocity_error(data))
    return data, {
        "uniform_misfit": misfit,
        "noise": fraction,
        "noise_estimated": found.estimated,
        "outliers": int(dropped.sum()),
    }
