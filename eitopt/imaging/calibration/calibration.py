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
from eitopt.imaging.calibration import corrections
from eitopt.imaging.calibration.evidence import Evidence, weigh
from eitopt.imaging.calibration.linearization import Linearization
from eitopt.imaging.calibration.uncertainties import Uncertainty
from eitopt.measurements.measurements import Measurements
from eitopt.optimize.parts import Regularizer
from eitopt.optimize.result import Result
from eitopt.optimize.unknowns import control_of
from eitopt.problems.fit import ProblemFit, system_of
from eitopt.problems.problem import Control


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
    # What follows is shared within `imaging`, and is no part of the public API.
    _raw: tuple[Measurements, Measurements | None]
    _errors: Mapping[str, Uncertainty]
    _correction: corrections.Correction
    _outlines: Mapping[str, Uncertainty] = field(default_factory=dict)  # of fitted inclusions

    @cached_property
    def problem(self) -> ProblemFit:
        """The fit to these measurements, with the model's error counted."""
        errors = {**self._errors, **self._outlines}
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
        self, at: Linearization, body: Mapping[str, Uncertainty]
    ) -> tuple["Calibration", Evidence]:
        """The variances estimated anew, about a body whose own uncertainty is given."""
        sources = {
            **body,
            **self._errors,
            **self._outlines,
            **(at.contacts() if "contacts" in self.variances else {}),
        }
        start = {name: each.revived(self.variances.get(name)) for name, each in sources.items()}
        evidence = weigh(system_of(self.measurements), at.h, sources, start)
        variances = {**self.variances, **evidence.variances}
        return replace(self, variances=variances, score=evidence.score), evidence
