"""Laplace's approximation of the posterior of log σ on the cells, in the space of the data.

With J the Jacobian at an image, Γ the prior covariance and K that of the data,

    mean = x₀ + Γ Jᵀ K⁻¹ r,    covariance = Γ - Γ Jᵀ K⁻¹ J Γ.

No matrix over pairs of cells is formed. A draw is one of the prior, moved by Matheron's rule.
"""

import numpy as np

from eitopt.arrays import Array
from eitopt.forward.model import Model
from eitopt.inference.components import Component, crosstalk, overload
from eitopt.inference.evidence import estimate_variances
from eitopt.inference.field import smooth_field
from eitopt.inference.markov import edge_field, rough_field
from eitopt.inference.sensitivity import Sensitivity, root_of
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements
from eitopt.optimize.result import Result
from eitopt.problems.control import Control
from eitopt.problems.fit import system_of

_ROUGH = 0.04, 0.12  # lengths over the body's size: about and below the smooth field's least


class Laplace:
    """The posterior about an image. The prior's parts and sizes come from the marginal likelihood.

    Attributes:
        prior_mean: A number: the image's level.
        mean: (c,) of log σ.
        errors: The covariance of the data's errors, in the rows of the data's `GainSystem`.
    """

    def __init__(self, model: Model, data: Measurements, image: Result, fit_contacts: bool) -> None:
        mesh, x, system = image.mesh, np.log(image.conductivity), system_of(data, gains=True)
        at = Sensitivity(
            model, Control(image.conductivity, None, image.contact_impedance), data.drive
        )
        self._field, self.prior_mean = smooth_field(mesh), np.average(x, weights=mesh.volumes)
        markov = {f"rough {length}": rough_field(mesh, length) for length in _ROUGH}
        markov["edges"], J = edge_field(mesh, x), at.by_cells
        body = {
            "level": at.level(x - self.prior_mean),
            **at.field(self._field, np.zeros(self._field.modes.shape[1])),
            **{
                name: Component(root_of(J @ each.covariance_times(J.T)), (1e-12, 1e-4, 9.0))
                for name, each in markov.items()
            },
        }
        errors = at.model_errors() | (at.contacts() if fit_contacts else {})
        errors["overload"] = overload(data, transfer.predict(data, at.solution.conductance))
        errors["crosstalk"] = crosstalk(
            at.h if image.reference is None else J @ (x - self.prior_mean)
        )
        evidence = estimate_variances(system, at.h, body | errors, {})
        self._markov = [(evidence.variances[name], each) for name, each in markov.items()]
        self._spectrum = self._field.variances(evidence.variances)
        self.errors = np.sum([term for name, term in evidence.terms.items() if name not in body], 0)
        self._jacobian = system.T @ J
        cross = self._covariance_times(self._jacobian.T)
        self.mean = self.prior_mean + cross @ evidence.weighted_residual
        self._gain = cross @ evidence.precision
        self._error_root = root_of(self.errors)

    def prior_deviations(self, rng: np.random.Generator, count: int) -> Array:
        """(count, c) draws of the prior, less its mean."""
        xi = rng.standard_normal((count, len(self._spectrum))) * np.sqrt(self._spectrum)
        draws = rng.standard_normal((count, 1)) + xi @ self._field.modes.T
        return draws + sum(np.sqrt(theta) * each.draw(rng, count).T for theta, each in self._markov)

    def deviations(self, rng: np.random.Generator, count: int) -> Array:
        """(count, c) draws of the posterior, less its mean."""
        draws = self.prior_deviations(rng, count)
        errors = rng.standard_normal((count, self._error_root.shape[1])) @ self._error_root.T
        return draws - (draws @ self._jacobian.T + errors) @ self._gain.T

    def _covariance_times(self, columns: Array) -> Array:
        modes = self._field.modes
        smooth = columns.sum(axis=0) + modes @ (self._spectrum[:, None] * (modes.T @ columns))
        return smooth + sum(theta * each.covariance_times(columns) for theta, each in self._markov)
