"""Covariance components: what can move the data, each as a covariance of h = pairs(H)."""

from typing import Any

import numpy as np
from scipy import linalg

from eitopt.arrays import Array
from eitopt.measurements import transfer
from eitopt.measurements.gains import GainSystem
from eitopt.measurements.measurements import Measurements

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
        self, factor: Array, variances: tuple[Any, Any, Any] = (1, 1, 1), moved: Any = 0.0
    ) -> None:
        self.factor, self.moved, self._variances = factor, moved, variances
        self._prepared: tuple[GainSystem, Array] | None = None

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

    def whitened(self, system: GainSystem, theta: Any) -> Array:
        """The covariance of T h."""
        return theta * self._in_data(system)

    def moments(self, system: GainSystem, alpha: Array, precision: Array) -> tuple[Any, Any]:
        """αᵀ C α and tr(K⁻¹ C), for C the derivative of `whitened` in θ."""
        C = self._in_data(system)
        return alpha @ C @ alpha, np.vdot(precision, C)

    def _in_data(self, system: GainSystem) -> Array:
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

    def whitened(self, system: GainSystem, theta: Any) -> Array:
        F = self._in_data(system) * np.sqrt(theta @ self._touches)
        return F @ F.T

    def moments(self, system: GainSystem, alpha: Array, precision: Array) -> tuple[Any, Any]:
        F = self._in_data(system)
        expected = np.einsum("ij,ij->j", F, precision @ F)
        return self._touches @ (alpha @ F) ** 2, _SPARSITY * self._touches @ expected

    def _prepare(self, F: Array) -> Array:
        return F  # each column has its own variance


class Gains(Component):
    """Every channel and pattern has a gain, of one variance. They move the data, and not h.

    They multiply the measured values, so that large ones could shrink any misfit. So their variance
    is bounded by `greatest`: by what devices have, and later by what the screening found.
    """

    def __init__(self, greatest: Any) -> None:
        super().__init__(np.empty((0, 0)), (1e-14, np.minimum(1e-7, greatest), greatest))

    def whitened(self, system: GainSystem, theta: Any) -> Array:
        F = system.gains * np.sqrt(theta)
        return F @ F.T

    def moments(self, system: GainSystem, alpha: Array, precision: Array) -> tuple[Any, Any]:
        observed, expected = gain_moments(system, alpha, precision)
        return observed.sum(), expected.sum()


class FaultyGains(Gains):
    """A few gains are far off: each has its own variance (automatic relevance determination)."""

    def moments(self, system: GainSystem, alpha: Array, precision: Array) -> tuple[Any, Any]:
        observed, expected = gain_moments(system, alpha, precision)
        return observed, _SPARSITY * expected


def gain_moments(system: GainSystem, alpha: Array, precision: Array) -> tuple[Array, Array]:
    """Each gain's squared score and its Fisher information."""
    F = system.gains
    return (alpha @ F) ** 2, np.einsum("ij,ij->j", F, precision @ F)


def overload(data: Measurements, predicted: Array) -> Component:
    """An amplifier that compresses: an error in each large value that grows with its cube.

    A value and its reciprocal are alike in size, so reciprocity does not show it.
    """
    present = np.isfinite(data.measured)
    both = (
        transfer.without_ground(data, each, 1.0 * present) for each in (data.measured, predicted)
    )
    sizes = np.where(present, np.maximum(*map(np.abs, both)), 0)
    largest = np.argsort(-sizes[present])[: 4 * data.electrodes]
    changes = np.zeros((len(largest), *sizes.shape))
    rows, columns = (each[largest] for each in np.nonzero(present))
    changes[np.arange(len(largest)), rows, columns] = sizes[rows, columns] ** 3 / sizes.max() ** 2
    return Component(pairs_behind(data, changes), (1e-14, 1e-8, 1.0))


def pairs_behind(data: Measurements, changes: Array) -> Array:
    """(pairs, q) the changes of h that come nearest to the (q, p, k) `changes` of the values."""
    present = np.isfinite(data.measured)
    system = transfer.System(data, 1.0 * present)
    F, right = np.zeros((system.A.shape[1], len(changes))), (changes[:, present] @ system.A).T
    F[system.leading] = linalg.cho_solve(
        (system.T[:, system.leading], False), right[system.leading]
    )
    return F


def crosstalk(signal: Array) -> Component:
    """Leads that mix a little of all others into their own: E H + H Eᵀ, for the pairs of H given.

    The entries of E are independent, and θ is the sum of their variances in one row.
    """
    values, vectors = np.linalg.eigh(transfer.from_pairs(signal))
    m, (first, second) = len(values), transfer.upper(len(values))
    modes = (values * vectors)[:, np.abs(values) >= 0.01 * np.abs(values).max()] / np.sqrt(m)
    leads = np.eye(m) - 1 / m
    F = leads[first, :, None] * modes[second, None] + leads[second, :, None] * modes[first, None]
    return Component(F.reshape(len(signal), -1), RELATIVE)
