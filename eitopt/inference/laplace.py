"""Laplace's approximation of the posterior of log σ on the cells, in the space of the data.

With J the Jacobian at an image, Γ the prior covariance and K that of the data,

    mean = x₀ + Γ Jᵀ K⁻¹ r,    covariance = Γ - Γ Jᵀ K⁻¹ J Γ.

No matrix over pairs of cells is formed. A draw is one of the prior, moved by Matheron's rule.
"""

from functools import cached_property

import numpy as np

from eitopt.arrays import Array, geometric_mean
from eitopt.forward.model import Model
from eitopt.geometry.mesh import electrode_widths
from eitopt.geometry.phantom import beyond
from eitopt.inference.components import Crosstalk, Gains, RowComponent
from eitopt.inference.evidence import covariance, estimate_variances
from eitopt.inference.field import smooth_field
from eitopt.inference.markov import edge_field, rough_field
from eitopt.inference.sensitivity import Sensitivity, root_of
from eitopt.inference.span import span_of
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.system import System, Values
from eitopt.optimize.result import Result
from eitopt.problems.control import Control
from eitopt.problems.fit import COMMON_SPREAD

_ROUGH = 0.04, 0.12  # lengths over the body's size: about and below the smooth field's least
_VARIANCES = 1e-12, 1e-4, 9.0  # in log σ: none at all; 1 % to start from; a factor of 20


class Laplace:
    """The posterior about an image. The prior's parts and sizes come from the marginal likelihood.

    Args:
        image: A real one.
        data: Calibrated, with their noise.
        fit_contacts: Whether the contact impedances are unknowns.
        referred: Whether the data were corrected by a reference.
        system: Of the data, with their gains. By default it is made here.
        change: A change of the data in its rows. The posterior is then of the
            change of log σ, which may also be in proportion to the image's own features.

    Attributes:
        at: The model about the image.
        prior_mean: A number: the image's level, or 0 for a change.
        mean: (c,) of log σ.
        jacobian: J, in the system's rows.
        contact_jacobian: The same by log Z.
        errors: The covariance of the data's errors in those rows, the contacts' among them.
        body: J Γ Jᵀ.
        cross: Γ Jᵀ.
        contact_cross: For a change: the same for the contact impedances in Ω·m².
    """

    def __init__(
        self,
        image: Result,
        data: Measurements,
        *,
        fit_contacts: bool,
        referred: bool = False,
        system: System | None = None,
        change: Array | None = None,
    ) -> None:
        mesh, x, Z = image.mesh, np.log(image.conductivity), image.contact_impedance
        level = np.average(x, weights=mesh.volumes)
        model = Model(mesh, geometric_mean(Z) if fit_contacts and not referred else Z)
        self.at = at = Sensitivity(model, Control(image.conductivity, None, Z), data.drive)
        errors = at.model_errors(data)
        errors["crosstalk"] = Crosstalk(at.along(x - level) if referred else at.h)
        system = system or System(Values(data), span_of(at, data, errors), gains=True)
        self.system = system
        self.jacobian, self.contact_jacobian = at.by_cells(system.T), system.T @ at.by_contacts
        self._field, J = smooth_field(mesh), self.jacobian
        markov = {f"rough {length}": rough_field(mesh, length) for length in _ROUGH}
        markov["edges"] = edge_field(mesh, x)
        crosses = {name: each.covariance_times(J.T) for name, each in markov.items()}
        self._features = _features(image) if change is not None else np.zeros((len(x), 1))
        # Every part comes from J itself, as in `cross`. A wide prior magnifies any difference
        # between the two, even J's rounding to single precision.
        moved = J @ (x - level) if change is None else None
        body = {
            "level": RowComponent(J.sum(axis=1, keepdims=True), moved=moved),
            "features": RowComponent(J @ self._features, _VARIANCES),
            **at.field(system, self._field, np.zeros(self._field.modes.shape[1])),
            **{name: RowComponent(root_of(J @ each), _VARIANCES) for name, each in crosses.items()},
        }
        # A contact's reactance may be far greater than its resistance, and is linear in the data.
        units = fit_contacts * (1 + 0.01 * electrode_widths(mesh) / np.exp(level) / Z)
        alike = units[:, None] * np.column_stack([np.eye(len(Z)), np.full(len(Z), COMMON_SPREAD)])
        if change is None:
            errors |= at.contacts() if fit_contacts else {}
        else:
            errors["channels"] = Gains(0.3**2)  # an instrument's phases
            if fit_contacts:
                del errors["series"]  # which these include
                errors["reactances"] = RowComponent(self.contact_jacobian @ alike, (1e-8, 0.1, 1e4))
        evidence = estimate_variances(system, at.h, body | errors, {}, residual=change)

        theta = evidence.variances
        self._markov = [(theta[name], each) for name, each in markov.items()]
        self._spectrum, self._features = (
            self._field.variances(theta),
            self._features * theta["features"] ** 0.5,
        )
        self.errors = evidence.covariance(without=body)
        self.body = covariance(system, body, theta, noise=0.0)
        modes = np.hstack(
            [np.ones((len(x), 1)), self._features, self._field.modes * self._spectrum**0.5]
        )
        self.cross = modes @ (self.jacobian @ modes).T
        for name, each in crosses.items():
            self.cross += theta[name] * each
        reactances = theta.get("reactances", 0.0)
        self.contact_cross = reactances * Z[:, None] * alike @ (self.contact_jacobian @ alike).T
        self.prior_mean = level if change is None else 0.0
        self.mean = self.prior_mean + self.cross @ evidence.weighted_residual
        self._precision = evidence.precision

    def prior_deviations(self, rng: np.random.Generator, count: int) -> Array:
        """(count, c) draws of the prior, less its mean."""
        xi = rng.standard_normal((count, len(self._spectrum))) * np.sqrt(self._spectrum)
        draws = rng.standard_normal((count, 1)) + xi @ self._field.modes.T
        draws += rng.standard_normal((count, self._features.shape[1])) @ self._features.T
        return draws + sum(np.sqrt(theta) * each.draw(rng, count).T for theta, each in self._markov)

    def deviations(self, rng: np.random.Generator, count: int) -> Array:
        """(count, c) draws of the posterior, less its mean."""
        draws = self.prior_deviations(rng, count)
        errors = rng.standard_normal((count, self._error_root.shape[1])) @ self._error_root.T
        return draws - (draws @ self.jacobian.T + errors) @ self._precision @ self.cross.T

    @cached_property
    def _error_root(self) -> Array:
        return root_of(self.errors)


def _features(image: Result) -> Array:
    """(c, n) what may change as a whole: what is above the median, below it, or an inclusion."""
    mesh, x = image.mesh, np.log(image.conductivity)
    contrast = np.tanh(x - mesh.quantile(x, 0.5))
    parts = [np.maximum(contrast, 0), np.minimum(contrast, 0)]
    parts += [
        contrast * (beyond(each, mesh.centers) < mesh.cell_sizes) for each in image.inclusions
    ]
    return np.column_stack(parts)
