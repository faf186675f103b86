"""What all problems share: a sum of squares that sees the body only through G."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from eitopt.arrays import Array, Matrix
from eitopt.errors import EitError
from eitopt.forward.conductivity import on_cells
from eitopt.forward.model import Model, solve_forward
from eitopt.forward.solution import Solution
from eitopt.forward.threads import one_thread
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.transfer import upper

ASSUMED_NOISE = 0.003
"""Of the data's RMS. It stands in for a noise that is not given, in weights but never to stop."""


@dataclass(frozen=True, eq=False)
class Control:
    """The unknowns of a problem, or a cost's partial derivatives with respect to them.

    What is None takes the value that the problem was given.

    Attributes:
        conductivity: In S/m: a number, (c,), or (c, d, d).
        voltages: (m,) in V.
        contact_impedance: In Ω·m²: a number or (m,).
    """

    conductivity: Any = None
    voltages: Any = None
    contact_impedance: Any = None


@dataclass(frozen=True, eq=False)
class Misfit:
    """A cost |r|² + constant at one control, with the derivatives of r.

    To first order, dr = by_pairs · pairs(Bᵀ dG B) + by_voltages · dU + by_contacts · dZ,
    with B the `basis`, and pairs the entries k < l.
    """

    solution: Solution
    residuals: Array
    constant: float
    basis: Array
    by_pairs: Matrix
    by_voltages: Array | None = None
    by_contacts: Array | None = None

    @property
    def cost(self) -> float:
        """|r|² + constant."""
        return float(self.residuals @ self.residuals + self.constant)

    def adjoint(self, v: Array, unknowns: tuple[str, ...]) -> Control:
        """The derivatives of v · r with respect to the named unknowns."""
        m = len(self.basis)
        C = np.zeros((m, m))
        C[upper(m)] = v @ self.by_pairs / 2
        C = self.basis @ (C + C.T) @ self.basis.T
        parts = {}
        if "conductivity" in unknowns:
            parts["conductivity"] = self.solution.conductivity_gradient(C)
        if "voltages" in unknowns:
            parts["voltages"] = v @ self.by_voltages
        if "contact_impedance" in unknowns:
            direct = 0 if self.by_contacts is None else v @ self.by_contacts
            parts["contact_impedance"] = self.solution.contact_gradient(C) + direct
        return Control(**parts)

    def conductivity_jacobian(self, derivative: Matrix) -> Array:
        """(rows, n) ∂r/∂x, given the (A.size, n) ∂A/∂x in S/m, dense or sparse."""
        return self.by_pairs @ self.solution.conductivity_jacobian(self.basis, derivative)

    def contact_jacobian(self) -> Array:
        """(rows, m) ∂r/∂Z, for Z in Ω·m²."""
        direct = 0 if self.by_contacts is None else self.by_contacts
        return self.by_pairs @ self.solution.contact_jacobian(self.basis) + direct


class Problem(ABC):
    """A cost with its adjoint gradient.

    Attributes:
        model: The forward model.
        measurements: The data.
        unknowns: The fields of `Control` that a run varies.
        given: The values of what a control leaves out.
        variance: The cost of one value that is off by its standard deviation.
        noise_cost: The cost that the data's error alone gives, or None if that is not known.
    """

    model: Model
    measurements: Measurements
    unknowns: tuple[str, ...]
    given: Control
    variance: float
    noise_cost: float | None

    @abstractmethod
    def _misfit(self, solution: Solution, voltages: Any) -> Misfit: ...

    @abstractmethod
    def voltages_at(self, control: Control) -> Array:
        """The voltages, in V, that a result at `control` reports."""

    def misfit(self, control: Control) -> Misfit:
        """The residuals at `control`, and their derivatives."""
        if not isinstance(control, Control):
            raise EitError(f"a problem takes a Control, not {type(control).__name__}")
        control = filled(control, self.given)
        if control.conductivity is None:
            raise EitError(f"{type(self).__name__} needs a control with a conductivity")
        solution = solve_forward(self.model, control.conductivity, control.contact_impedance)
        return self._misfit(solution, control.voltages)

    @one_thread()
    def cost(self, control: Control) -> float:
        """The functional at `control`, unscaled."""
        return self.misfit(control).cost

    @one_thread()
    def gradient(self, control: Control) -> Control:
        """The cost's partial derivatives with respect to the unknowns, in their shapes.

        They are exact for the discrete problem, and take no solve beyond those of `cost`.
        """
        misfit = self.misfit(control)
        parts = vars(misfit.adjoint(2 * misfit.residuals, self.unknowns)).copy()
        for name, part in parts.items():
            value = getattr(control, name)
            if part is not None and value is not None and not callable(value):
                parts[name] = part.sum(axis=0) if np.ndim(value) < part.ndim else part
        return Control(**parts)

    def best_constant(self) -> float:
        """The uniform conductivity, in S/m, that fits the data best."""
        # Currents are nearly linear in σ and voltages in 1/σ: take Gauss-Newton steps in that.
        power = 1 if self.measurements.drive == "voltage" else -1
        mesh = self.model.mesh
        sigma = min(0.1 * mesh.size / float(self.model.contact_impedance.mean()), 1.0)
        for _ in range(40):
            misfit = self.misfit(Control(sigma))
            slope = misfit.conductivity_jacobian(on_cells(mesh, sigma)[:, None])[:, 0]
            factor = 1 - power * (slope @ misfit.residuals) / max(slope @ slope, 1e-300)
            if abs(factor - 1) < 1e-4:
                return float(sigma * factor**power)
            sigma *= np.clip(factor, 0.01, 100) ** power
            if not 1e-13 < sigma < 1e11 or sigma * self.model.contact_impedance.min() > 1e7:
                break
        cause = "are the signs flipped?" if sigma < 1 else "is the contact impedance too high?"
        if power < 0 and sigma > 1:
            cause = "are the signs flipped, or is the contact impedance too high?"
        raise EitError(f"no positive, uniform conductivity fits these data: {cause}")


def filled(control: Control, defaults: Control) -> Control:
    """`control`, with `defaults` for what it leaves out."""
    given = {name: value for name, value in vars(control).items() if value is not None}
    return Control(**vars(defaults) | given)
