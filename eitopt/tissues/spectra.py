"""How the log admittivity departs from the anatomy, at each frequency and in phase.

The real and imaginary parts at all frequencies, each over its noise, are *channels*. They are
turned so that the first few hold nearly all of the signal. Each is imaged under one prior, whose
variances come from the evidence. What is not linear in the departure, the *defect*, is then taken
from the data, and they are imaged again (the chord method).
"""

import numpy as np
from scipy import linalg

from eitopt.arrays import Array, geometric_mean
from eitopt.calibration import model_errors
from eitopt.calibration.calibration import Calibration
from eitopt.calibration.sensitivity import Sensitivity
from eitopt.calibration.sweep import Sweep
from eitopt.forward.model import Model
from eitopt.geometry.mesh import electrode_widths
from eitopt.inference.background import Background
from eitopt.inference.conditioning import Conditioning
from eitopt.inference.evidence import Component, estimate_variances
from eitopt.inference.gaussian import root_of
from eitopt.inference.prior import field_of, prior
from eitopt.measurements import transfer
from eitopt.measurements.system import System
from eitopt.optimize.polar import MAX_PHASE
from eitopt.optimize.result import Result
from eitopt.problems.control import Control
from eitopt.problems.fit import COMMON_SPREAD

_LEADING = 3  # channels, from which the prior's and the errors' variances are estimated
_MODELLED = 0.003  # of the departures: how well they are modelled, however little the noise
_MOST_ROUNDS = 6
_SETTLED = 0.02  # of the defect
_ROUGH = 0.04, 0.12  # lengths over the body's size: about and below the smooth field's least
_FLAT = 0.6  # the slope of ln σ, per size of the body, below which the anatomy has no edge
_LIMITS = 1e-12, 1e-4, 9.0  # of a variance in ln σ: none at all; 1 % to start from; a factor of 20
_WEIGHTS = np.geomspace(1e-5, 30, 40)  # of a channel's prior, over that of the leading ones


