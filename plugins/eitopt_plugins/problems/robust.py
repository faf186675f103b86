"""A fit that a few wrong values do not spoil."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from eitopt import Control, EitError, LeastSquares, Measurements, Model, linearize
from eitopt.plugin import Array, positive, real_rows, real_rows_derivative

_LOSSES: dict[str, Callable[[Array], tuple[Array, Array]]] = {  # ρ(s) and ρ′(s), of s = z²
    "cauchy": lambda s: (np.log1p(s), 1 / (1 + s)),
    "soft-l1": lambda s: (2 * s / (np.sqrt(1 + s) + 1), 1 / np.sqrt(1 + s)),
}
_TYPICAL_ERROR = 0.01  # of the median value: what a model misses of a tank's data


class RobustFit(LeastSquares):
    """An M-estimator: each value counts as in χ² up to `threshold`, and ever less past it.

    It minimizes Σ t² ρ(z² / t²), where z is a value's error in standard deviations. Voltages
    against ground add the unknown "ground", (p,) in V. The two parts of a complex value count as
    two.

    Args:
        model: The forward model.
        measurements: The data. Without a `noise`, each value is given 1 % of their median size.
        loss: ρ(s). "cauchy" is log(1 + s), which all but ignores a wild value. "soft-l1" is
            2 √(1 + s) - 2, which is convex, and lets each such value pull with a bounded force.
        threshold: t, in standard deviations.
        fit_contacts: Whether the contact impedances are unknowns too.
    """

    variance = 1.0

    def __init__(
        self,
        model: Model,
        measurements: Measurements,
        *,
        loss: str = "cauchy",
        threshold: float = 3.0,
        fit_contacts: bool = False,
    ) -> None:
        if loss not in _LOSSES:
            raise EitError(f"loss must be {' or '.join(map(repr, _LOSSES))}, not {loss!r}")
        self.model, self.measurements = model, measurements
        self._loss, self._threshold = _LOSSES[loss], positive(threshold, "threshold")
        uniform = linearize(model, self.best_constant(), measurements).values
        data, present = measurements, np.isfinite(measurements.measured)
        rows, columns = np.nonzero(present)
        self._values = data.measured[present]
        typical = _TYPICAL_ERROR * np.median(np.abs(uniform))
        self._noise = np.full(len(rows), typical) if data.noise is None else data.noise[present]
        self.noise_cost = None if data.noise is None else float(len(real_rows(self._values)))

        held = data.channels.sum(axis=1).round(9)[columns] * (data.drive == "current")
        shape = len(rows), len(present)
        self._by_ground = sparse.csr_array((held, (np.arange(len(rows)), rows)), shape)
        offsets = (self._values - uniform) / np.where(held, held, 1)
        by_pattern = (offsets[(rows == row) & (held != 0)] for row in range(len(present)))
        self.given = Control(ground=np.array([_median(each) for each in by_pattern], offsets.dtype))
        self.unknowns = (
            "conductivity",
            *["contact_impedance"] * bool(fit_contacts),
            *["ground"] * bool(held.any()),
        )

    def residuals(self, control: Control) -> Array:
        """Give the (n,) signed root of each value's loss."""
        return self._evaluate(control)[1]

    def jacobian(self, control: Control) -> Control:
        """Give the derivatives of `residuals`."""
        at, _, slopes = self._evaluate(control)
        weights = aslinearoperator(sparse.diags_array(slopes))
        parts = {"conductivity": at.operator, "ground": self._by_ground}
        if "contact_impedance" in self.unknowns:
            parts["contact_impedance"] = at.contact_jacobian()
        if np.iscomplexobj(self._values):
            parts = {name: real_rows_derivative(each) for name, each in parts.items()}
        return Control(**{name: weights @ aslinearoperator(each) for name, each in parts.items()})

    def _evaluate(self, control: Control) -> tuple[Any, Array, Array]:
        """Give the linearization, the residuals, and their derivatives by the predicted values."""
        control = self.completed(control)
        at = linearize(
            self.model,
            control.conductivity,
            self.measurements,
            contact_impedance=control.contact_impedance,
        )
        z = real_rows((at.values + self._by_ground @ control.ground - self._values) / self._noise)
        s = np.maximum((z / self._threshold) ** 2, 1e-100)
        loss, slope = self._loss(s)
        shrinkage = np.sqrt(loss / s)
        return at, z * shrinkage, slope / shrinkage / np.resize(self._noise, len(z))


def _median(values: Array) -> Any:
    return np.median(values) if len(values) else 0
