"""A fit in which any parameterization's conductivity lies on an uneven background."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from eitopt.arrays import Array
from eitopt.forward.conductivity import on_cells
from eitopt.operators import stacked_rows
from eitopt.problems.blocks import Block
from eitopt.problems.control import Control
from eitopt.problems.fit import ProblemFit
from eitopt.problems.least_squares import LeastSquares

_NEGLIGIBLE = 1e-10  # the variance of a mode that is left out: far below any device's noise


class BodyFit(LeastSquares):
    """A fit to the conductivity times `profile` times exp(Φ ξ), with a Gaussian prior on ξ.

    ξ is the unknown "background".

    Args:
        fit: The fit to the whole conductivity.
        profile: (c,) a known factor.
        modes: Φ, (c, n).
        variances: (n,) of ξ.
    """

    variance = 1.0

    def __init__(self, fit: ProblemFit, profile: Array, modes: Array, variances: Array) -> None:
        self.model, self.measurements, self._fit = fit.model, fit.measurements, fit
        self.unknowns = (*fit.unknowns, "background")
        self.given = Control(background=np.zeros(len(variances)))
        self.constant, self.noise_cost = fit.constant, fit.noise_cost
        self._profile, self._modes = profile, modes
        variances = np.maximum(variances, _NEGLIGIBLE * (np.arange(len(variances)) == 1))
        active = np.flatnonzero(variances >= _NEGLIGIBLE)
        selection = sparse.eye_array(len(variances), format="csr")[active]
        self._whiten = sparse.diags_array(variances[active] ** -0.5) @ selection
        self._colour = selection.T @ sparse.diags_array(variances[active] ** 0.5)

    def block_of(self, name: str, start: Control) -> Block:
        if name != "background":
            return super().block_of(name, start)
        return Block(
            start=self._whiten @ start.background,
            value=lambda x: self._colour @ x,
            derivative=lambda x: self._colour,
            rank=4,  # as of a conductivity
        )

    def residuals(self, control: Control) -> Array:
        whole = self._whole(control)[0]
        return np.append(self._fit.residuals(whole), self._whiten @ whole.background)

    def jacobian(self, control: Control) -> Control:
        whole, factor = self._whole(control)
        by, flat = self._fit.jacobian(whole), whole.conductivity.ravel()
        width, rows, priors = (
            len(flat) // len(factor),
            by.conductivity.shape[0],
            self._whiten.shape[0],
        )

        def tangent(steps: Any) -> Array:
            changes = np.repeat(self._modes @ steps, width, axis=0)
            return by.conductivity.matmat(flat[:, None] * changes)

        def adjoint(v: Array) -> Array:
            return (flat * (by.conductivity.T @ v.ravel())).reshape(-1, width).sum(1) @ self._modes

        by_field = LinearOperator(
            (rows, self._modes.shape[1]),
            matvec=lambda step: tangent(step.reshape(-1, 1)),
            rmatvec=adjoint,
            matmat=tangent,
            dtype=float,
        )
        by_cells = by.conductivity @ aslinearoperator(sparse.diags_array(np.repeat(factor, width)))
        contacts = by.contact_impedance
        return Control(
            stacked_rows([(1, rows, by_cells), (1, priors, None)]),
            None,
            None if contacts is None else np.pad(contacts, ((0, priors), (0, 0))),
            background=stacked_rows([(1, rows, by_field), (1, priors, self._whiten)]),
        )

    def voltages_at(self, control: Control) -> Array:
        return self._fit.voltages_at(self._whole(control)[0])

    def _whole(self, control: Control) -> tuple[Control, Array]:
        """The control with the whole conductivity, and (c,) the factor that made it so."""
        control = self.completed(control)
        factor = self._profile * bounded_exp(self._modes @ control.background)
        whole = (on_cells(self.model.mesh, control.conductivity).T * factor).T
        return Control(**vars(control) | {"conductivity": whole}), factor


def bounded_exp(logarithm: Array) -> Array:
    """exp, within the range that the model can solve: a trial step may leave it."""
    return np.exp(np.clip(logarithm, -9, 9))
