"""Everything that a fit needs and a user does not know."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from eitopt.arrays import Array, positive
from eitopt.errors import EitError, warn
from eitopt.forward.model import Model, check_fits
from eitopt.forward.threads import one_thread
from eitopt.geometry.mesh import Mesh
from eitopt.imaging.calibration import corrections, faults, noise, uniform, units
from eitopt.imaging.calibration.evidence import Evidence, weigh
from eitopt.imaging.calibration.sources import Linearization, Source, crosstalk
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements
from eitopt.optimize import registry
from eitopt.optimize.parts import Regularizer
from eitopt.optimize.result import Result
from eitopt.optimize.unknowns import control_of
from eitopt.problems.fit import ProblemFit, check_match, system_of
from eitopt.problems.problem import Control

_FEWEST_VALUES = 16
_ROUGHLY = 0.03  # how well a real body is expected to match a uniform model


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration:
    """Measurements made ready for a fit.

    Attributes:
        model: With the contact impedances that were given, or that a fit expects.
        background: The uniform conductivity that fits best, in S/m; the reference's, if any.
        start: That and the best contacts, for `solve`'s `initial`.
        measurements: With their noise, corrected for the errors of the device or the mesh, and
            without their outliers.
        variances: The squared sizes of the model's errors, by name, as shares of what they
            disturb; also of the spread in log Z ("contacts") and of the "image".
        settings: What was found, as JSON can hold it.
        warnings: Reasons to doubt the data.
        score: Once refined: -2 log of the data's likelihood, up to a constant.
    """

    model: Model
    background: float
    start: Control
    measurements: Measurements
    variances: Mapping[str, Any]
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    score: float = np.inf
    _raw: tuple[Measurements, Measurements | None]
    _errors: Mapping[str, Source]
    _correction: corrections.Correction

    @cached_property
    def problem(self) -> ProblemFit:
        """The fit to these measurements, with the model's error counted."""
        errors = self._errors
        covariances = [each.covariance(self.variances[name]) for name, each in errors.items()]
        return ProblemFit(
            self.model,
            self.measurements,
            fit_contacts="contacts" in self.variances,
            contact_spread=np.sqrt(self.variances.get("contacts", 1)),
            model_error=sum(covariances) if covariances else None,
        )

    def sensitivity(self) -> Array:
        """(c,) how much a speck in each cell shows in the data, against the body's median."""
        mesh, misfit = self.model.mesh, self.problem.misfit(self.start)
        columns = misfit.conductivity_jacobian(sparse.diags_array(1 / mesh.volumes))
        norms = np.linalg.norm(columns, axis=0)
        return np.maximum(norms / mesh.quantile(norms, 0.5), 1e-4)

    @one_thread()
    def refined(self, image: Result, regularizer: Regularizer) -> "Calibration":
        """With the variances estimated anew, about an `image` on the cells under `regularizer`.

        The likeliest weight of that regularizer is then `1 / variances["image"]`.
        """
        at = Linearization(self.model, control_of(image), self.measurements.drive)
        return self._weighed(at, {"image": at.image(regularizer, self.background)})[0]

    def _weighed(
        self, at: Linearization, body: Mapping[str, Source]
    ) -> tuple["Calibration", Evidence]:
        """The variances estimated anew, about a body whose own uncertainty is given."""
        sources = {
            **body,
            **self._errors,
            **(at.contacts() if "contacts" in self.variances else {}),
        }
        start = {name: each.revived(self.variances.get(name)) for name, each in sources.items()}
        evidence = weigh(system_of(self.measurements), at.h, sources, start)
        return replace(
            self, variances={**self.variances, **evidence.variances}, score=evidence.score
        ), evidence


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
    body = uniform.rough_fit(mesh, measurements, contact_impedance)
    data = basis = faults.alive(measurements, body.predicted, doubts)
    if reference is not None:
        own = body.background
        basis, body = _checked_reference(mesh, measurements, reference, contact_impedance, doubts)
        doubts += units.reference_doubts(own, body.background)
    body = uniform.close_fit(basis, body, fit_contacts, _ROUGHLY)
    doubts += units.body_doubts(mesh, body.background)

    if reference is None:
        correction = corrections.mesh_correction(basis, body)
        level = np.exp(np.log(body.model.contact_impedance).mean())
        model = Model(mesh, level) if fit_contacts else body.model
    else:
        correction, body = corrections.reference_correction(basis, body, fit_contacts)
        if background is not None:
            factor = positive(background, "background") / body.background
            correction, body = corrections.rescaled(basis, correction, body, factor, fit_contacts)
        model = body.model
    noises = [
        each.noise
        for each in (data, basis)[: 1 + (reference is not None)]
        if each.noise is not None
    ]
    data = data.replace(
        measured=(data.measured - correction.offset) / correction.gain,
        noise=np.sqrt(sum(each**2 for each in noises)) / correction.gain if noises else None,
    )

    at = Linearization(
        model, Control(body.background, None, body.model.contact_impedance), data.drive
    )
    errors = at.model_errors()
    sources = {"image": at.image(registry.regularizer("smoothness"), body.background), **errors}
    found = noise.screen(
        data, body.predicted, at.h, sources | (at.contacts() if fit_contacts else {})
    )
    errors["crosstalk"] = crosstalk(at.h if reference is None else found.change)
    dropped = faults.bad_values(data, found.outliers, body.predicted, doubts)
    data = data.replace(measured=np.where(dropped, np.nan, data.measured), noise=found.noise)
    size = transfer.level(data, data.measured)
    share = float(np.sqrt(np.mean(found.noise[np.isfinite(data.measured)] ** 2))) / size
    doubts += units.noise_doubts(share, found.scatter / size, found.estimated)
    if (rank := len(system_of(data).T)) < max(_FEWEST_VALUES, data.electrodes + 2):
        doubts.append(f"these data hold only {rank} independent values: too few for an image")
    for doubt in (doubts := list(dict.fromkeys(doubts))):
        warn(doubt)
    level = body.background if background is None else positive(background, "background")
    return Calibration(
        model=model,
        background=level,
        start=Control(level, None, body.model.contact_impedance),
        measurements=data,
        variances=found.variances | {"crosstalk": errors["crosstalk"].within_range(None)},
        settings={
            "background": level,
            "uniform_misfit": uniform.misfit(data, body.predicted),
            "contacts_fitted": fit_contacts,
            "noise": share,
            "noise_estimated": found.estimated,
            "outliers": int(dropped.sum()),
        },
        warnings=tuple(doubts),
        _raw=(measurements, reference),
        _errors=errors if model_error else {},
        _correction=correction,
    )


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