class Spectra:
    """The departures of a sweep, about an image of its anatomy.

    Attributes:
        departures: (F, c) of the log admittivity, complex.
        contacts: (F, m) in Ω·m², without the sweep's factors.
        predicted: (F, p, k) their data.
        at_rest: (p, k) the anatomy's own.
        basis: (n, 2F) from the real and then the imaginary parts of a departure to n channels,
            which are blind to the anatomy.
        channels: (n, rows) the data in them, with a noise of 1, and without the defect.
        settled: Whether the chord method converged.
        jacobian: (rows, c) of a channel by the departure.
        errors: (rows, rows) the covariance of a channel's errors.
    """

    def __init__(self, sweep: Sweep, calibration: Calibration, anatomy: Result) -> None:
        self._data, self._anatomy, system = calibration.measurements, anatomy, calibration.system
        rows, leftovers = system.project(sweep.corrected(calibration))
        self.basis = _basis(rows, leftovers, system.freedom - len(system.t), np.iscomplexobj(rows))
        self.channels = measured = self._channels(rows)
        Z = anatomy.contact_impedance
        body = Control(anatomy.conductivity, None, Z)
        at = Sensitivity(Model(anatomy.mesh, geometric_mean(Z)), body, self._data.drive)
        self.jacobian, self._by_contacts = at.by_cells(system.T), system.T @ at.by_contacts
        leading = measured[:_LEADING]
        self._posterior = self._conditioned(at, system, leading.sum(axis=0) / len(leading) ** 0.5)
        defect = np.zeros(measured.shape)
        self.at_rest = at_rest = transfer.predict(self._data, at.solution.conductance)
        for _ in range(_MOST_ROUNDS):
            linear, before = self._solve(), defect
            defect = self._channels(system.project(self.predicted - at_rest)[0] - linear)
            self.channels = measured - defect
            step = self._chi_square(defect - before)
            self.settled = step < max(_SETTLED * self._chi_square(defect), 1)
            if self.settled:
                break

    def _chi_square(self, rows: Array) -> float:
        """Of (..., rows) changes of the data, under the noise and the model's errors."""
        return float(np.sum((rows @ self._posterior.modes) ** 2))

    def _conditioned(self, at: Sensitivity, system: System, change: Array) -> Conditioning:
        """The posterior of a channel's image and contacts, with the variances that `change` asks.

        The image is a smooth field, two rough ones, one that jumps at the anatomy's edges, and a
        change of all that is above the anatomy's median, or below it.
        """
        mesh, sigma, J = at.model.mesh, self._anatomy.conductivity, self.jacobian
        contrast = np.tanh(np.log(sigma / mesh.quantile(sigma, 0.5)))
        features = np.column_stack([np.maximum(contrast, 0), np.minimum(contrast, 0)])
        priors = {f"rough {each}": prior("matern", length=each * mesh.size) for each in _ROUGH}
        priors["edges"] = prior("tv", smoothing=_FLAT)
        crosses = {name: field_of(each, mesh, sigma).times(J.T) for name, each in priors.items()}
        smooth = Background(mesh, uneven=True)
        # A contact's reactance may be far greater than its resistance, and is linear in the data.
        Z, level = self._anatomy.contact_impedance, np.average(np.log(sigma), weights=mesh.volumes)
        units = 1 + 0.01 * electrode_widths(mesh) / np.exp(level) / Z
        alike = units[:, None] * np.column_stack([np.eye(len(Z)), np.full(len(Z), COMMON_SPREAD)])
        sources = model_errors.model_errors(at, self._data)
        del sources["series"]  # which the reactances include
        sources["crosstalk"] = model_errors.crosstalk(at.h)
        sources["channels"] = model_errors.gains(0.3**2)  # an instrument's phases
        errors = model_errors.components_of(sources, system)
        errors["reactances"] = Component(self._by_contacts @ alike, (1e-8, 0.1, 1e4))
        image = {name: Component(root_of(J @ each), _LIMITS) for name, each in crosses.items()}
        image["level"] = Component(J.sum(axis=1, keepdims=True))
        image["features"] = Component(J @ features, _LIMITS)
        image |= smooth.components(J, Control())
        evidence = estimate_variances(change, image | errors, {})

        theta, self.errors = evidence.variances, evidence.covariance(without=image)
        modes = smooth.parts[0] * smooth.variances(theta) ** 0.5
        modes = np.hstack([np.ones((len(sigma), 1)), theta["features"] ** 0.5 * features, modes])
        cross = modes @ (J @ modes).T + sum(theta[name] * each for name, each in crosses.items())
        self._contact_cross = (
            theta["reactances"] * Z[:, None] * alike @ errors["reactances"].factor.T
        )
        return Conditioning(cross, J @ cross, self.errors)

    def _channels(self, rows: Array) -> Array:
        return self.basis @ np.vstack([rows.real, rows.imag])

    def _solve(self) -> Array:
        """Image the channels, and give (F, rows) the first-order effect of that."""
        posterior, sigma, Z = (
            self._posterior,
            self._anatomy.conductivity,
            self._anatomy.contact_impedance,
        )
        factors = posterior.likeliest_factor(self.channels, _WEIGHTS)
        cells = self._by_frequency(posterior.mean(self.channels, factors))
        forces = self.channels @ posterior.modes * posterior.gains(factors) / factors[:, None]
        contacts = self._by_frequency(forces @ (self._contact_cross @ posterior.modes).T)
        self.departures = np.clip(cells.real, -5, 5) + 1j * np.clip(
            cells.imag, -MAX_PHASE, MAX_PHASE
        )
        self.contacts = np.maximum(Z + contacts.real, Z / 20) + 1j * contacts.imag
        mesh = self._anatomy.mesh
        self.predicted = np.array(
            [
                transfer.predict(self._data, Model(mesh, own).conductance(sigma * np.exp(each)))
                for each, own in zip(self.departures, self.contacts, strict=True)
            ]
        )
        return self.departures @ self.jacobian.T + (self.contacts / Z - 1) @ self._by_contacts.T

    def _by_frequency(self, channels: Array) -> Array:
        real, imaginary = np.split(np.linalg.pinv(self.basis) @ channels, 2)
        return real - real.mean(axis=0) + 1j * imaginary


def _basis(rows: Array, leftovers: Array, redundant: int, has_phase: bool) -> Array:
    """The channels, by their power. Each frequency's noise is what breaks reciprocity there."""
    count = len(rows)
    variances = np.full(count, float(count))  # the rows have the noise of the frequencies' mean
    if redundant > 20:
        freedom = has_phase + 1 - 1 / count
        variances = np.maximum(leftovers / redundant / freedom, 0.05 * count)
    variances = np.maximum(variances, _MODELLED**2 * np.mean(np.abs(rows) ** 2))
    weights = np.tile(variances**-0.5, 2)
    blind = [
        np.repeat([1, 0], count) * weights,
        *np.eye(2 * count)[count:][: count * (not has_phase)],
    ]
    basis = linalg.null_space(np.array(blind)).T * weights
    return (
        np.linalg.svd(basis @ np.vstack([rows.real, rows.imag]), full_matrices=False)[0].T @ basis
    )
