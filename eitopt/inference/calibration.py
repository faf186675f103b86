"""Measurements with their errors, which are estimated anew as an image takes shape."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from eitopt.arrays import Array, finite, positive
from eitopt.errors import EitError
from eitopt.forward.model import Model
from eitopt.inference import corrections
from eitopt.inference.body import BodyFit, bounded_exp
from eitopt.inference.components import Component, RowComponent, ValueComponent
from eitopt.inference.evidence import Evidence, covariance, estimate_variances
from eitopt.inference.field import smooth_field
from eitopt.inference.image_prior import IMAGE, image_precision
from eitopt.inference.levels import Finer
from eitopt.inference.sensitivity import Sensitivity, root_of
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.system import System, values_of
from eitopt.optimize.regularizer import Regularizer
from eitopt.optimize.result import Result
from eitopt.problems.control import Control
from eitopt.problems.fit import ProblemFit, fit_on_rows
from eitopt.problems.problem import Problem
from eitopt.threads import one_thread

# -2 log of the prior odds of an uneven background, with the choice among its scales.
_UNEVEN_PRIOR = 10.0
# The scale of a half-normal prior on that background's deviation in log σ. Without one, a field
# that varies fiftyfold would pass for a background, and swallow a large object.
_USUAL_VARIATION = 0.3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration:
    """Measurements made ready for a fit.

    Attributes:
        model: With the contact impedances that were given, or that a fit expects.
        background: The uniform conductivity that fits best, in S/m; the reference's, if any.
        start: That and the best contacts, for `solve`'s `initial`.
        measurements: With their noise, corrected for the errors of the device or the mesh, and
            without their outliers.
        system: Those as a weighted linear system, in the rows that rise above the noise.
        variances: The squared sizes of the model's errors, by name, as fractions of what they
            disturb; also the variance of log Z ("contacts") and of the "image".
        settings: What was found, as JSON can hold it.
        warnings: Reasons to doubt the data.
        score: Once refined: -2 log of the data's likelihood, up to a constant.
        profile: (c,) the known background, or the reference's, over `background`; or 1.
        uneven: Whether the background varies about that, as a smooth random field.
        original: The measurements and the reference, as they were given.
        correction: The gain and the offset that take `measurements` back to the original.
        errors: The covariance components of the model's error, by name.
        finer: The mesh that was given, if this is on a coarser one.
        needed: The errors' variances that even a free image needs. No estimate starts below them,
            or one poor fit could trade them for others, and later ones stay in that local maximum.
    """

    model: Model
    background: float
    start: Control
    measurements: Measurements
    system: System
    variances: Mapping[str, Any]
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    score: float = np.inf
    profile: Any = 1.0
    uneven: bool = False
    original: tuple[Measurements, Measurements | None]
    correction: corrections.Correction
    errors: Mapping[str, Component]
    finer: Finer | None = None
    needed: Mapping[str, Any] | None = None

    @cached_property
    def problem(self) -> ProblemFit:
        """The fit to these measurements, with the model's error counted."""
        K = covariance(self.system, self.errors, self.variances, noise=1.0)
        spread = (
            float(np.sqrt(self.variances["contacts"])) if "contacts" in self.variances else None
        )
        return fit_on_rows(self.model, self.system, K, spread)

    @cached_property
    def body_problem(self) -> Problem:
        """`problem`; for a conductivity that multiplies a background that is not uniform.

        An `uneven` one is an unknown too, and `conductivity` gives a result's whole body.
        """
        if not self.uneven and not np.ndim(self.profile):
            return self.problem
        field = smooth_field(self.model.mesh)
        variances = field.variances(self.variances if self.uneven else {})
        return BodyFit(self.problem, self.profile, field.modes, variances)

    @property
    def plain_start(self) -> Control:
        """`start` for `body_problem`."""
        return replace(self.start, conductivity=self.background)

    def factor(self, result: Result) -> Array:
        """(c,) the background of a result of `body_problem`, over its level."""
        if "background" not in result.blocks:
            return np.ones(len(result.mesh.cells))
        modes = smooth_field(self.model.mesh).modes
        return self.profile * bounded_exp(modes @ result.blocks["background"])

    def conductivity(self, result: Result) -> Array:
        """The whole conductivity of a result of `body_problem`, in S/m."""
        return (result.conductivity.T * self.factor(result)).T

    def linearized(self, result: Result) -> Sensitivity:
        """The model about that whole body."""
        control = Control(self.conductivity(result), None, result.contact_impedance)
        return Sensitivity(self.model, control, self.measurements.drive)

    def sensitivity(self) -> Array:
        """(c,) the norm of each cell's weighted Jacobian per volume, over the body's median."""
        mesh, misfit = self.model.mesh, self.problem.misfit(self.start)
        columns = misfit.conductivity_jacobian(sparse.diags_array(self.profile / mesh.volumes))
        norms = np.sqrt(np.einsum("rc,rc->c", columns, columns))
        return np.maximum(norms / mesh.quantile(norms, 0.5), 1e-4)

    def with_error(self, name: str, changes: ArrayLike, size: float = 0.01) -> "Calibration":
        """With one more source of error, whose size `refined` then estimates.

        Args:
            name: Under which `variances` has the square of its size.
            changes: (q, p, k) how the measured values move with each of q independent unknowns.
                Only what keeps reciprocity counts; the rest is noise.
            size: The standard deviation of those unknowns, to start from.
        """
        if name in self.variances:
            raise EitError(f"there is an error named {name!r} already")
        shape = len(np.atleast_1d(changes)), *self.measurements.measured.shape
        factor = finite(changes, "changes", shape).reshape(shape[0], -1)
        variance = positive(size, "size") ** 2
        component = ValueComponent(factor, (1e-8 * variance, variance, 1e4 * variance))
        return replace(
            self,
            errors={**self.errors, name: component},
            variances={**self.variances, name: variance},
        )

    def with_uneven_background(self) -> "Calibration":
        """With a smooth random field as background, whose spectrum `refined` then estimates."""
        return replace(self, uneven=True)

    @one_thread()
    def refined(self, image: Result, regularizer: Regularizer | None = None) -> "Calibration":
        """With the variances estimated anew about `image`, a result of `body_problem`.

        With the `regularizer` of an image on the cells, its likeliest weight is then
        `1 / variances["image"]`. Without one, the image counts as known but for its level.
        """
        at = self.linearized(image)
        if regularizer is None:
            return self.with_variances(image, at, {"level": at.level()})[0]
        J, x = at.by_cells(self.system.T), np.log(image.conductivity / self.background)
        prior = image_precision(self.model.mesh, regularizer, image.conductivity)
        body = {"image": RowComponent(root_of(prior.gram(J)), IMAGE, J @ x)}
        refined = self.with_variances(image, at, body)[0]
        return replace(refined, needed={name: refined.variances[name] for name in self.errors})

    def smooth_score(self, image: Result) -> float:
        """The `score` of a smooth background alone, to first order about `image`."""
        at = self.linearized(image)
        level = at.level(np.log(image.conductivity / self.background))
        return self.with_uneven_background().with_variances(image, at, {"level": level})[0].score

    def with_variances(
        self, result: Result, at: Sensitivity, body: Mapping[str, Component]
    ) -> tuple["Calibration", Evidence]:
        """With the variances estimated anew about `result`, whose own components are `body`."""
        components = {**body, **self.errors}
        components |= at.contacts() if "contacts" in self.variances else {}
        if self.uneven:
            field = smooth_field(self.model.mesh)
            components |= at.field(
                self.system, field, result.blocks.get("background", np.zeros(field.modes.shape[1]))
            )
        start = {
            name: each.restarted(self.variances.get(name)) for name, each in components.items()
        }
        start |= {name: np.maximum(start[name], each) for name, each in (self.needed or {}).items()}
        evidence = estimate_variances(self.system, at.h, components, start)
        variances = {**self.variances, **evidence.variances}
        score = evidence.score
        if self.uneven:
            score += (
                _UNEVEN_PRIOR + sum(variances[name] for name in field.spectra) / _USUAL_VARIATION**2
            )
        return replace(self, variances=variances, score=score), evidence


def lifted(calibration: Calibration) -> Calibration:
    """A calibration on the mesh that was given, of one that may be on a coarser mesh."""
    if (finer := calibration.finer) is None:
        return calibration
    data, correction = calibration.measurements, calibration.correction
    defect = values_of(data, finer.defect[:, None])[0]
    data = data.replace(measured=data.measured + defect)
    return replace(
        calibration,
        model=Model(finer.mesh, calibration.model.contact_impedance),
        start=replace(calibration.start, conductivity=calibration.background * finer.profile),
        measurements=data,
        system=calibration.system.shifted(data, finer.defect),
        profile=finer.profile,
        correction=replace(correction, offset=correction.offset - correction.gain * defect),
        finer=None,
    )
