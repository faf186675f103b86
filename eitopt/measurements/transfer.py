"""Measurements as a linear function of the body's transfer matrix H.

H is the conductance G for a device that drives voltages, and its pseudo-inverse for one that
drives currents. Either is symmetric with zero row sums, so its m(m - 1)/2 entries k < l, the
"pairs", determine it, and every measured value is

    aᵀ H b = -Σ_{k<l} H_kl (a_k - a_l)(b_k - b_l).
"""

from functools import cache

import numpy as np

from eitopt.arrays import Array, pair_numbers
from eitopt.measurements.measurements import Measurements

SIGNS = {"current": -1, "voltage": 1}
"""By drive: the sign of a change of H against that of G."""


def transfer_matrix(conductance: Array, drive: str) -> Array:
    """Give the (m, m) matrix H that takes the driven quantity to the measured one."""
    if drive == "voltage":
        return conductance
    shift = np.trace(conductance) / len(conductance) ** 2  # lifts the constants' zero eigenvalue
    return np.linalg.inv(conductance + shift) - 1 / (shift * len(conductance) ** 2)


@cache
def upper(m: int) -> tuple[Array, Array]:
    """Give the two electrodes k < l of each pair."""
    first, second = np.triu_indices(m, 1)
    return first, second


def pairs(matrix: Array) -> Array:
    """Give the entries k < l of (..., m, m) matrices."""
    m = matrix.shape[-1]
    return np.take(matrix.reshape(*matrix.shape[:-2], -1), upper(m)[0] * m + upper(m)[1], axis=-1)


def from_pairs(h: Array) -> Array:
    """Build the symmetric (..., m, m) matrices with zero row sums from their (..., pairs)."""
    m = round(np.sqrt(2 * h.shape[-1] + 0.25) + 0.5)
    H = np.take(h, pair_numbers(m), axis=-1)
    H[..., range(m), range(m)] = 0
    H[..., range(m), range(m)] = -H.sum(axis=-1)
    return H


def differences(patterns: Array) -> Array:
    """a_k - a_l over the pairs, for each of the (..., m) patterns a."""
    first, second = upper(patterns.shape[-1])
    return patterns[..., first] - patterns[..., second]


def predict(measurements: Measurements, conductance: Array) -> Array:
    """Give the (p, k) values that the device would measure, with the mean voltage as ground."""
    H = transfer_matrix(conductance, measurements.drive)
    return measurements.imposed @ H @ measurements.channels.T


def without_ground(measurements: Measurements, values: Array, weights: Array) -> Array:
    """Take each pattern's best-fitting ground potential off the (..., p, k) `values`.

    Channels that do not measure a difference hold the potential of an unknown ground. `weights`,
    (p, k), are the inverse standard deviations, and zero where a value is missing.
    """
    held, fit_weights = ground(measurements, weights)
    if not held.any():
        return values
    known = np.where(np.isnan(values), 0, values)
    return values - np.einsum("pk,...pk->...p", fit_weights, known)[..., None] * held


def level(measurements: Measurements, values: Array) -> float:
    """Give the RMS of (p, k) `values`, without their ground, over the channels that were read."""
    present = np.isfinite(measurements.measured) & np.isfinite(values)
    return float(
        np.sqrt(np.mean(np.abs(without_ground(measurements, values, 1.0 * present)[present]) ** 2))
    )


def ground(measurements: Measurements, weights: Array) -> tuple[Array, Array]:
    """Give the (k,) share of the ground in each channel, and its (p, k) least-squares weights."""
    held = measurements.channels.sum(axis=1) * (measurements.drive == "current")
    held[np.abs(held) < 1e-9] = 0
    fit_weights = weights**2 * held
    return held, fit_weights / np.maximum(fit_weights @ held, 1e-300)[:, None]


def sensitivity_basis(H: Array, drive: str) -> tuple[Array, int]:
    """B and s such that dH = s Bᵀ dG B. For a current drive, d(G⁺) = -G⁺ dG G⁺."""
    return H if drive == "current" else np.eye(len(H)), SIGNS[drive]
