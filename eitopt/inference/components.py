"""Covariance components: what can move the data, each as a covariance of a system's rows."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg, sparse

from eitopt.arrays import Array, Matrix
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.system import System
from eitopt.operators import rough_product

RELATIVE = 1e-12, 1e-6, 1.0  # the range of a relative error's variance
_SPARSITY = 1.6  # a prior against faults: an electrode must err this much more than is expected
_FAULTY = 1024  # entries of H, at most: those of all of 32 leads, or of 8 among 128
_NEGLIGIBLE = 0.03  # the χ² that all the errors of a lead would add
_PARALLEL = 0.9  # the cosine of two gains that break reciprocity alike; others share a value or two
_SAMPLES = 2**18  # entries of H in all probes: 1,024 or more a lead, for its trace to 4 %


class Fit(NamedTuple):
    """The residual r of a system under a covariance K.

    Attributes:
        alpha: K⁻¹ r.
        precision: K⁻¹.
        root: The lower Cholesky factor of K.
    """

    alpha: Array
    precision: Array
    root: Array


class Component:
    """A covariance component θ F Fᵀ of h, whose variance θ is estimated.

    Args:
        factor: F, (pairs, q).
        variances: The least θ, the one to start from, and the greatest.
        moved: How far h is from the prior's mean along it, at the point of linearization.
    """

    def __init__(
        self, factor: Any, variances: tuple[Any, Any, Any] = (1, 1, 1), moved: Array | None = None
    ) -> None:
        self.factor, self._moved, self._variances = factor, moved, variances
        self._prepared = WeakKeyDictionary[System, Array]()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_prepared": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _prepared=WeakKeyDictionary())

    @property
    def directions(self) -> Array | None:
        """(pairs, q) those of h in which it lies, if they are few."""
        return self.factor if type(self) is Component else None

    def within_range(self, theta: Any) -> Any:
        """θ within its range; the start if it is None."""
        least, start, most = self._variances
        return np.clip(start if theta is None else theta, least, most)

    def restarted(self, theta: Any) -> Any:
        """θ to start a new estimate from: not so small that it would take long to grow."""
        return np.maximum(self.within_range(theta), 1e-3 * self._variances[1])

    def moved(self, system: System) -> Array | float:
        """How far the rows are from the prior's mean along it."""
        return 0.0 if self._moved is None else self._in_rows(system, self._moved)

    def add_to(self, K: Array, system: System, theta: Any) -> None:
        """Add its covariance to the C-contiguous K."""
        linalg.blas.daxpy(self._covariance(system).ravel(), K.ravel(), a=theta)

    def moments(self, system: System, fit: Fit) -> tuple[Any, Any]:
        """αᵀ C α and tr(K⁻¹ C), for C the derivative of its covariance in θ."""
        C = self._covariance(system)
        return fit.alpha @ C @ fit.alpha, np.vdot(fit.precision, C)

    def _in_rows(self, system: System, columns: Any) -> Array:
        return rough_product(system.T, columns)

    def _covariance(self, system: System) -> Array:
        """For θ = 1. It is kept for as long as the system."""
        if system not in self._prepared:
            F = self._in_rows(system, self.factor)
            self._prepared[system] = F @ F.T
        return self._prepared[system]


class RowComponent(Component):
    """One whose `factor` and `moved` are in the rows of the only system that it serves."""

    def _in_rows(self, system: System, columns: Any) -> Array:
        return columns


class ValueComponent(Component):
    """One whose `factor` is (q, p·k) changes of the values. What keeps reciprocity counts."""

    def _in_rows(self, system: System, columns: Matrix) -> Array:
        return system.reciprocal_rows(columns)


class Crosstalk(Component):
    """Leads that mix a little of all others into their own: E H + H Eᵀ, for the pairs of H given.

    The entries of E are independent, and θ is the sum of their variances in one row.
    """

    def __init__(self, signal: Array) -> None:
        values, vectors = np.linalg.eigh(transfer.from_pairs(signal))
        strong = np.abs(values) >= 0.01 * np.abs(values).max()
        super().__init__((values * vectors)[:, strong] / np.sqrt(len(values)), RELATIVE)

    def _in_rows(self, system: System, columns: Array) -> Array:
        return np.concatenate([(C @ columns).reshape(len(C), -1) for C in _on_leads(system.T)])


