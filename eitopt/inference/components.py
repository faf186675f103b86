"""Covariance components: what can move the data, each as a covariance of h = pairs(H)."""

from typing import Any

import numpy as np

from eitopt.arrays import Array
from eitopt.measurements import transfer

RELATIVE = 1e-12, 1e-6, 1.0  # the range of a relative error's variance
_SPARSITY = 1.6  # a prior against faults: an electrode must err this much more than is expected


class Component:
    """A covariance component θ F Fᵀ of h, whose variance θ is estimated.

    Args:
        factor: F, (pairs, q).
        variances: The least θ, the one to start from, and the greatest.
        moved: How far h is from the prior's mean along it, at the point of linearization.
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

    def restarted(self, theta: Any) -> Any:
        """θ to start a new estimate from: not so small that it would take long to grow."""
        return np.maximum(self.within_range(theta), 1e-3 * self._variances[1])

    def covariance(self, theta: Any) -> Array:
        """Of h."""
        return theta * self.factor @ self.factor.T

    def whitened(self, system: transfer.System, theta: Any) -> Array:
        """The covariance of T h."""
        return theta * self._in_data(system)

    def moments(self, system: transfer.System, alpha: Array, precision: Array) -> tuple[Any, Any]:
        """αᵀ C α and tr(K⁻¹ C), for C the derivative of `whitened` in θ."""
        C = self._in_data(system)
        return alpha @ C @ alpha, np.vdot(precision, C)

    def _in_data(self, system: transfer.System) -> Array:
        """What `_prepare` makes of T F, which is kept for the latest system."""
        if self._prepared is None or self._prepared[0] is not system:
            self._prepared = system, self._prepare(system.T @ self.factor)
        return self._prepared[1]

    def _prepare(self, F: Array) -> Array:
        return F @ F.T


class Electrodes(Component):
    """A few electrodes' leads are at fault: an error in each H_kl, of the variance θ_k + θ_l.

    It is a fraction of the mean |H_kl|. Like H, it is taken on zero-mean patterns alone.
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
        F = self._in_data(system) * np.sqrt(theta @ self._touches)
        return F @ F.T

    def moments(self, system: transfer.System, alpha: Array, precision: Array) -> tuple[Any, Any]:
        F = self._in_data(system)
        expected = np.einsum("ij,ij->j", F, precision @ F)
        return self._touches @ (alpha @ F) ** 2, _SPARSITY * self._touches @ expected

    def _prepare(self, F: Array) -> Array:
        return F  # each column has its own variance


def crosstalk(signal: Array) -> Component:
    """Leads that mix a little of all others into their own: E H + H Eᵀ, for the pairs of H given.

    The entries of E are independent, and θ is the sum of their variances in one row.
    """
    m = round(np.sqrt(2 * len(signal) + 0.25) + 0.5)
    first, second = transfer.upper(m)
    H = np.zeros((m, m))
    H[first, second] = H[second, first] = signal
    values, vectors = np.linalg.eigh(H - np.diag(H.sum(axis=1)))
    modes = (values * vectors)[:, np.abs(values) >= 0.01 * np.abs(values).max()] / np.sqrt(m)
    leads = np.eye(m) - 1 / m
    F = leads[first, :, None] * modes[second, None] + leads[second, :, None] * modes[first, None]
    return Component(F.reshape(len(signal), -1), RELATIVE)
