"""What can move the data away from a model's, each as a covariance of h = pairs(H)."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from eitopt.arrays import Array, Matrix
from eitopt.forward.factorization import Cholesky
from eitopt.forward.model import Model, check_fits, solve_forward
from eitopt.forward.solution import Solution
from eitopt.imaging.calibration.placement import displacements
from eitopt.measurements import transfer
from eitopt.optimize import registry, unknowns
from eitopt.optimize.parts import Regularizer
from eitopt.problems.fit import COMMON_SPREAD
from eitopt.problems.problem import Control

_SHARES = 1e-12, 1e-6, 1.0  # the range of a relative error's variance
_RELUCTANCE = 1.6  # an electrode is suspected only if it errs this much more than is expected


class Source:
    """Something uncertain, which moves h with the covariance θ F Fᵀ.

    Args:
        factor: F, (pairs, q).
        variances: The least θ, the one to start from, and the greatest.
        moved: How far the point of linearization has moved h along it already.
    """

    def __init__(
        self, factor: Array, variances: tuple[float, float, float] = (1, 1, 1), moved: Any = 0.0
    ) -> None:
        self.factor, self.moved, self._variances = factor, moved, variances
        self._prepared: tuple[transfer.System, Array] | None = None

    def within_range(self, theta: Any) -> Any:
        """θ within its range; the start if it is None."""
        least, start, most = self._variances
        return np.clip(start if theta is None else theta, least, most)

    def revived(self, theta: Any) -> Any:
        """θ, but not so small that it would take long to grow back."""
        return np.maximum(self.within_range(theta), 1e-3 * self._variances[1])

    def covariance(self, theta: Any) -> Array:
        """Of h."""
        return theta * self.factor @ self.factor.T

    def whitened(self, system: transfer.System, theta: Any) -> Array:
        """The covariance of T h."""
        return theta * self._unit(system)

    def moments(self, system: transfer.System, alpha: Array, precision: Array) -> tuple[Any, Any]:
        """αᵀ C α and tr(K⁻¹ C), for C the derivative of `whitened` in θ."""
        return alpha @ self._unit(system) @ alpha, np.vdot(precision, self._unit(system))

    def _unit(self, system: transfer.System) -> Array:
        if self._prepared is None or self._prepared[0] is not system:
            F = system.T @ self.factor
            self._prepared = system, F @ F.T
        return self._prepared[1]


class _Electrodes(Source):
    """A few electrodes' leads are at fault: an error in each H_kl, of the variance θ_k + θ_l.

    It is a share of the mean |H_kl|. Like H, it is taken on zero-mean patterns alone.
    """

    def __init__(self, H: Array) -> None:
        m = len(H)
        k, j = np.triu_indices(m)
        first, second = (np.eye(m)[each] - 1 / m for each in transfer.upper(m))
        F = first[:, k] * second[:, j] + first[:, j] * second[:, k]
        super().__init__(F * np.abs(transfer.pairs(H)).mean(), (1e-12, 1e-7, 1.0))
        self._touches = np.maximum(np.eye(m)[:, k], np.eye(m)[:, j])

    def within_range(self, theta: Any) -> Any:
        return np.broadcast_to(super().within_range(theta), len(self._touches))

    def covariance(self, theta: Any) -> Array:
        F = self.factor * np.sqrt(theta @ self._touches)
        return F @ F.T

    def whitened(self, system: transfer.System, theta: Any) -> Array:
        F = self._seen(system) * np.sqrt(theta @ self._touches)
        return F @ F.T

    def moments(self, system: transfer.System, alpha: Array, precision: Array) -> tuple[Any, Any]:
        F = self._seen(system)
        expected = np.einsum("ij,ij->j", F, precision @ F)
        return self._touches @ (alpha @ F) ** 2, _RELUCTANCE * self._touches @ expected

    def _seen(self, system: transfer.System) -> Array:
        if self._prepared is None or self._prepared[0] is not system:
            self._prepared = system, system.T @ self.factor
        return self._prepared[1]


def crosstalk(signal: Array) -> Source:
    """Leads that mix a little of all others into their own: E H + H Eᵀ, for the pairs of H given.

    The entries of E are independent, and θ is the sum of their variances in one row.
    """
    m = round(np.sqrt(2 * len(signal) + 0.25) + 0.5)
    first, second = np.triu_indices(m, 1)
    H = np.zeros((m, m))
    H[first, second] = H[second, first] = signal
    values, vectors = np.linalg.eigh(H - np.diag(H.sum(axis=1)))
    modes = (values * vectors)[:, np.abs(values) >= 0.01 * np.abs(values).max()] / np.sqrt(m)
    leads = np.eye(m) - 1 / m
    F = leads[first, :, None] * modes[second, None] + leads[second, :, None] * modes[first, None]
    return Source(F.reshape(len(signal), -1), _SHARES)


class Linearization:
    """h at one control, and its derivatives there."""

    def __init__(self, model: Model, control: Control, drive: str) -> None:
        self.model = model
        self.solution: Solution = solve_forward(
            model, control.conductivity, control.contact_impedance
        )
        H = transfer.transfer_matrix(self.solution.conductance, drive)
        self.h, self._transfer = transfer.pairs(H), H
        self._basis: Array = H if drive == "current" else np.eye(len(H))
        self._sign = -1 if drive == "current" else 1  # d(G⁺) = -G⁺ dG G⁺

    def by_conductivity(self, derivative: Matrix) -> Array:
        """(pairs, n) ∂h/∂x, given ∂A/∂x."""
        check_fits(self.model.mesh, 8 * 3 * len(self.h) * derivative.shape[1])
        jacobian = self.solution.conductivity_jacobian(self._basis, derivative)
        jacobian *= self._sign
        return jacobian

    def image(self, regularizer: Regularizer, background: float) -> Source:
        """Any image about the background, under the Gaussian that is tangent to the penalty."""
        space = unknowns.search_space(self.model.mesh, self.solution.conductivity, None)
        mapping = unknowns.conductivity_map(registry.parameterization("p0"), space)
        x = mapping.start
        precision = regularizer.bind(space, mapping).curvature(x) / 2
        precision += sparse.diags_array(0.01 * np.asarray(mapping.scale) ** -2.0)  # of its level
        J = self.by_conductivity(mapping.derivative(x))
        covariance = J @ Cholesky().solve(precision, J.T)
        root, order, rank, _ = linalg.lapack.dpstrf(covariance)
        factor = np.triu(root[:rank])[:, np.argsort(order)].T
        return Source(factor, (1e-4, 0.05, 1.0), J @ (x - np.log(background)))

    def contacts(self) -> dict[str, Source]:
        """Each log Z about the model's, and their common level."""
        Z = self.solution.contact_impedance
        J = self._sign * self.solution.contact_jacobian(self._basis) * Z
        moved = J @ np.log(Z / self.model.contact_impedance)
        return {
            "contacts": Source(J - J.mean(axis=1, keepdims=True), (1e-6, 0.05, 4.0), moved),
            "contact level": Source(COMMON_SPREAD * J.sum(axis=1, keepdims=True)),
        }

    def model_errors(self) -> dict[str, Source]:
        """The errors of meshes, electrodes and leads, each as a share of what it disturbs.

        "series" is a resistance in each lead, and "gains" a factor on it. "places" are those of
        the electrodes' edges. "neighbours" is an error of the conductance between electrodes that
        lie close. "electrodes" is any error that involves one of a few of them.
        """
        G, H = self.solution.conductance, self._transfer
        first, second = transfer.upper(len(G))
        leads = np.eye(len(G)) - 1 / len(G)
        mutual = transfer.pairs(G) ** 2 / -transfer.pairs(G).min()
        close = mutual > 1e-3 * mutual.max()
        through, across = self._basis @ G, transfer.differences(self._basis)[:, close]
        moved = displacements(self.model.mesh, self.solution.conductivity)
        return {
            "series": Source(through[first] * through[second] / G.diagonal(), _SHARES),
            "gains": Source(leads[first] * H[second] + leads[second] * H[first], _SHARES),
            "places": Source(self.by_conductivity(moved), _SHARES),
            "neighbours": Source(across[first] * across[second] * mutual[close], _SHARES),
            "electrodes": _Electrodes(H),
        }
