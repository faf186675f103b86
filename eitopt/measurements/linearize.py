"""A protocol's values on a body, and their derivatives from the same factorization.

With H the transfer matrix, a value is aᵀ H b for a pattern a and a channel b, and

    d(aᵀ H b) = s (B a)ᵀ dG (B b),

where B = H and s = -1 for a current drive, and B = I and s = 1 for a voltage drive.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from eitopt import limits
from eitopt.arrays import Array, Matrix, finite, frozen
from eitopt.forward.conductivity import Conductivity
from eitopt.forward.model import Model, solve_forward
from eitopt.forward.solution import Solution
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.protocols import Protocol, blank_for
from eitopt.operators import linear_operator
from eitopt.threads import one_thread


class Linearization:
    """The n measured values on one body, with their derivatives. `linearize` makes it.

    The derivatives are by the conductivity on each cell, (c,), or (c, d, d) if that is a tensor.
    Of a complex body they are complex derivatives, and nothing is conjugated: `vjp(w)` is Jᵀ w.

    Attributes:
        values: (n,) in V, or in A for a voltage drive: the measured entries, pattern after pattern.
            Voltages against ground have their mean over all electrodes at ground.
    """

    def __init__(self, solution: Solution, blank: Measurements) -> None:
        H = transfer.transfer_matrix(solution.conductance, blank.drive)
        basis, sign = transfer.sensitivity_basis(H, blank.drive)
        self._solution, self._shape = solution, solution.conductivity.shape
        self._entries = np.nonzero(np.isfinite(blank.measured))
        self._patterns, self._channels = sign * basis @ blank.imposed.T, basis @ blank.channels.T
        self.values = frozen((blank.imposed @ H @ blank.channels.T)[self._entries])

    @one_thread()
    def jvp(self, step: ArrayLike) -> Array:
        """Multiply the Jacobian by a `step` in S/m, which gives the (n,) change of the `values`."""
        change = self._solution.conductance_change(
            finite(step, "step", self._shape, or_complex=True)
        )
        return (self._patterns.T @ change @ self._channels)[self._entries]

    @one_thread()
    def vjp(self, w: ArrayLike) -> Array:
        """Multiply (n,) weights by the Jacobian, which gives the gradient of `w @ values`."""
        given = finite(w, "w", self.values.shape, or_complex=True)
        weights = np.zeros((self._patterns.shape[1], self._channels.shape[1]), given.dtype)
        weights[self._entries] = given
        C = self._patterns @ weights @ self._channels.T
        return self._solution.conductivity_gradient((C + C.T) / 2)

    def jacobian(self) -> Array:
        """Give each value's derivative by each cell's conductivity: (n, c), or (n, c, d, d)."""
        every = sparse.eye_array(self._solution.conductivity.size, format="csr")
        return self._chained(every).reshape(-1, *self._shape)

    def contact_jacobian(self) -> Array:
        """Give the (n, m) derivative of each value by each contact impedance in Ω·m²."""
        return self._solution.contact_jacobian(self._patterns, self._channels, self._entries)

    @cached_property
    def operator(self) -> LinearOperator:
        """The Jacobian as a SciPy `LinearOperator` on the flattened conductivity."""
        return linear_operator(
            (len(self.values), self._solution.conductivity.size),
            self._chained,
            lambda w: self.vjp(w).ravel(),
            self.values.dtype,
            matvec=lambda step: self.jvp(step.reshape(self._shape)),
        )

    @one_thread()
    def _chained(self, derivative: Matrix) -> Array:
        limits.check_memory(8.0 * len(self.values) * derivative.shape[1])
        return self._solution.conductivity_jacobian(
            self._patterns, derivative, self._channels, self._entries
        )


@one_thread()
def linearize(
    model: Model,
    conductivity: Conductivity,
    protocol: str | Protocol | Measurements = "adjacent",
    *,
    contact_impedance: ArrayLike | None = None,
) -> Linearization:
    """Compute what a device would measure, with its derivatives, from one factorization.

    A second call on the same model with the same values takes no factorization, so a problem's
    `cost` and `gradient` can each make their own.

    Args:
        model: The forward model.
        conductivity: In S/m: a number, (c,), (c, d, d), or a phantom.
        protocol: A protocol, its name, or measurements whose protocol is to be repeated.
        contact_impedance: In Ω·m², one or (m,), in place of the model's.
    """
    blank = blank_for(model, protocol)
    return Linearization(solve_forward(model, conductivity, contact_impedance), blank)
