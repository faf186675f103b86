"""The steps of `calibrate`: from raw data to sound ones, and the body that they start from."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from eitopt.arrays import Array, geometric_mean
from eitopt.diagnostics import faults, units, wiring
from eitopt.diagnostics.geometry import geometry_warnings, layer_warnings
from eitopt.errors import EitError
from eitopt.forward.model import Model
from eitopt.geometry.deformation import slides
from eitopt.geometry.mesh import Mesh, electrode_widths
from eitopt.inference import corrections, noise, uniform
from eitopt.inference.components import Component
from eitopt.inference.image_prior import SmoothImage
from eitopt.inference.iterated import FreeBody
from eitopt.inference.sensitivity import Sensitivity
from eitopt.inference.span import span_of
from eitopt.inference.uniform import Body, body_of
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements, check_match
from eitopt.measurements.reciprocity import contradiction, reciprocity_error
from eitopt.measurements.system import Values
from eitopt.problems.control import Control

_ROUGHLY = 0.03  # how well a real tank is expected to match a uniform model
_CANCELLED = 0.1  # a reference cancels a smaller misfit, to first order
_MOST_SWAPS = 3


class Screened(NamedTuple):
    """A screening; the model that it is about; the model's errors; an image's part of h."""

    found: noise.Screening
    at: Sensitivity
    errors: dict[str, Component]
    change: Array


@dataclass
class Preparation:
    """What the user gave, and the warnings so far.

    Attributes:
        contacts: The contact impedances, if they are known.
        fit_geometry: Whether the mesh may move.
        profile: (c,) the known background over its level, or 1.
        messages: The warnings.
    """

    contacts: Any
    fit_geometry: bool
    profile: Any
    messages: list[str] = field(default_factory=list)

    @property
    def fit_contacts(self) -> bool:
        """Whether the contact impedances are unknowns."""
        return self.contacts is None

    def sound(self, mesh: Mesh, data: Measurements) -> tuple[Measurements, Body, Array]:
        """The data rewired and without dead values; their rough body; where each channel went."""
        body = uniform.rough_fit(mesh, data, self.contacts, self.profile)
        alive, channels = (
            faults.alive(data, body.predicted, self.messages),
            np.arange(len(data.channels)),
        )
        G = body.model.conductance(body.conductivity)
        for _ in range(_MOST_SWAPS):
            if not (pair := wiring.swapped_pair(alive, transfer.transfer_matrix(G, data.drive))):
                break
            self.messages.append(
                f"the model cannot explain these data as they are wired: the cables of electrodes "
                f"{pair[0] + 1} and {pair[1] + 1} seem swapped, and are taken to be. Check them"
            )
            alive = wiring.exchanged(alive, pair)
            body = uniform.rough_fit(mesh, alive, self.contacts, self.profile)
            if data.sense is None:
                channels = np.select([channels == each for each in pair], pair[::-1], channels)
        return alive, body, channels

    def fitted(self, data: Measurements, rough: Body, tolerated: float = _ROUGHLY / 2) -> Body:
        """The body of the known profile that fits best, on the fitted mesh if that is asked for.

        If it leaves more of the data than is `tolerated`, a wrong geometry is looked for.
        """
        body = uniform.close_fit(data, rough, self.fit_contacts, _ROUGHLY)
        if self.fit_geometry:
            body = uniform.close_fit(data, self.reshaped(data, body), self.fit_contacts, _ROUGHLY)
        if self.fit_contacts and uniform.misfit(data, body.predicted) > _ROUGHLY:
            body = self._with_sensitive_contacts(data, body)
        if not self.fit_geometry and uniform.misfit(data, body.predicted) > tolerated:
            self.messages += _geometry_warnings(data, body)
        self.messages += units.body_warnings(body.model.mesh, body.background)
        return body

    def reshaped(self, data: Measurements, body: Body) -> Body:
        """The same body on the mesh that the data make likeliest, if that is asked for."""
        if not self.fit_geometry:
            return body
        free = FreeBody(body, fit_contacts=self.fit_contacts, fit_geometry=True)
        mesh = self._finished(free, data, free.approach(data, _ROUGHLY)).model.mesh
        return body_of(Model(mesh, body.model.contact_impedance), body.conductivity, data)

    def referred(
        self, data: Measurements, rough: Body, reference: Measurements, level: float | None
    ) -> tuple[Measurements, Body, corrections.Correction]:
        """The reference on the data's channels, its body, and the device's error that it shows."""
        check_match(rough.model.mesh, reference, "reference")
        own = Preparation(self.contacts, self.fit_geometry, self.profile)
        try:
            sound, body, _ = own.sound(rough.model.mesh, reference)
        except EitError as error:
            raise EitError(f"in the reference: {error}") from None
        try:
            blank = corrections.matched(data, sound)
        except EitError as error:  # as when the cables are swapped in only one of the two
            raise EitError("; ".join([str(error), *self.messages, *own.messages])) from None
        if lost := int(np.isfinite(data.measured).sum() - np.isfinite(blank.measured).sum()):
            self.messages.append(f"{lost} values have no match in the reference, and are left out")
        self.messages += units.reference_warnings(rough.background, body.background)
        body = self.fitted(blank, body_of(body.model, body.conductivity, blank), _CANCELLED)
        own.messages += units.fit_warnings(uniform.misfit(blank, body.predicted), None)
        self.messages += [
            f"in the reference: {each}" for each in own.messages if each not in self.messages
        ]

        if level is None:
            body = self._uneven(blank, body)
        correction, body = corrections.reference_correction(blank, body, self.fit_contacts)
        if level is not None:
            factor = level / body.background
            correction, body = corrections.rescaled(
                blank, correction, body, factor, self.fit_contacts
            )
        return blank, body, correction

    def expected(self, model: Model) -> Model:
        """The model with like contacts, if they were fitted: an image could explain them too."""
        return (
            Model(model.mesh, geometric_mean(model.contact_impedance))
            if self.fit_contacts
            else model
        )

    def screened(self, data: Measurements, body: Body, model: Model) -> Screened:
        """The noise and the outliers about `body`, with what they were found by."""
        control = Control(body.conductivity, None, body.model.contact_impedance)
        at = Sensitivity(model, control, data.drive)
        errors = at.model_errors(data)
        span = span_of(at, data, errors)
        image = SmoothImage(at, data, span)
        components = {"image": image, **errors, **(at.contacts() if self.fit_contacts else {})}
        found = noise.screen(data, body.predicted, at.h, components, span)
        return Screened(found, at, errors, at.along(image.mean(found.evidence)))

    def _with_sensitive_contacts(self, data: Measurements, body: Body) -> Body:
        """The body with contacts no poorer than those that the data still respond to.

        Without voltages on driven electrodes, a uniform fit can make up for an uneven body by
        contacts so poor that they do nothing, from where no gradient leads back.
        """
        driven = (data.imposed != 0) @ (data.channels != 0).T & np.isfinite(data.measured)
        if driven.any():
            return body
        mesh = body.model.mesh
        Z = np.minimum(body.model.contact_impedance, electrode_widths(mesh) / body.background)
        return body_of(Model(mesh, Z), body.conductivity, data)

    def _uneven(self, reference: Measurements, even: Body) -> Body:
        """The reference's body as an uneven one, unless what `even` leaves is the device's error.

        A device's errors break reciprocity about as much as they miss, and no body explains them.
        """
        left = uniform.misfit(reference, even.predicted)
        if left < max(_ROUGHLY / 3, 3 * (reciprocity_error(reference) or 0)):
            return even
        free = FreeBody(even, fit_contacts=self.fit_contacts, fit_geometry=False)
        body = free.approach(reference, min(_ROUGHLY, left / 10))
        if uniform.misfit(reference, body.predicted) > left / 3:
            return even
        body = self._finished(free, reference, body)
        self.messages += layer_warnings(body.model.mesh, body.conductivity)
        return body

    def _finished(self, free: FreeBody, data: Measurements, body: Body) -> Body:
        """A rough `body` of `free` fitted closely, with the noise and outliers seen about it."""
        found = self.screened(data, body, self.expected(body.model)).found
        values = np.where(found.outliers, np.nan, data.measured)
        return free.fit(data.replace(measured=values, noise=found.noise))


def _geometry_warnings(data: Measurements, body: Body) -> list[str]:
    """Whether another geometry explains what `body` leaves, each value weighted by its size."""
    at = Sensitivity(body.model, Control(body.conductivity), data.drive)
    weights = np.isfinite(data.measured) / uniform.rough_noise(
        data, body.predicted, 0 * body.predicted, 1
    )
    values = Values(data, weights)
    left, redundant = contradiction(values)
    reciprocal, free = values.y - left, values.times(np.column_stack([at.h, at.by_contacts]))
    by_slides = values.times(at.by_moves(slides(body.model.mesh)))
    if values.freedom - redundant < 1.5 * (free.shape[1] + by_slides.shape[1]):
        return []  # slides could explain anything
    return geometry_warnings(reciprocal, reciprocal - free[:, 0], free, by_slides)
