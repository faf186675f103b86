"""The sizes of several sources of variation, from the one residual that they add up to.

For r ~ N(0, K) with K = Σ θ_k C_k, MacKay's update θ_k ← θ_k (αᵀ C_k α) / tr(K⁻¹ C_k), with
α = K⁻¹ r, climbs the likelihood. The source "noise" has C = I.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import linalg

from eitopt.arrays import Array
from eitopt.imaging.calibration.uncertainties import Uncertainty
from eitopt.measurements.transfer import System

_SETTLED = 0.2  # of the score
_MAX_STEPS = 20


@dataclass(frozen=True, eq=False)
class Evidence:
    """The most likely variances.

    Attributes:
        variances: θ.
        score: -2 log likelihood, up to a constant.
        precision: K⁻¹.
        pull: α.
        terms: Each source's part of K.
    """

    variances: dict[str, Any]
    score: float
    precision: Array
    pull: Array
    terms: dict[str, Array]

    def covariance(self, without: str) -> Array:
        """K, less one source."""
        return reduce(np.add, (term for name, term in self.terms.items() if name != without))


def weigh(
    system: System,
    h: Array,
    sources: Mapping[str, Uncertainty],
    start: Mapping[str, Any],
    least_noise: float | None = None,
) -> Evidence:
    """Estimate the sources' variances from what the pairs `h` leave of the data.

    With `least_noise`, a factor on the noise's variance is estimated too.
    """
    residual = system.t - system.T @ (h - sum(each.moved for each in sources.values()))
    theta = {name: each.within_range(start.get(name)) for name, each in sources.items()}
    noise, spare, best = 1.0, system.freedom - len(residual), None
    for _ in range(_MAX_STEPS):
        terms = {name: each.whitened(system, theta[name]) for name, each in sources.items()}
        terms["noise"] = noise * np.eye(len(residual))
        precision, log_determinant = _inverse(reduce(np.add, terms.values()))
        alpha = precision @ residual
        score = residual @ alpha + log_determinant + system.constant / noise + spare * np.log(noise)
        change = abs(best.score - score) if best else np.inf
        best = Evidence({**theta, "noise": noise}, float(score), precision, alpha, terms)
        if change < _SETTLED * max(1, len(residual) / 500) ** 3:  # a step costs that cube
            break
        for name, each in sources.items():
            seen, expected = each.moments(system, alpha, precision)
            factor = np.maximum(seen, 0) / np.maximum(expected, 1e-300)
            theta[name] = each.within_range(theta[name] * np.clip(factor, 1e-2, 1e4))
        if least_noise is not None:
            seen = noise**2 * alpha @ alpha + system.constant
            noise = max(seen / (noise * np.trace(precision) + spare), least_noise)
    assert best is not None
    return best


def _inverse(K: Array) -> tuple[Array, float]:
    """K⁻¹ and log det K. Round-off in a K of vast range is made up for on its diagonal."""
    K[np.diag_indices_from(K)] += 1e-14 * K.trace()
    root = linalg.cholesky(K, lower=True, check_finite=False)
    lower = linalg.lapack.dpotri(root, lower=True)[0]
    return lower + np.tril(lower, -1).T, 2 * float(np.log(root.diagonal()).sum())
