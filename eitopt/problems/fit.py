"""The problem that a real device poses."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from eitopt.arrays import Array, Operator, finite, positive
from eitopt.errors import EitError
from eitopt.forward.model import Model, checked
from eitopt.forward.solution import Solution
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements, check_match
from eitopt.measurements.system import MOST_PAIRS, System, Values
from eitopt.problems.pairs import Misfit, PairProblem
from eitopt.threads import one_thread, threads_for

COMMON_SPREAD = 3.0
"""The prior standard deviation of the fitted contacts' mean log Z."""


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
        if np.iscomplexobj(measurements.measured) and gain_spread is not None:
            raise EitError("gain_spread is for real data")
        values, spread = Values(measurements), positive(contact_spread, "contact_spread")
        spread *= bool(fit_contacts)
        if model_error is None and gain_spread is None and values.operator.shape[1] > MOST_PAIRS:
            self._set_up(
                model, measurements, values.operator, values.y, 0.0, values.freedom, spread
            )
            return
        system = System(values, gains=gain_spread is not None)
        T, covariance = system.T, np.eye(len(system.t))
        if model_error is not None:
            covariance += T @ finite(model_error, "model_error", (T.shape[1],) * 2) @ T.T
        if gain_spread is not None:
            shape = system.gains.shape[1:] if np.ndim(gain_spread) else ()
            moved = system.gains * finite(gain_spread, "gain_spread", shape)
            covariance += moved @ moved.T
        rows, target = whitened(covariance, system.T, system.t)
        self._set_up(model, measurements, rows, target, system.constant, values.freedom, spread)

    def _set_up(
        self,
        model: Model,
        data: Measurements,
        rows: Operator,
        target: Array,
        constant: float,
        freedom: float,
        contact_spread: float,
    ) -> None:
        """Make the residuals `rows` @ h - `target`. With a spread of 0, the contacts are known."""
        self.model, self.measurements, m = model, data, data.electrodes
        self.unknowns = ("conductivity", "contact_impedance")[: 1 + bool(contact_spread)]
        self.target, self.constant, self.contact_spread = target, constant, contact_spread
        prior = (np.eye(m) - 1 / m) / (contact_spread or 1) + 1 / (COMMON_SPREAD * m**1.5)
        self._prior = np.pad(prior[: m * bool(contact_spread)], ((rows.shape[0], 0), (0, 0)))
        self._sign, self.variance = transfer.SIGNS[data.drive], 1.0
        self._by_pairs = self._sign * rows
        count = float((1 + np.iscomplexobj(target)) * freedom)
        self.noise_cost = None if data.noise is None else count

    def _misfit(self, solution: Solution, voltages: Any) -> Misfit:
        drive, Z = self.measurements.drive, solution.contact_impedance
        H = transfer.transfer_matrix(solution.conductance, drive)
        residuals = self._by_pairs @ (self._sign * transfer.pairs(H)) - self.target
        residuals = np.pad(residuals, (0, len(self._prior) - len(residuals)))
        residuals = residuals + self._prior @ np.log(Z / self.model.contact_impedance)
        basis = transfer.sensitivity_basis(H, drive)[0]
        return Misfit(
            solution, residuals, self.constant, basis, self._by_pairs, by_contacts=self._prior / Z
        )

    @property
    def rows(self) -> Operator:
        """The weighted rows, such that the residuals are `rows` @ h - `target`."""
        return self._sign * self._by_pairs


class RowFit(ProblemFit):
    """The fit to data that are already weighted and compressed into rows."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._set_up(*arguments, **options)


def whitened(covariance: Array, rows: Array, target: Array) -> tuple[Array, Array]:
    """Rows and their target in the units where errors of this `covariance` are white."""
    try:
        root = linalg.cholesky(covariance, lower=True)
    except np.linalg.LinAlgError:
        raise EitError("model_error must be positive semi-definite") from None
    with threads_for(rows.size * len(root)):
        rows = linalg.blas.dtrsm(1.0, root, rows.T, side=1, lower=1, trans_a=1).T
    return rows, linalg.solve_triangular(root, target, lower=True)
