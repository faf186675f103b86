"""Measurements as a linear function of the body's transfer matrix H.

H is the conductance G for a device that drives voltages, and its pseudo-inverse for one that
drives currents. Either is symmetric with zero row sums, so its m(m - 1)/2 entries k < l, the
"pairs", determine it, and every measured value is

    aᵀ H b = -Σ_{k<l} H_kl (a_k - a_l)(b_k - b_l).
"""

from functools import cache

import numpy as np
from scipy import linalg

from eitopt import limits
from eitopt.arrays import Array
from eitopt.measurements.measurements import Measurements

SIGNS = {"current": -1, "voltage": 1}
"""By drive: the sign of a change of H against that of G."""


def transfer_matrix(conductance: Array, drive: str) -> Array:
    """H, (m, m)."""
    if drive == "voltage":
        return conductance
    shift = np.trace(conductance) / len(conductance) ** 2  # lifts the constants' zero eigenvalue
    return np.linalg.inv(conductance + shift) - 1 / (shift * len(conductance) ** 2)


@cache
def upper(m: int) -> tuple[Array, Array]:
    """The k and the l of each pair."""
    first, second = np.triu_indices(m, 1)
    return first, second


def pairs(matrix: Array) -> Array:
    """The entries k < l of (..., m, m) matrices."""
    return matrix[..., *upper(matrix.shape[-1])]


def from_pairs(h: Array) -> Array:
    """The symmetric (..., m, m) matrices with zero row sums and these (..., pairs) entries."""
    m = round(np.sqrt(2 * h.shape[-1] + 0.25) + 0.5)
    H = np.zeros((*h.shape[:-1], m, m), h.dtype)
    H[..., *upper(m)] = H[..., *upper(m)[::-1]] = h
    H[..., range(m), range(m)] = -H.sum(axis=-1)
    return H


def differences(patterns: Array) -> Array:
    """a_k - a_l over the pairs, for each of the (..., m) patterns a."""
    first, second = upper(patterns.shape[-1])
    return patterns[..., first] - patterns[..., second]


def predict(measurements: Measurements, conductance: Array) -> Array:
    """(p, k) what the device would measure on a body, with the voltages' mean at ground."""
    H = transfer_matrix(conductance, measurements.drive)
    return measurements.imposed @ H @ measurements.channels.T


def without_ground(measurements: Measurements, values: Array, weights: Array) -> Array:
    """(..., p, k) `values` less each pattern's best-fitting ground potential.

    Channels that do not measure a difference hold the potential of an unknown ground. `weights`,
    (p, k), are the inverse standard deviations, and zero where a value is missing.
    """
    ground, fit_weights = _ground(measurements, weights)
    return values - np.sum(fit_weights * np.nan_to_num(values), axis=-1, keepdims=True) * ground


def level(measurements: Measurements, values: Array) -> float:
    """The RMS of (p, k) `values`, without their ground, over the channels that were read."""
    present = np.isfinite(measurements.measured) & np.isfinite(values)
    return float(
        np.sqrt(np.mean(np.abs(without_ground(measurements, values, 1.0 * present)[present]) ** 2))
    )


def _ground(measurements: Measurements, weights: Array) -> tuple[Array, Array]:
    """(k,) how much of the ground each channel holds, and (p, k) its least-squares weights."""
    ground = measurements.channels.sum(axis=1) * (measurements.drive == "current")
    ground[np.abs(ground) < 1e-9] = 0
    fit_weights = weights**2 * ground
    return ground, fit_weights / np.maximum(fit_weights @ ground, 1e-300)[:, None]


class System:
    """The weighted residuals A h - y of the values with a positive weight, for h = pairs(H).

    They are also compressed to independent rows: |A h - y|² = |T h - t|² + `constant`.

    Attributes:
        constant: What no body can explain: the part that breaks reciprocity and superposition.
        leading: The columns in which T is triangular.
        freedom: The number of values, less one for each pattern's unknown ground. A complex one
            counts once.
        ground_leverage: For each row of A, the fraction of it that the ground's fit takes.
    """

    def __init__(self, measurements: Measurements, weights: Array) -> None:
        rows, columns = np.nonzero(weights > 0)
        w, m = weights[rows, columns], measurements.electrodes
        limits.check_memory(4.0 * m * m * (3 * len(rows) + 4 * m * m))
        ground, fit_weights = _ground(measurements, weights)
        self.A = differences(measurements.channels)[columns]
        if ground.any():
            self.A -= ground[columns, None] * differences(fit_weights @ measurements.channels)[rows]
        self.A *= differences(measurements.imposed)[rows]
        self.A *= -w[:, None]
        self.y = w * without_ground(measurements, measurements.measured, weights)[rows, columns]
        self.ground_leverage = (fit_weights * ground)[rows, columns]
        self.freedom = len(rows) - round(self.ground_leverage.sum())

        gram = self.A.T @ self.A
        # Unequal scales break the pivots' ties, or the rows would depend on the patterns' order.
        scales = np.random.default_rng(0).uniform(1, 1.01, len(gram))
        gram *= scales
        gram *= scales[:, None]
        R, order, rank, _ = linalg.lapack.dpstrf(gram, tol=1e-12 * gram.diagonal().max())
        R, leading = np.triu(R[:rank]) / scales[order - 1], order[:rank] - 1
        self.T, self.t = R[:, np.argsort(order)], np.zeros(rank)
        h, left = np.zeros(len(gram), self.y.dtype), self.y
        for _ in range(2 if rank else 0):  # the second pass takes back what squaring A lost
            step = linalg.solve_triangular(R[:, :rank], (left @ self.A)[leading], trans="T")
            h[leading] += linalg.solve_triangular(R[:, :rank], step)
            self.t, left = self.t + step, self.y - self.A @ h
        self.constant, self.leading = float(np.vdot(left, left).real), leading


def reciprocity_error(data: Measurements) -> float | None:
    """The fraction of the data's RMS that no body could give; None if nothing is measured twice."""
    system = System(data, 1.0 * np.isfinite(data.measured))
    redundant, size = system.freedom - len(system.T), level(data, data.measured)
    return float(np.sqrt(system.constant / redundant) / size) if redundant > 0 and size else None


def sensitivity_basis(H: Array, drive: str) -> tuple[Array, int]:
    """B and s such that dH = s Bᵀ dG B. For a current drive, d(G⁺) = -G⁺ dG G⁺."""
    return H if drive == "current" else np.eye(len(H)), SIGNS[drive]
