"""The uneven body without objects, and if asked its shape, that the data make likeliest.

The outline is one of the likelihood's errors. It is too large to be linear, so after each round of
the fit the mesh moves to its posterior mean, and the errors are linearized again there, as in an
iterated Kalman filter.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from eitopt.arrays import Array, geometric_mean
from eitopt.calibration import model_errors
from eitopt.calibration.calibration import Calibration, raw_fit
from eitopt.calibration.sensitivity import Sensitivity
from eitopt.calibration.shape import Outline
from eitopt.calibration.span import span_of
from eitopt.calibration.uniform import EmptyBody, body_of, rough_noise
from eitopt.forward.model import Model
from eitopt.geometry import deformation
from eitopt.geometry.mesh import Mesh
from eitopt.inference.background import Background
from eitopt.inference.evidence import Evidence
from eitopt.inference.fitting import Fit, fitted
from eitopt.inference.likelihood import Likelihood, VarianceEstimate
from eitopt.inference.run import Run, gauss_newton
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.system import System, Values
from eitopt.optimize.unknowns import Multiple
from eitopt.problems.control import Control

_MOST_ROUNDS = 12  # what is left then goes to the model's errors, and to the warning of a poor fit
_MAX_STRAIN = 0.35  # of a cell in one step; at 1 it would fold
_SETTLED_STRAIN = 0.01  # the strain of a step after which the mesh stays as it is


@dataclass(frozen=True, eq=False)
class _Shape:
    """A mesh whose outline has bent and whose electrodes have slid, by these amounts."""

    mesh: Mesh
    outline: Outline
    bends: Array
    slides: Array

    def errors(self, at: Sensitivity) -> dict[str, model_errors.Error]:
        """Give the priors of the outline and of the electrodes' places, linearized here."""
        J = at.by_moves(self._velocities, np.arange(len(self.mesh.points)))
        (by_bends, by_slides), (mean, root) = np.split(J, [len(self.bends)], axis=1), self._prior
        bent, slid = by_bends @ (self.bends - mean), by_slides @ self.slides
        return {
            "outline": model_errors.along(by_bends @ root, (1e-14, 1e-3, 1.0), bent),
            "slides": model_errors.along(by_slides, (1e-14, 1e-5, 1.0), slid),
        }

    def moved(self, evidence: Evidence, trust: float) -> tuple["_Shape", float]:
        """Step toward the posterior mean without folding a cell. Give the largest strain too."""
        mesh, (mean, root) = self.mesh, self._prior
        bends = mean + root @ evidence.mean("outline") - self.bends
        slides = evidence.mean("slides") - self.slides
        velocity = self._velocities @ np.append(bends, slides)
        gradients = velocity[mesh.cells].mT @ deformation.slopes(mesh.points, mesh.cells)
        strain = float(np.linalg.norm(gradients, axis=(1, 2)).max())
        length = trust / max(strain / _MAX_STRAIN, 1)
        mesh = replace(mesh, points=mesh.points + length * velocity)
        amounts = self.bends + length * bends, self.slides + length * slides
        return _Shape(mesh, self.outline, *amounts), length * strain

    @cached_property
    def _velocities(self) -> Array:
        boundary = np.concatenate([self.outline.velocities, deformation.slides(self.mesh)], axis=2)
        return deformation.extended(self.mesh, boundary)

    @cached_property
    def _prior(self) -> tuple[Array, Array]:
        return self.outline.prior(self.bends)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Relinearized(Calibration):
    """A likelihood that is built anew about the body of each round.

    Attributes:
        shape: None if the mesh is known.
        tolerance: Early in the fit, a large residual means nonlinearity or an outlier. With a
            tolerance, each value is weighted by that and by its misfit, in place of its noise.
        trust: The fraction of a step that is made. It halves whenever the evidence falls.
        before: The score of the round before.
    """

    shape: _Shape | None
    tolerance: float | None
    trust: float = 1.0
    before: float = np.inf

    def relinearized(self, estimate: VarianceEstimate) -> Calibration | None:
        trust = self.trust / (2 if not self.tolerance and self.score > self.before + 1 else 1)
        shape, strain = self.shape.moved(estimate.evidence, trust) if self.shape else (None, 0)
        if strain < _SETTLED_STRAIN * (3 if self.tolerance else 1):
            return None
        after = _about(estimate.at.control, self, self.original[0], shape, self.tolerance)
        return replace(after, trust=trust, before=self.score)


