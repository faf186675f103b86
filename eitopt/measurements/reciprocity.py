"""How far measurements contradict each other, whatever the body."""

import numpy as np
from scipy import linalg, special
from scipy.sparse.linalg import LinearOperator, cg

from eitopt.arrays import Array
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.system import MOST_PAIRS, Values
from eitopt.operators import orthonormal, without

_CONFIDENCE = 0.999


def reciprocity_error(data: Measurements) -> float | None:
    """Give the fraction of the data's RMS that no body could give, or None without redundancy."""
    left, redundant = contradiction(Values.unweighted(data))
    size = transfer.level(data, data.measured)
    return float(np.linalg.norm(left) / np.sqrt(redundant) / size) if redundant and size else None


def greatest_noise(values: Values) -> float:
    """Give an upper confidence limit for the variance of the weighted values' noise.

    It holds for any body. It is infinite if nothing is measured twice.
    """
    left, redundant = contradiction(values)
    return float(left @ left / special.chdtri(redundant, _CONFIDENCE)) if redundant else np.inf


def contradiction(values: Values, error: Array | float = 0.0) -> tuple[Array, int]:
    """Give the (n,) part of the weighted values that no body could give, and its freedom.

    Any supposed (n,) `error` of the values is taken off first.
    """
    y = values.y - error
    if values.operator.shape[1] <= MOST_PAIRS:
        Q = orthonormal(values.A)
        return without(Q, y), values.freedom - Q.shape[1]
    # What is left of white noise counts the redundant values.
    white = np.random.default_rng(0).standard_normal(len(values.y))
    noise = values.weighted(values.on_grid(white / values.weights[values.used]))
    return _leftover(values, y), round(np.sum(_leftover(values, noise) ** 2))


def _leftover(values: Values, y: Array) -> Array:
    """Give the residual y - A h of the best h, by conjugate gradients.

    The preconditioner is exact where no value is missing: it solves a H b + b H a = R, for the Gram
    matrices a and b of the patterns and the channels, in the basis where both are diagonal.
    """
    data, A = values.data, values.operator
    zero_mean = linalg.null_space(np.ones((1, data.electrodes)))
    a, b = (each @ zero_mean for each in (data.imposed, data.channels))
    a, b = (each.T @ each / np.sum(each**2) for each in (a, b))
    fractions, vectors = linalg.eigh(a, a + b + 1e-12 * np.eye(len(a)))
    basis, products = zero_mean @ vectors, np.outer(fractions, np.sum(vectors * (b @ vectors), 0))
    products = products + products.T
    inverse = np.divide(1, products, out=np.zeros_like(products), where=products > 1e-9)

    def preconditioned(r: Array) -> Array:
        R = transfer.from_pairs(r)
        np.fill_diagonal(R, 0)
        return transfer.pairs(basis @ (basis.T @ R @ basis * inverse) @ basis.T)

    M = LinearOperator((A.shape[1],) * 2, preconditioned, dtype=float)
    return y - A @ cg(A.T @ A, A.T @ y, rtol=1e-9, maxiter=500, M=M)[0]
