"""Everything that a fit needs and a user does not know."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, geometric_mean, positive
from eitopt.diagnostics import faults, units
from eitopt.errors import EitError, warn
from eitopt.forward.model import Model, check_fits
from eitopt.forward.threads import one_thread
from eitopt.geometry.mesh import Mesh
from eitopt.inference import corrections, noise, uniform
from eitopt.inference.calibration import Calibration
from eitopt.inference.components import crosstalk
from eitopt.inference.sensitivity import Sensitivity
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements, check_match
from eitopt.optimize import parts
from eitopt.problems.control import Control
from eitopt.problems.fit import system_of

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
    messages, fit_contacts = list[str](), contact_impedance is None
    if background is not None:
        background = positive(background, "background")
    body = uniform.rough_fit(mesh, measurements, contact_impedance)
    data = faults.alive(measurements, body.predicted, messages)
    if reference is None:
        body = _close_fit(data, body, fit_contacts, messages)
        correction, model = corrections.mesh_correction(data, body), body.model
        if fit_contacts:  # the image could explain what these contacts do: expect them alike
            model = Model(mesh, geometric_mean(model.contact_impedance))
        data = correction.applied(data, [data.noise])
    else:
        blank, rough = _checked_reference(
            mesh, measurements, reference, contact_impedance, messages
        )
        messages += units.reference_warnings(body.background, rough.background)
        body = _close_fit(blank, rough, fit_contacts, messages)
        correction, body = corrections.reference_correction(blank, body, fit_contacts)
        if background is not None:
            factor = background / body.background
            correction, body = corrections.rescaled(blank, correction, body, factor, fit_contacts)
        data, model = correction.applied(data, [data.noise, blank.noise]), body.model

    contacts = body.model.contact_impedance
    at = Sensitivity(model, Control(body.background, None, contacts), data.drive)
    errors = at.model_errors()
    components = {"image": at.image(parts.regularizer("smoothness"), body.background), **errors}
    if fit_contacts:
        components |= at.contacts()
    found = noise.screen(data, body.predicted, at.h, components)
    errors["crosstalk"] = crosstalk(at.h if reference is None else found.change)
    data, figures = _without_outliers(data, found, body.predicted, messages)

    for message in (messages := list(dict.fromkeys(messages))):
        warn(message)
    background = background or body.background
    return Calibration(
        model=model,
        background=background,
        start=Control(background, None, contacts),
        measurements=data,
        variances=found.variances | {"crosstalk": errors["crosstalk"].within_range(None)},
        settings={"background": background, "contacts_fitted": fit_contacts, **figures},
        warnings=tuple(messages),
        original=(measurements, reference),
        errors=errors if model_error else {},
        correction=correction,
    )


def _close_fit(
    data: Measurements, rough: uniform.Uniform, fit_contacts: bool, messages: list[str]
) -> uniform.Uniform:
    body = uniform.close_fit(data, rough, fit_contacts, _ROUGHLY)
    messages += units.body_warnings(body.model.mesh, body.background)
    return body


def _without_outliers(
    data: Measurements, found: noise.Screening, typical: Array, messages: list[str]
) -> tuple[Measurements, dict[str, Any]]:
    """The sound values with their noise, and the figures of that for the settings."""
    dropped = faults.bad_values(data, found.outliers, typical, messages)
    data = data.replace(measured=np.where(dropped, np.nan, data.measured), noise=found.noise)
    size = transfer.level(data, data.measured)
    fraction = float(np.sqrt(np.mean(found.noise[np.isfinite(data.measured)] ** 2))) / size
    messages += units.noise_warnings(fraction, found.scatter / size, found.estimated)
    if (rank := len(system_of(data).T)) < max(_FEWEST_VALUES, data.electrodes + 2):
        messages.append(f"these data hold only {rank} independent values: too few for an image")
    return data, {
        "uniform_misfit": uniform.misfit(data, typical),
        "noise": fraction,
        "noise_estimated": found.estimated,
        "outliers": int(dropped.sum()),
    }


def _checked_reference(
    mesh: Mesh, data: Measurements, reference: Measurements, contacts: Any, messages: list[str]
) -> tuple[Measurements, uniform.Uniform]:
    """The reference's sound values on the data's patterns and channels, and its rough body."""
    check_match(mesh, reference, "reference")
    basis, own = corrections.matched(data, reference), list[str]()
    if lost := int(np.isfinite(data.measured).sum() - np.isfinite(basis.measured).sum()):
        messages.append(f"{lost} values have no match in the reference, and are left out")
    try:
        body = uniform.rough_fit(mesh, basis, contacts)
    except EitError as error:
        raise EitError(f"in the reference: {error}") from None
    basis = faults.alive(basis, body.predicted, own)
    messages += [f"in the reference: {message}" for message in own if message not in messages]
    return basis, body