class Electrodes(Component):
    """A few electrodes' leads are at fault: an error in each H_kl, of the variance θ_k + θ_l.

    It is a fraction of the mean |H_kl|. Like H, it is taken on zero-mean patterns alone.
    """

    def __init__(self, H: Array) -> None:
        super().__init__(np.abs(transfer.pairs(H)).mean(), (1e-12, 1e-7, 1.0))
        self._count = len(H)

    def within_range(self, theta: Any) -> Any:
        return np.broadcast_to(super().within_range(theta), self._count)

    def add_to(self, K: Array, system: System, theta: Any) -> None:
        if system not in self._prepared:  # each row's mean over the leads; then each lead's power
            means = np.concatenate([S.mean(axis=1) for S in _symmetric(system.T)])
            powers = sum(np.einsum("rkl,rkl->k", C, C) for C in _on_leads(system.T))
            self._prepared[system] = np.vstack([means, self.factor**2 * powers])
        means, powers = self._prepared[system][:-1], theta * self._prepared[system][-1]
        suspects = np.argsort(-powers, kind="stable")[: _FAULTY // self._count]
        if not len(suspects := suspects[powers[suspects] > _NEGLIGIBLE]):
            return
        F = np.take(system.T, transfer.pair_numbers(self._count)[suspects], axis=1)
        F[:, range(len(suspects)), suspects] = 0
        F -= means[:, None]
        F -= F.mean(axis=2, keepdims=True)
        F *= self.factor * np.sqrt(theta[suspects, None])
        K += (F := F.reshape(len(F), -1)) @ F.T

    def moments(self, system: System, fit: Fit) -> tuple[Any, Any]:
        # Hutchinson's estimator of the traces, which is exact for few rows.
        probes = linalg.solve_triangular(
            fit.root,
            _probes(len(fit.alpha), _SAMPLES // self._count**2),
            trans="T",
            lower=True,
            check_finite=False,
        )
        rows = np.column_stack([fit.alpha, probes]).T * self.factor @ system.T
        squares = np.concatenate([np.einsum("rkl,rkl->rk", C, C) for C in _on_leads(rows)])
        return squares[0], _SPARSITY * squares[1:].sum(axis=0)


class Gains(Component):
    """Every channel and pattern has a gain, of one variance. They move the data, and not h.

    They multiply the measured values, so that large ones could shrink any misfit. So their variance
    is bounded by `greatest`: by what devices have, and later by what the screening found.
    """

    def __init__(self, greatest: Any) -> None:
        super().__init__(None, (1e-14, np.minimum(1e-7, greatest), greatest))

    def add_to(self, K: Array, system: System, theta: Any) -> None:
        F = system.gains * np.sqrt(theta)
        K += F @ F.T

    def moments(self, system: System, fit: Fit) -> tuple[Any, Any]:
        observed, expected = gain_moments(system, fit.alpha, fit.precision)
        return observed.sum(), expected.sum()


class FaultyGains(Gains):
    """A few gains are far off: each has its own variance (automatic relevance determination)."""

    def moments(self, system: System, fit: Fit) -> tuple[Any, Any]:
        observed, expected = gain_moments(system, fit.alpha, fit.precision)
        return observed, _SPARSITY * expected


def shared_with_twins(system: System, theta: Array) -> Array:
    """Each gain's variance, or that of one which breaks reciprocity in the same way, if greater.

    A channel that reads low does so as its own pattern would by driving high. A free image cannot
    tell which is off, so both must stay open until the body has a simpler explanation.
    """
    F = system.gains[system.rank :]
    sizes = np.linalg.norm(F, axis=0)
    twins = np.abs(F.T @ F) > _PARALLEL * np.outer(sizes, sizes)
    return np.maximum(theta, np.max(twins * theta, axis=1))


def gain_moments(system: System, alpha: Array, precision: Array) -> tuple[Array, Array]:
    """Each gain's squared score and its Fisher information."""
    F = system.gains
    return (alpha @ F) ** 2, np.einsum("ij,ij->j", F, precision @ F)


def overload(data: Measurements, conductance: Array) -> Component:
    """An amplifier that compresses: an error in each large value that grows with its cube.

    A value and its reciprocal are alike in size, so reciprocity does not show it.
    """
    present, predicted = np.isfinite(data.measured), transfer.predict(data, conductance)
    both = (
        transfer.without_ground(data, each, 1.0 * present) for each in (data.measured, predicted)
    )
    sizes = np.where(present, np.maximum(*map(np.abs, both)), 0).ravel()
    largest = np.argsort(-sizes)[: min(4 * data.electrodes, present.sum())]
    entries = sizes[largest] ** 3 / sizes.max() ** 2, largest, np.arange(len(largest) + 1)
    return ValueComponent(sparse.csr_array(entries, (len(largest), len(sizes))), (1e-14, 1e-8, 1.0))


def _symmetric(rows: Array) -> Iterator[Array]:
    """In blocks, the (m, m) matrices with these (r, pairs) entries and an empty diagonal."""
    step = max(2**16 // rows.shape[1], 1)
    for start in range(0, len(rows), step):
        S = transfer.from_pairs(rows[start : start + step])
        np.einsum("rkk->rk", S)[:] = 0
        yield S


def _on_leads(rows: Array) -> Iterator[Array]:
    """In blocks, how each row of a T combines the entries of an H that is then made zero-mean."""
    for S in _symmetric(rows):
        S -= S.mean(axis=1, keepdims=True)
        S -= S.mean(axis=2, keepdims=True)
        yield S


@lru_cache(4)
def _probes(size: int, most: int) -> Array:
    """Orthogonal columns Z, with Z Zᵀ = I in expectation."""
    count = min(size, most)
    columns = np.linalg.qr(np.random.default_rng(0).standard_normal((size, count)))[0]
    return columns * np.sqrt(size / count)
