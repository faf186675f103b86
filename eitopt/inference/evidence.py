"""Variance components by maximum marginal likelihood (the evidence approximation).

For r ~ N(0, K) with K = Σ θ_k C_k, MacKay's update θ_k ← θ_k (αᵀ C_k α) / tr(K⁻¹ C_k), with
α = K⁻¹ r, raises the likelihood. The component "noise" has C = I.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import linalg

from eitopt.arrays import Array
from eitopt.inference.components import Component
from eitopt.measurements.gains import GainSystem

_SETTLED = 0.2  # of the score
_MAX_STEPS = 20


@dataclass(frozen=True, eq=False)
class Evidence:
    """The most likely variances.

    Attributes:
        variances: θ.
        score: -2 log likelihood, up to a constant.
        precision: K⁻¹.
        weighted_residual: α.
        terms: Each component's part of K.
    """

    variances: dict[str, Any]
    score: float
    precision: Array
    weighted_residual: Array
    terms: dict[str, Array]

    def covariance(self, without: Collection[str]) -> Array:
        """K, less some components."""
        return reduce(np.add, (term for name, term in self.terms.items() if name not in without))


def estimate_variances(
    system: GainSystem,
    h: Array,
    components: Mapping[str, Component],
    start: Mapping[str, Any],
    least_noise: float | None = None,
    residual: Array | None = None,
) -> Evidence:
    """Estimate the components' variances from the data's residual at the pairs `h`.

    With `least_noise`, a factor on the noise's variance is estimated too. A `residual` that is
    given, in the system's rows, stands for the data's.
    """
    if residual is None:
        residual = system.t - system.T @ (h - sum(each.moved for each in components.values()))
    theta = {name: each.within_range(start.get(name)) for name, each in components.items()}
    noise, redundant, best = 1.0, system.freedom - len(residual), None
    for _ in range(_MAX_STEPS):
        terms = {name: each.whitened(system, theta[name]) for name, each in components.items()}
        terms["noise"] = noise * np.eye(len(residual))
        precision, log_determinant = _inverse(reduce(np.add, terms.values()))
        alpha = precision @ residual
        score = (
            residual @ alpha + log_determinant + system.constant / noise + redundant * np.log(noise)
        )
        change = abs(best.score - score) if best else np.inf
        best = Evidence({**theta, "noise": noise}, float(score), precision, alpha, terms)
        if change < _SETTLED * max(1, len(residual) / 500) ** 3:  # a step costs that cube
            break
        for name, each in components.items():
            observed, expected = each.moments(system, alpha, precision)
            factor = np.maximum(observed, 0) / np.maximum(expected, 1e-300)
            theta[name] = each.within_range(theta[name] * np.clip(factor, 1e-2, 1e4))
        if least_noise is not None:
            observed = noise**2 * alpha @ alpha + system.constant
            noise = max(observed / (noise * np.trace(precision) + redundant), least_noise)
    assert best is not None
    return best


def _inverse(K: Array) -> tuple[Array, float]:
    """K⁻¹ and log det K. Round-off in a K of vast range is made up for on its diagonal."""
    K[np.diag_indices_from(K)] += 1e-14 * K.trace()
    root = linalg.cholesky(K, lower=True, check_finite=False)
    lower = linalg.lapack.dpotri(root, lower=True)[0]
    return lower + np.tril(lower, -1).T, 2 * float(np.log(root.diagonal()).sum())
