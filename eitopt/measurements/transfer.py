"""Measurements as a linear function of the body's transfer matrix H.

H is the conductance G for a device that drives voltages, and its pseudo-inverse for one that
drives currents. Either is symmetric with zero row sums, so its m(m - 1)/2 entries k < l, the
"pairs", determine it, and every measured value is

    aᵀ H b = -Σ_{k<l} H_kl (a_k - a_l)(b_k - b_l).
"""

import numpy as np
from scipy import linalg

from eitopt import limits
from eitopt.arrays import Array
from eitopt.measurements.measurements import Measurements


def transfer_matrix(conductance: Array, drive: str) -> Array:
    """H, (m, m)."""
    if drive == "voltage":
        return conductance
    shift = np.trace(conductance) / len(conductance) ** 2  # lifts the constants' zero eigenvalue
    return np.linalg.inv(conductance + shift) - 1 / (shift * len(conductance) ** 2)


def pairs(matrix: Array) -> Array:
    """The entries k < l of (..., m, m) matrices."""
    return matrix[..., *np.triu_indices(matrix.shape[-1], 1)]


def differences(patterns: Array) -> Array:
    """a_k - a_l over the pairs, for each of the (..., m) patterns a."""
    first, second = np.triu_indices(patterns.shape[-1], 1)
    return patterns[..., first] - patterns[..., second]


def predict(measurements: Measurements, conductance: Array) -> Array:
    """(p, k) what the device would measure on a body, with the voltages' mean at ground."""
    H = transfer_matrix(conductance, measurements.drive)
    return measurements.imposed @ H @ measurements.channels.T


def without_ground(measurements: Measurements, values: Array, weights: Array) -> Array:
    """(p, k, ...) `values` less each pattern's best-fitting ground potential.

    Channels that do not measure a difference hold the potential of an unknown ground. `weights`,
    (p, k), are the inverse standard deviations, and zero where a value is missing.
    """
    ground = measurements.channels.sum(axis=1)
    if measurements.drive == "voltage" or np.abs(ground).max() < 1e-9:
        return values
    pull = weights**2 * ground
    pull /= np.maximum(pull @ ground, 1e-300)[:, None]
    offset = np.einsum("pk,pk...->p...", pull, np.nan_to_num(values))
    return values - np.einsum("k,p...->pk...", ground, offset)


def linear_system(measurements: Measurements, weights: Array) -> tuple[Array, Array, int]:
    """A and y such that the weighted residuals are A pairs(H) - y, and their degrees of freedom.

    There is a row for each value with a positive weight.
    """
    used = weights > 0
    m = measurements.electrodes
    limits.check_memory(8 * 2 * weights.size * m * m)
    design = -differences(measurements.imposed)[:, None] * differences(measurements.channels)
    A = without_ground(measurements, design, weights)[used]
    y = without_ground(measurements, measurements.measured, weights)[used]
    grounded = used & (np.abs(measurements.channels.sum(axis=1)) > 1e-9)
    grounds = grounded.any(axis=1).sum() if measurements.drive == "current" else 0
    return A * weights[used, None], y * weights[used], int(used.sum() - grounds)


def compress(A: Array, y: Array) -> tuple[Array, Array, float]:
    """T with independent rows, t and a constant such that |A h - y|² = |T h - t|² + constant.

    The constant is the part of the data that no body can explain: what breaks reciprocity and
    superposition.
    """
    reduced = np.linalg.qr(np.column_stack([A, y]), mode="r")
    Q, R, order = linalg.qr(reduced[:, :-1], pivoting=True, check_finite=False)
    rank = int(np.sum(np.abs(np.diag(R)) > 1e-9 * abs(R[0, 0])))
    rotated = Q.T @ reduced[:, -1]
    return R[:rank, np.argsort(order)], rotated[:rank], float(rotated[rank:] @ rotated[rank:])
