"""The sizes of several sources of variation, from the one residual that they add up to.

For r ~ N(0, K) with K = Σ θ_k C_k, MacKay's update θ_k ← θ_k (αᵀ C_k α) / tr(K⁻¹ C_k), with
α = K⁻¹ r, climbs the likelihood. The source "noise" has C = I.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from eitopt.arrays import Array

_SETTLED = 0.1  # of the score
_MAX_STEPS = 25


@dataclass(frozen=True, eq=False)
class Evidence:
    """The most likely variances.

    Attributes:
        variances: θ.
        score: -2 log likelihood, up to a constant.
        precision: K⁻¹.
        pull: α.
    """

    variances: dict[str, float]
    score: float
    precision: Array
    pull: Array


def weigh(
    residual: Array,
    covariances: Mapping[str, Array],
    start: Mapping[str, float],
    ranges: Mapping[str, tuple[float, float]],
    unexplained: tuple[float, int] = (0.0, 0),
) -> Evidence:
    """Estimate the variances that have `ranges`; the others stay at their `start`, or at 1.

    `unexplained` is the sum of squares and the number of further values that hold noise alone.
    """
    theta = {name: start.get(name, 1.0) for name in ["noise", *covariances]}
    free: Collection[str] = [name for name in theta if name in ranges]
    theta |= {name: float(np.clip(theta[name], *ranges[name])) for name in free}
    best = None
    for _ in range(_MAX_STEPS):
        K = sum(theta[name] * C for name, C in covariances.items())
        precision, log_determinant = _inverse(K + theta["noise"] * np.eye(len(residual)))
        alpha = precision @ residual
        score = residual @ alpha + log_determinant
        score += unexplained[0] / theta["noise"] + unexplained[1] * np.log(theta["noise"])
        gain = best.score - score if best else np.inf
        if gain > 0:
            best = Evidence(dict(theta), float(score), precision, alpha)
        if abs(gain) < _SETTLED or not free:
            break
        for name in free:
            if name == "noise":
                seen = alpha @ alpha + unexplained[0] / theta[name] ** 2
                expected = np.trace(precision) + unexplained[1] / theta[name]
            else:
                seen, expected = (
                    alpha @ covariances[name] @ alpha,
                    np.vdot(precision, covariances[name]),
                )
            factor = (max(seen, 0) / expected if expected > 0 else 1) ** (1 if gain > 0 else 0.5)
            theta[name] = float(np.clip(theta[name] * max(factor, 1e-2), *ranges[name]))
    assert best is not None
    return best


def _inverse(K: Array) -> tuple[Array, float]:
    """K⁻¹ and log det K. Round-off in a K of vast range is made up for on its diagonal."""
    K[np.diag_indices_from(K)] += 1e-14 * K.trace()
    root = linalg.cholesky(K, lower=True, check_finite=False)
    lower = linalg.lapack.dpotri(root, lower=True)[0]
    return lower + np.tril(lower, -1).T, 2 * float(np.log(root.diagonal()).sum())
