"""The steps of `calibrate`: from raw data to sound ones, and the body that they start from."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from eitopt.arrays import Array, geometric_mean
from eitopt.calibration import corrections, faults, model_errors, noise, uniform, units, wiring
from eitopt.calibration.free_body import FreeBody
from eitopt.calibration.geometry import SEEMS_OFF, slides_explain
from eitopt.calibration.layers import layer_warnings
from eitopt.calibration.sensitivity import Sensitivity
from eitopt.calibration.span import span_of
from eitopt.calibration.uniform import UNIFORM_TOLERANCE, EmptyBody, body_of
from eitopt.errors import EitError
from eitopt.forward.model import Model
from eitopt.geometry.mesh import Mesh, electrode_widths
from eitopt.inference.evidence import Component
from eitopt.inference.fitting import Fit
from eitopt.inference.gaussian import root_of
from eitopt.inference.prior import field_of, prior
from eitopt.measurements.measurements import Measurements, check_match
from eitopt.measurements.reciprocity import reciprocity_error
from eitopt.measurements.system import System, Values
from eitopt.problems.control import Control

# The limits of the variance of the free image that the screening has.
_IMAGE_LIMITS = 1e-4, 0.05, 1.0
_CANCELLED_MISFIT = 0.1  # a reference cancels a smaller misfit, to first order
# If a gain is off by this much, a layered body is tried too, with so many modes in depth.
_SUSPECT_GAIN, _DEPTH_MODES = 0.003, 4


class Screened(NamedTuple):
    """The noise estimates, the linearized model, and the error covariances.

    Attributes:
        found: The noise and the outliers.
        at: The model about the body without objects.
        errors: The errors of that model.
        change: (pairs,) how far a smooth image moves h from there.
    """

    found: noise.Screening
    at: Sensitivity
    errors: dict[str, model_errors.Error]
    change: Array


@dataclass
class Preparation:
    """The steps of a calibration, with the user's options and the warnings so far.

    Attributes:
        contacts: The contact impedances, if they are known.
        fit_geometry: Whether the mesh moves. If that is left open, it stays here.
        profile: (c,) the known background over its level, or 1.
        messages: The warnings.
        suspect_reference: Whether a uniform body leaves more of the reference than a device would.
    """

    contacts: Any
    fit_geometry: bool | None
    profile: Any
    messages: list[str] = field(default_factory=list)
    suspect_reference: bool = False

    @property
    def fit_contacts(self) -> bool:
        """Whether the contact impedances are unknowns."""
        return self.contacts is None

    def without_wiring_faults(
        self, mesh: Mesh, data: Measurements
    ) -> tuple[Measurements, EmptyBody, Array]:
        """Put swapped cables right and leave out dead values.

        It gives those data, a rough fit of a uniform body, and where each channel went.
        """
        data = wiring.with_signs(mesh, data)
        body = uniform.rough_fit(mesh, data, self.contacts, self.profile)
        alive = faults.alive(data, body.predicted, self.messages)
        alive, body, cables = uniform.rewired(alive, body, self.contacts, self.messages)
        return alive, body, np.argsort(cables) if data.sense is None else np.arange(len(data.sense))

    def fitted(
        self, data: Measurements, rough: EmptyBody, tolerated: float = UNIFORM_TOLERANCE / 2
    ) -> EmptyBody:
        """Fit the level of the known profile, and the mesh too if that is asked for.

        If the mesh must stay and it leaves more than is `tolerated`, the mesh is questioned.
        """
        body = uniform.close_fit(data, rough, self.fit_contacts, UNIFORM_TOLERANCE)
        if self.fit_geometry:
            body = uniform.close_fit(
                data, self.reshaped(data, body), self.fit_contacts, UNIFORM_TOLERANCE
            )
        if self.fit_contacts and uniform.misfit(data, body.predicted) > UNIFORM_TOLERANCE:
            body = self._with_sensitive_contacts(data, body)
        if self.fit_geometry is False and uniform.misfit(data, body.predicted) > tolerated:
            self.messages += [SEEMS_OFF] * slides_explain(data, body)
        self.messages += units.body_warnings(body.model.mesh, body.background)
        return body

    def reshaped(self, data: Measurements, body: EmptyBody) -> EmptyBody:
        """Move a body to the mesh that makes the data likeliest, if that is asked for."""
        if not self.fit_geometry:
            return body
        free = FreeBody(body, self.fit_contacts, fit_geometry=True)
        mesh = self._finished(free, data, free.approach(data, UNIFORM_TOLERANCE)).model.mesh
        return body_of(Model(mesh, body.model.contact_impedance), body.conductivity, data)

    def against_reference(
        self, data: Measurements, rough: EmptyBody, reference: Measurements, level: float | None
    ) -> tuple[Measurements, EmptyBody, corrections.Correction]:
        """Match the reference to the data, fit its body, and find the device's error from it."""
        check_match(rough.model.mesh, reference, "reference")
        own = Preparation(self.contacts, self.fit_geometry, self.profile)
        try:
            sound, body, _ = own.without_wiring_faults(rough.model.mesh, reference)
        except EitError as error:
            raise EitError(f"in the reference: {error}") from None
        try:
            blank = corrections.matched(data, sound)
        except EitError as error:  # as when the cables are swapped in only one of the two
            raise EitError("; ".join([str(error), *self.messages, *own.messages])) from None
        if lost := int(np.isfinite(data.measured).sum() - np.isfinite(blank.measured).sum()):
            self.messages.append(f"{lost} values have no match in the reference, and are left out")
        self.messages += units.reference_warnings(rough.background, body.background)
        body = self.fitted(blank, body_of(body.model, body.conductivity, blank), _CANCELLED_MISFIT)
        own.messages += units.uniform_fit_warnings(uniform.misfit(blank, body.predicted), None)
        self.messages += [
            f"in the reference: {each}" for each in own.messages if each not in self.messages
        ]

        left = uniform.misfit(blank, body.predicted)
        # A device's errors break reciprocity about as much as they miss, and no body explains them.
        self.suspect_reference = left > max(
            UNIFORM_TOLERANCE / 3, 3 * (reciprocity_error(blank) or 0)
        )
        if level is None and self.suspect_reference:
            body = self._uneven(blank, body, left)
        correction, body = corrections.reference_correction(blank, body, self.fit_contacts)
        if level is not None:
            factor = level / body.background
            correction, body = corrections.rescaled(
                blank, correction, body, factor, self.fit_contacts
            )
        return blank, body, correction

    def with_mean_contacts(self, model: Model) -> Model:
        """Give fitted contacts their common mean, since an image might explain the rest."""
        return (
            Model(model.mesh, geometric_mean(model.contact_impedance))
            if self.fit_contacts
            else model
        )

    def screened(
        self, data: Measurements, body: EmptyBody, model: Model, fine: EmptyBody
    ) -> Screened:
        """Find the noise and the outliers about `body`. The mesh's error is that of `fine`."""
        control = Control(body.conductivity, None, body.model.contact_impedance)
        at = Sensitivity(model, control, data.drive)
        on_fine = Sensitivity(fine.model, Control(fine.conductivity), data.drive)
        errors = model_errors.model_errors(at, data) | model_errors.mesh_errors(on_fine)
        span, values = span_of(at, data, errors), Values.unweighted(data)
        # A smooth image's effect is found in the span, which serves any weights on the values.
        J = at.by_cells(values.transposed(values.weighted(span.changes).T).T)
        smooth = field_of(prior("smoothness"), model.mesh)
        image = root_of(smooth.seen_through(J))
        logs = np.log(control.contact_impedance / model.contact_impedance)

        def components(system: System) -> dict[str, Component]:
            contacts = model_errors.contact_components(system.T @ at.by_contacts, logs)
            return {
                "image": Component(system.rows_of(span.changes) @ image, _IMAGE_LIMITS),
                **model_errors.components_of(errors, system),
                **(contacts if self.fit_contacts else {}),
            }

        found = noise.screen(data, body.predicted, at.h, components, span)
        if found.evidence.variances["faulty_channels"].max() > _SUSPECT_GAIN**2:
            # A body that varies with the depth alone looks like a gain of some patterns.
            depths = model.mesh.clearance(model.mesh.centers)
            layers = J @ np.cos(np.pi * np.outer(depths / depths.max(), range(1, _DEPTH_MODES + 1)))
            layered = Component(found.system.rows_of(span.changes) @ layers, (1e-8, 1e-4, 1.0))
            found = noise.reconsidered(found, at.h, {"layers": layered})
        weighted, evidence = found.system.values, found.evidence
        force = weighted.on_grid(found.system.orthonormal @ evidence.weighted_residual)
        by_cells = np.tensordot(span.changes, force * weighted.weights) @ J
        mean = evidence.variances["image"] * smooth.times(by_cells[:, None])[:, 0]
        return Screened(found, at, errors, at.along(mean))

    def _with_sensitive_contacts(self, data: Measurements, body: EmptyBody) -> EmptyBody:
        """Lower any fitted contact impedance to where the data still respond to it.

        Without voltages on driven electrodes, a uniform fit can make up for an uneven body by
        contacts so poor that they do nothing, from where no gradient leads back.
        """
        driven = (data.imposed != 0) @ (data.channels != 0).T & np.isfinite(data.measured)
        if driven.any():
            return body
        mesh = body.model.mesh
        Z = np.minimum(body.model.contact_impedance, electrode_widths(mesh) / body.background)
        return body_of(Model(mesh, Z), body.conductivity, data)

    def _uneven(self, reference: Measurements, even: EmptyBody, left: float) -> EmptyBody:
        """Fit the reference with an uneven body. Keep that if it explains most of the misfit."""
        free = FreeBody(even, self.fit_contacts, fit_geometry=False)
        rough = free.approach(reference, min(UNIFORM_TOLERANCE, left / 10))
        if uniform.misfit(reference, free.body(rough, reference).predicted) > left / 3:
            return even
        body = self._finished(free, reference, rough)
        self.messages += layer_warnings(body.model.mesh, body.conductivity)
        return body

    def _finished(self, free: FreeBody, data: Measurements, rough: Fit) -> EmptyBody:
        """Refine a `rough` fit, with the noise and the outliers that are seen about it."""
        body = free.body(rough, data)
        found = self.screened(data, body, self.with_mean_contacts(body.model), body).found
        values = np.where(found.outliers, np.nan, data.measured)
        return free.refine(rough, data.replace(measured=values, noise=found.noise))
