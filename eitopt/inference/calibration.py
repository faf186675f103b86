"""Measurements with their errors, which are estimated anew as an image takes shape."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from eitopt.arrays import Array
from eitopt.forward.model import Model
from eitopt.forward.threads import one_thread
from eitopt.inference import corrections
from eitopt.inference.components import Component
from eitopt.inference.evidence import Evidence, estimate_variances
from eitopt.inference.sensitivity import Sensitivity
from eitopt.measurements.measurements import Measurements
from eitopt.optimize.regularizer import Regularizer
from eitopt.optimize.result import Result
from eitopt.optimize.unknowns import control_of
from eitopt.problems.control import Control
from eitopt.problems.fit import ProblemFit, system_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration:
    """Measurements made ready for a fit.

    Attributes:
        model: With the contact impedances that were given, or that a fit expects.
        background: The uniform conductivity that fits best, in S/m; the reference's, if any.
        start: That and the best contacts, for `solve`'s `initial`.
        measurements: With their noise, corrected for the errors of the device or the mesh, and
            without their outliers.
        variances: The squared sizes of the model's errors, by name, as fractions of what they
            disturb; also the variance of log Z ("contacts") and of the "image".
        settings: What was found, as JSON can hold it.
        warnings: Reasons to doubt the data.
        score: Once refined: -2 log of the data's likelihood, up to a constant.
        original: The measurements and the reference, as they were given.
        correction: The gain and the offset that take `measurements` back to the original.
        errors: The covariance components of the model's error, by name.
        shape_errors: Those of fitted objects whose true shape is not quite the fitted one.
    """

    model: Model
    background: float
    start: Control
    measurements: Measurements
    variances: Mapping[str, Any]
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    score: float = np.inf
    original: tuple[Measurements, Measurements | None]
    correction: corrections.Correction
    errors: Mapping[str, Component]
    shape_errors: Mapping[str, Component] = field(default_factory=dict)

    @cached_property
    def problem(self) -> ProblemFit:
        """The fit to these measurements, with the model's error counted."""
        errors = {**self.errors, **self.shape_errors}
        covariances = [each.covariance(self.variances[name]) for name, each in errors.items()]
        return ProblemFit(
            self.model,
            self.measurements,
            fit_contacts="contacts" in self.variances,
            contact_spread=np.sqrt(self.variances.get("contacts", 1)),
            model_error=sum(covariances) if covariances else None,
        )

    def sensitivity(self) -> Array:
        """(c,) the norm of each cell's weighted Jacobian per volume, over the body's median."""
        mesh, misfit = self.model.mesh, self.problem.misfit(self.start)
        columns = misfit.conductivity_jacobian(sparse.diags_array(1 / mesh.volumes))
        norms = np.linalg.norm(columns, axis=0)
        return np.maximum(norms / mesh.quantile(norms, 0.5), 1e-4)

    @one_thread()
    def refined(self, image: Result, regularizer: Regularizer) -> "Calibration":
        """With the variances estimated anew, about an `image` on the cells under `regularizer`.

        The likeliest weight of that regularizer is then `1 / variances["image"]`.
        """
        at = Sensitivity(self.model, control_of(image), self.measurements.drive)
        return self.with_variances(at, {"image": at.image(regularizer, self.background)})[0]

    def with_variances(
        self, at: Sensitivity, body: Mapping[str, Component]
    ) -> tuple["Calibration", Evidence]:
        """The variances estimated anew, with the components of the `body` beside the errors."""
        components = {
            **body,
            **self.errors,
            **self.shape_errors,
            **(at.contacts() if "contacts" in self.variances else {}),
        }
        start = {
            name: each.restarted(self.variances.get(name)) for name, each in components.items()
        }
        evidence = estimate_variances(system_of(self.measurements), at.h, components, start)
        variances = {**self.variances, **evidence.variances}
        return replace(self, variances=variances, score=evidence.score), evidence