@dataclass(frozen=True)
class FreeBody:
    """A smooth background about the body `start`, on a mesh that moves if `fit_geometry`."""

    start: EmptyBody
    fit_contacts: bool
    fit_geometry: bool

    def approach(self, data: Measurements, tolerance: float) -> Fit:
        """Make a first, rough fit, which trusts each value to about `tolerance`."""
        body, mesh, shape = self.start, self.start.model.mesh, None
        if self.fit_geometry:
            outline, slides = Outline(mesh), len(mesh.electrodes) * (mesh.dimension - 1)
            shape = _Shape(mesh, outline, np.zeros(outline.velocities.shape[-1]), np.zeros(slides))
        first: Any = Likelihood(
            raw=None,
            plain_start=Control(body.background, None, body.model.contact_impedance),
            background_prior=Background(mesh, body.profile, uneven=True),
            variances={"contacts": 0.05} if self.fit_contacts else {},
        )
        return _fitted(_about(first.start, first, data, shape, tolerance), None)

    def refine(self, rough: Fit, data: Measurements) -> EmptyBody:
        """Refine a rough fit with the estimated noise and model errors."""
        old: Any = rough.likelihood
        likelihood = _about(rough.estimate.at.control, old, data, old.shape, None)
        body = self.body(_fitted(likelihood, rough), data)
        if not self.fit_geometry:
            return body
        mesh = _aligned(body.model.mesh, self.start.model.mesh)
        return body_of(Model(mesh, body.model.contact_impedance), body.conductivity, data)

    @staticmethod
    def body(fit: Fit, data: Measurements) -> EmptyBody:
        """Give the body that a fit describes."""
        control = fit.estimate.at.control
        return body_of(
            Model(fit.result.mesh, control.contact_impedance), control.conductivity, data
        )


def _fitted(likelihood: _Relinearized, before: Fit | None) -> Fit:
    """Fit the body and the shape.

    The variances are estimated first, or the body would imitate the error of the shape.
    """
    run, initial = Run(), before and replace(before.result, mesh=likelihood.model.mesh)
    first = fitted(run, likelihood, Multiple(), [], gauss_newton(0), initial, rounds=1)
    steps, rounds = gauss_newton(3, tolerance=1e-2), _MOST_ROUNDS if likelihood.shape else 3
    return fitted(run, first.likelihood, Multiple(), [], steps, first.result, rounds=rounds)


def _about(
    body: Control, old: Any, data: Measurements, shape: _Shape | None, tolerance: float | None
) -> _Relinearized:
    """Build the likelihood about a `body`, with the background and the variances of the `old`."""
    mesh, Z = shape.mesh if shape else old.background_prior.mesh, body.contact_impedance
    at = Sensitivity(
        Model(mesh, geometric_mean(Z) if "contacts" in old.variances else Z), body, data.drive
    )
    weighted, G = data, at.solution.conductance
    if tolerance:
        predicted, present = transfer.predict(data, G), 1.0 * np.isfinite(data.measured)
        left = transfer.without_ground(data, data.measured - predicted, present)
        weighted = data.replace(noise=rough_noise(data, predicted, left, tolerance))
        errors = {"overload": model_errors.overload(data, G)}
    else:
        errors = model_errors.model_errors(at, data)
    errors |= shape.errors(at) if shape else {}
    system = System(Values(weighted), span_of(at, weighted, errors), gains=True)
    components = model_errors.components_of(errors, system)
    variances = {n: each.within_limits(old.variances.get(n)) for n, each in components.items()}
    return _Relinearized(
        raw=raw_fit(at.model, system),
        system=system,
        plain_start=old.plain_start,
        background_prior=old.background_prior,
        errors=components,
        variances={**old.variances, **variances},
        original=(data, None),
        shape=shape,
        tolerance=tolerance,
    )


def _aligned(mesh: Mesh, guess: Mesh) -> Mesh:
    """Move a body rigidly, so that its electrodes lie nearest to those of the `guess`.

    The data cannot tell where a body stands.
    """
    own, target = (each.electrode_centers for each in (mesh, guess))
    U, _, V = np.linalg.svd((own - own.mean(axis=0)).T @ (target - target.mean(axis=0)))
    U[:, -1] *= np.sign(np.linalg.det(U @ V))  # Kabsch's rotation, which is no reflection
    return replace(mesh, points=(mesh.points - own.mean(axis=0)) @ U @ V + target.mean(axis=0))
