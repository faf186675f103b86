"""The problem that a real device poses."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from eitopt.arrays import Array, finite, positive
from eitopt.errors import EitError
from eitopt.forward.model import Model, checked
from eitopt.forward.solution import Solution
from eitopt.forward.threads import one_thread
from eitopt.measurements import transfer
from eitopt.measurements.gains import GainSystem
from eitopt.measurements.measurements import ASSUMED_NOISE, Measurements, check_match
from eitopt.problems.pairs import Misfit, PairProblem

COMMON_SPREAD = 3.0
"""The prior standard deviation of the fitted contacts' mean log Z."""

_SYSTEMS: WeakKeyDictionary[Measurements, dict[bool, Any]] = WeakKeyDictionary()


class ProblemFit(PairProblem):
    """Fit any measurements: minimize χ² = Σ ((predicted - measured) / noise)².

    Missing values are left out. Voltages against ground get a free offset in each pattern. Complex
    data give a complex body, and their two parts count alike.

    Args:
        model: The forward model.
        measurements: The data. Without a `noise`, each value is given 0.3 % of their RMS.
        fit_contacts: Whether the contact impedances are unknowns too.
        contact_spread: The prior standard deviation of each fitted log Z about the model's.
            The prior is part of the cost; it leaves the contacts' common level nearly free.
        model_error: Covariance of the model's own error, added to the noise. It is of the entries
            k < l, in the order of `numpy.triu_indices`, of G for a voltage drive (in S²) and of
            its pseudo-inverse for a current drive (in Ω²).
        gain_spread: The standard deviation of unknown gains, which count as errors too. It is one
            number; or one for each channel, then each pattern and, for a voltage drive, each lead.
    """

    @one_thread()
    def __init__(
        self,
        model: Model,
        measurements: Measurements,
        *,
        fit_contacts: bool = False,
        contact_spread: float = 1.0,
        model_error: ArrayLike | None = None,
        gain_spread: ArrayLike | None = None,
    ) -> None:
        check_match(checked(model, "a problem").mesh, measurements)
        self.model, self.measurements = model, measurements
        parts = 1 + np.iscomplexobj(measurements.measured)
        if parts > 1 and gain_spread is not None:
            raise EitError("gain_spread is for real data")
        self.unknowns = ("conductivity", "contact_impedance")[: 1 + bool(fit_contacts)]
        system = system_of(measurements, gains=gain_spread is not None)
        T, target, self.constant = system.T, system.t, system.constant
        if model_error is not None or gain_spread is not None:
            covariance = np.eye(len(T))
            if model_error is not None:
                covariance += T @ finite(model_error, "model_error", (T.shape[1],) * 2) @ T.T
            if gain_spread is not None:
                shape = system.gains.shape[1:] if np.ndim(gain_spread) else ()
                moved = system.gains * finite(gain_spread, "gain_spread", shape)
                covariance += moved @ moved.T
            try:
                root = linalg.cholesky(covariance, lower=True)
            except np.linalg.LinAlgError:
                raise EitError("model_error must be positive semi-definite") from None
            T, target = (linalg.solve_triangular(root, each, lower=True) for each in (T, target))

        m = measurements.electrodes
        prior = (np.eye(m) - 1 / m) / positive(contact_spread, "contact_spread")
        prior = (prior + 1 / (COMMON_SPREAD * m**1.5))[: m * bool(fit_contacts)]
        self._prior = np.pad(prior, ((len(T), 0), (0, 0)))
        self._sign = transfer.SIGNS[measurements.drive]
        self._by_pairs = self._sign * np.pad(T, ((0, len(prior)), (0, 0)))
        self._target = np.pad(target, (0, len(prior)))
        self.variance = 1.0
        self.noise_cost = None if measurements.noise is None else float(parts * system.freedom)

    def _misfit(self, solution: Solution, voltages: Any) -> Misfit:
        drive, Z = self.measurements.drive, solution.contact_impedance
        H = transfer.transfer_matrix(solution.conductance, drive)
        residuals = self._sign * (self._by_pairs @ transfer.pairs(H)) - self._target
        residuals = residuals + self._prior @ np.log(Z / self.model.contact_impedance)
        basis = transfer.sensitivity_basis(H, drive)[0]
        return Misfit(
            solution, residuals, self.constant, basis, self._by_pairs, by_contacts=self._prior / Z
        )


def system_of(measurements: Measurements, *, gains: bool = False) -> Any:
    """The measurements' weighted `System`, or their `GainSystem`, which is made once."""
    made = _SYSTEMS.setdefault(measurements, {})
    if gains not in made:
        kind = GainSystem if gains else transfer.System
        made[gains] = kind(measurements, weights(measurements))
    if not len(made[gains].leading):
        raise EitError("these measurements say nothing about the body: no voltage difference")
    return made[gains]


def weights(measurements: Measurements) -> Array:
    """(p, k) one over each value's standard deviation, and zero where it is missing."""
    present, noise = np.isfinite(measurements.measured), measurements.noise
    if noise is None:
        if not (level := transfer.level(measurements, measurements.measured)):
            raise EitError("every measured value is zero: was the device connected?")
        noise = np.full(present.shape, ASSUMED_NOISE * level)
    return np.divide(1, noise, out=np.zeros(present.shape), where=present)
