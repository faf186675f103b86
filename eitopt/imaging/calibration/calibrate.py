"""Everything that a fit needs and a user does not know."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, geometric_mean, positive
from eitopt.errors import EitError, warn
from eitopt.forward.model import Model, check_fits
from eitopt.forward.threads import one_thread
from eitopt.geometry.mesh import Mesh
from eitopt.imaging.calibration import corrections, faults, noise, uniform, units
from eitopt.imaging.calibration.calibration import Calibration
from eitopt.imaging.calibration.linearization import Linearization
from eitopt.imaging.calibration.uncertainties import crosstalk
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements
from eitopt.optimize import registry
from eitopt.problems.fit import check_match, system_of
from eitopt.problems.problem import Control

_FEWEST_VALUES = 16
_ROUGHLY = 0.03  # how well a real body is expected to match a uniform model


@one_thread()
def calibrate(
    mesh: Mesh,
    measurements: Measurements,
    *,
    reference: Measurements | None = None,
    contact_impedance: ArrayLike | None = None,
    background: float | None = None,
    model_error: bool = True,
) -> Calibration:
    """Estimate what is not given: the background, the contacts, the noise and the model's error.

    Args:
        mesh: The body.
        measurements: The data. A `noise` that they state is raised only if they contradict it.
        reference: Data of the same body when uniform. The device's systematic error is cancelled
            against them.
        contact_impedance: In Ω·m², one or (m,). If given, it is not fitted.
        background: In S/m: where the image starts; with a reference, that body's conductivity.
        model_error: Whether to allow for errors of the model beside the noise.
    """
    check_match(mesh, measurements)
    check_fits(mesh, 2 * 8 * len(mesh.cells) * measurements.electrodes**2)  # four Jacobians
    doubts, fit_contacts = list[str](), contact_impedance is None
    if background is not None:
        background = positive(background, "background")
    body = uniform.rough_fit(mesh, measurements, contact_impedance)
    data = faults.alive(measurements, body.predicted, doubts)
    if reference is None:
        body = _close_fit(data, body, fit_contacts, doubts)
        correction, model = corrections.mesh_correction(data, body), body.model
        if fit_contacts:  # the image could explain what these contacts do: expect them alike
            model = Model(mesh, geometric_mean(model.contact_impedance))
        data = correction.applied(data, [data.noise])
    else:
        blank, rough = _checked_reference(mesh, measurements, reference, contact_impedance, doubts)
        doubts += units.reference_doubts(body.background, rough.background)
        body = _close_fit(blank, rough, fit_contacts, doubts)
        correction, body = corrections.reference_correction(blank, body, fit_contacts)
        if background is not None:
            factor = background / body.background
            correction, body = corrections.rescaled(blank, correction, body, factor, fit_contacts)
        data, model = correction.applied(data, [data.noise, blank.noise]), body.model

    contacts = body.model.contact_impedance
    at = Linearization(model, Control(body.background, None, contacts), data.drive)
    errors = at.model_errors()
    sources = {"image": at.image(registry.regularizer("smoothness"), body.background), **errors}
    if fit_contacts:
        sources |= at.contacts()
    found = noise.screen(data, body.predicted, at.h, sources)
    errors["crosstalk"] = crosstalk(at.h if reference is None else found.change)
    data, figures = _without_outliers(data, found, body.predicted, doubts)

    for doubt in (doubts := list(dict.fromkeys(doubts))):
        warn(doubt)
    background = background or body.background
    return Calibration(
        model=model,
        background=background,
        start=Control(background, None, contacts),
        measurements=data,
        variances=found.variances | {"crosstalk": errors["crosstalk"].within_range(None)},
        settings={"background": background, "contacts_fitted": fit_contacts, **figures},
        warnings=tuple(doubts),
        _raw=(measurements, reference),
        _errors=errors if model_error else {},
        _correction=correction,
    )


def _close_fit(
    data: Measurements, rough: uniform.Uniform, fit_contacts: bool, doubts: list[str]
) -> uniform.Uniform:
    body = uniform.close_fit(data, rough, fit_contacts, _ROUGHLY)
    doubts += units.body_doubts(body.model.mesh, body.background)
    return body


def _without_outliers(
    data: Measurements, found: noise.Screening, typical: Array, doubts: list[str]
) -> tuple[Measurements, dict[str, Any]]:
    """The sound values with their noise, and the figures of that for the settings."""
    dropped = faults.bad_values(data, found.outliers, typical, doubts)
    data = data.replace(measured=np.where(dropped, np.nan, data.measured), noise=found.noise)
    size = transfer.level(data, data.measured)
    share = float(np.sqrt(np.mean(found.noise[np.isfinite(data.measured)] ** 2))) / size
    doubts += units.noise_doubts(share, found.scatter / size, found.estimated)
    if (rank := len(system_of(data).T)) < max(_FEWEST_VALUES, data.electrodes + 2):
        doubts.append(f"these data hold only {rank} independent values: too few for an image")
    return data, {
        "uniform_misfit": uniform.misfit(data, typical),
        "noise": share,
        "noise_estimated": found.estimated,
        "outliers": int(dropped.sum()),
    }


def _checked_reference(
    mesh: Mesh, data: Measurements, reference: Measurements, contacts: Any, doubts: list[str]
) -> tuple[Measurements, uniform.Uniform]:
    """The reference's sound values on the data's patterns and channels, and its rough body."""
    check_match(mesh, reference, "reference")
    basis, own = corrections.matched(data, reference), list[str]()
    if lost := int(np.isfinite(data.measured).sum() - np.isfinite(basis.measured).sum()):
        doubts.append(f"{lost} values have no match in the reference, and are left out")
    try:
        body = uniform.rough_fit(mesh, basis, contacts)
    except EitError as error:
        raise EitError(f"in the reference: {error}") from None
    basis = faults.alive(basis, body.predicted, own)
    doubts += [f"in the reference: {doubt}" for doubt in own if doubt not in doubts]
    return basis, body
