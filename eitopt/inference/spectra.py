"""How the log admittivity departs from the anatomy, at each frequency and in phase.

The real and imaginary parts at all frequencies, each over its noise, are *channels*. They are
turned so that the first few hold nearly all of the signal, and each is imaged under the prior of
`Laplace`. What is not linear in the departure, the *defect*, is then taken from the data, and they
are imaged again (the chord method).
"""

import numpy as np
from scipy import linalg

from eitopt.arrays import Array
from eitopt.forward.model import Model
from eitopt.inference.calibration import Calibration
from eitopt.inference.laplace import Laplace
from eitopt.inference.sweep import Sweep
from eitopt.measurements import transfer
from eitopt.optimize.polar import MAX_PHASE
from eitopt.optimize.result import Result

_LEADING = 3  # channels, from which the prior's and the errors' variances are estimated
_MODELLED = 0.003  # of the departures: how well they are modelled, however little the noise
_MOST_ROUNDS = 6
_SETTLED = 0.02  # of the defect
_WEIGHTS = np.geomspace(1e-5, 30, 40)  # of a channel's prior, over that of the leading ones


class Spectra:
    """The departures of a sweep, about an image of its anatomy.

    Attributes:
        departures: (F, c) of the log admittivity, complex.
        contacts: (F, m) in Ω·m², without the sweep's factors.
        predicted: (F, p, k) their data.
        at_rest: (p, k) the anatomy's own.
        defect: (p, k) what the departures add to those, in phase.
        basis: (n, 2F) from the real and then the imaginary parts of a departure to n channels,
            which are blind to the anatomy.
        channels: (n, rows) the data in them, with a noise of 1, and without the defect.
        settled: Whether the chord method converged.
        laplace: The prior and the errors of a channel.
    """

    def __init__(self, sweep: Sweep, calibration: Calibration, anatomy: Result) -> None:
        self._data, self._anatomy, system = calibration.measurements, anatomy, calibration.system
        rows, leftovers = system.project(sweep.corrected(calibration))
        self.basis = _basis(rows, leftovers, system.freedom - len(system.t), np.iscomplexobj(rows))
        self.channels = measured = self._channels(rows)
        self.laplace = Laplace(
            anatomy,
            self._data,
            fit_contacts="contacts" in calibration.variances,
            referred=sweep.reference is not None,
            system=system,
            change=measured[:_LEADING].sum(axis=0) / np.sqrt(len(measured[:_LEADING])),
        )
        self._values, self._vectors = linalg.eigh(self.laplace.body, self.laplace.errors)
        defect = np.zeros(measured.shape)
        self._reactances = sweep.reactances * (sweep.reference is None)
        self.at_rest = at_rest = transfer.predict(self._data, self.laplace.at.solution.conductance)
        if np.any(self._reactances):  # or the first image would take them for the body's phase
            self.channels = 0 * measured
            self._solve()
            defect = self._channels(system.project(self.predicted - at_rest)[0])
            self.channels = measured - defect
        for _ in range(_MOST_ROUNDS):
            linear = self._solve()
            self.defect = (self.predicted - at_rest).real.mean(axis=0)
            before = defect
            defect = self._channels(system.project(self.predicted - at_rest)[0] - linear)
            self.channels = measured - defect
            step = self.chi_square(defect - before)
            self.settled = step < max(_SETTLED * self.chi_square(defect), 1)
            if self.settled:
                break

    def chi_square(self, rows: Array) -> float:
        """Of (..., rows) changes of the data, under the noise and the model's errors."""
        return float(np.sum((rows @ self._vectors) ** 2))

    def _channels(self, rows: Array) -> Array:
        return self.basis @ np.vstack([rows.real, rows.imag])

    def _solve(self) -> Array:
        """Image the channels, and give (F, rows) the first-order effect of that."""
        laplace, sigma, Z = (
            self.laplace,
            self._anatomy.conductivity,
            self._anatomy.contact_impedance,
        )
        y = self.channels @ self._vectors
        variances = 1 + _WEIGHTS[:, None] * np.maximum(self._values, 0)
        best = (y**2 @ (1 / variances).T + np.log(variances).sum(axis=1)).argmin(axis=1)
        forces = y / variances[best] @ self._vectors.T
        cells, contacts = (
            self._by_frequency(each)
            for each in (
                _WEIGHTS[best, None] * forces @ laplace.cross.T,
                forces @ laplace.contact_cross.T,
            )
        )
        self.departures = np.clip(cells.real, -5, 5) + 1j * np.clip(
            cells.imag, -MAX_PHASE, MAX_PHASE
        )
        self.contacts = np.maximum(Z + contacts.real, Z / 20) + 1j * (
            contacts.imag + self._reactances
        )
        mesh = self._anatomy.mesh
        self.predicted = np.array(
            [
                transfer.predict(self._data, Model(mesh, own).conductance(sigma * np.exp(each)))
                for each, own in zip(self.departures, self.contacts, strict=True)
            ]
        )
        return (
            self.departures @ laplace.jacobian.T
            + ((self.contacts - 1j * self._reactances) / Z - 1) @ laplace.contact_jacobian.T
        )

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
