"""What the built-in problems share: residuals that see the body only through G."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from eitopt.arrays import Array, Matrix, Operator
from eitopt.errors import EitError
from eitopt.forward.conductivity import on_cells
from eitopt.forward.model import solve_forward
from eitopt.forward.solution import Solution
from eitopt.measurements.transfer import upper
from eitopt.measurements.uniform import uniform_admittivity
from eitopt.operators import linear_operator, real_rows, real_rows_derivative, rough_product
from eitopt.problems.control import Control, blocks_of
from eitopt.problems.least_squares import LeastSquares, shaped
from eitopt.threads import one_thread


@dataclass(frozen=True, eq=False)
class Misfit:
    """A cost |r|² + constant at one control, with the derivatives of r.

    To first order, dr = by_pairs · pairs(Bᵀ dG B) + by_voltages · dU + by_contacts · dZ,
    with B the `basis`, and pairs the entries k < l. Residuals past the rows of `by_pairs` do not
    depend on G.
    """

    solution: Solution
    residuals: Array
    constant: float
    basis: Array
    by_pairs: Operator
    by_voltages: Array | None = None
    by_contacts: Array | None = None

    @property
    def cost(self) -> float:
        """|r|² + constant."""
        return float(np.vdot(self.residuals, self.residuals).real + self.constant)

    def adjoint(self, v: Array, unknowns: tuple[str, ...]) -> Control:
        """Give the derivatives of v · r with respect to the named unknowns."""
        m = len(self.basis)
        C = np.zeros((m, m), np.result_type(v, self.residuals))
        C[upper(m)] = v[: self.by_pairs.shape[0]] @ self.by_pairs / 2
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
        """Give the (rows, n) Jacobian ∂r/∂x, from the dense or sparse (A.size, n) ∂A/∂x in S/m."""
        return self.solution.conductivity_jacobian(
            self.basis, derivative, rows=self.by_pairs, padding=self._padding
        )

    def contact_jacobian(self) -> Array:
        """Give the (rows, m) Jacobian ∂r/∂Z, for Z in Ω·m²."""
        direct = 0 if self.by_contacts is None else self.by_contacts
        through = rough_product(self.by_pairs, self.solution.contact_jacobian(self.basis))
        return np.pad(through, ((0, self._padding), (0, 0))) + direct

    @property
    def _padding(self) -> int:
        return len(self.residuals) - self.by_pairs.shape[0]


class PairProblem(LeastSquares):
    """Least squares whose residuals depend on the body through the entries of G alone."""

    @abstractmethod
    def _misfit(self, solution: Solution, voltages: Any) -> Misfit: ...

    def misfit(self, control: Control) -> Misfit:
        """Give the residuals at `control`, and their derivatives."""
        control = self.completed(control)
        if control.conductivity is None:
            raise EitError(f"{type(self).__name__} needs a control with a conductivity")
        solution = solve_forward(self.model, control.conductivity, control.contact_impedance)
        return self._misfit(solution, control.voltages)

    def residuals(self, control: Control) -> Array:
        """Give the (r,) residuals at `control`."""
        return real_rows(self.misfit(control).residuals)

    def jacobian(self, control: Control) -> Control:
        """Give the (r, size) derivative of the residuals by each unknown."""
        misfit = self.misfit(control)
        by_conductivity = linear_operator(
            (len(misfit.residuals), misfit.solution.conductivity.size),
            misfit.conductivity_jacobian,
            lambda v: misfit.adjoint(v, ("conductivity",)).conductivity.ravel(),
            misfit.residuals.dtype,
        )
        parts = (
            by_conductivity if "conductivity" in self.unknowns else None,
            misfit.by_voltages,
            misfit.contact_jacobian() if "contact_impedance" in self.unknowns else None,
        )
        return Control(
            *(map(real_rows_derivative, parts) if np.iscomplexobj(misfit.residuals) else parts)
        )

    @one_thread()
    def cost(self, control: Control) -> float:
        """Give the cost at `control`, in the problem's own units."""
        return self.misfit(control).cost

    @one_thread()
    def gradient(self, control: Control) -> Control:
        """Give the cost's partial derivatives with respect to the unknowns, in their shapes.

        They are exact for the discrete problem, and take no solve beyond those of `cost`.
        """
        misfit = self.misfit(control)
        parts = blocks_of(misfit.adjoint(2 * misfit.residuals.conj(), self.unknowns))
        return Control(**{name: shaped(each, vars(control)[name]) for name, each in parts.items()})

    def best_constant(self) -> Any:
        """Find the uniform conductivity, in S/m, that fits the data best."""
        if np.iscomplexobj(self.measurements.measured):
            return uniform_admittivity(self.model, self.measurements)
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
