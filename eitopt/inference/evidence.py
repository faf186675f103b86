"""Variance components by maximum marginal likelihood (the evidence approximation).

For r ~ N(0, K) with K = Σ θ_k C_k, MacKay's update θ_k ← θ_k (αᵀ C_k α) / tr(K⁻¹ C_k), with
α = K⁻¹ r, raises the likelihood. The component "noise" has C = I.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from eitopt.arrays import Array
from eitopt.inference.components import Component, Fit
from eitopt.measurements.system import System
from eitopt.threads import threads_for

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
        system: Whose rows those are.
        components: By name.
    """

    variances: dict[str, Any]
    score: float
    precision: Array
    weighted_residual: Array
    system: System
    components: Mapping[str, Component]

    def covariance(self, without: Collection[str]) -> Array:
        """K, less some components."""
        kept = {name: each for name, each in self.components.items() if name not in without}
        return covariance(self.system, kept, self.variances, self.variances["noise"])


def covariance(
    system: System, components: Mapping[str, Component], variances: Mapping[str, Any], noise: float
) -> Array:
    """Of the system's rows: that of the components with these variances, and of the noise."""
    K = noise * np.eye(len(system.t))
    for name, each in components.items():
        each.add_to(K, system, variances[name])
    return K


def estimate_variances(
    system: System,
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
        residual = system.t - system.T @ h + sum(each.moved(system) for each in components.values())
    theta = {name: each.within_range(start.get(name)) for name, each in components.items()}
    noise, redundant, best = 1.0, system.freedom - len(residual), None
    with threads_for(len(residual) ** 3):
        for _ in range(_MAX_STEPS):
            fit = _fitted(covariance(system, components, theta, noise), residual)
            score = residual @ fit.alpha + 2 * np.log(fit.root.diagonal()).sum()
            score += system.constant / noise + redundant * np.log(noise)
            change = abs(best.score - score) if best else np.inf
            variances = {**theta, "noise": noise}
            best = Evidence(variances, float(score), fit.precision, fit.alpha, system, components)
            if change < _SETTLED * max(1, len(residual) / 500) ** 3:  # a step costs that cube
                break
            for name, each in components.items():
                observed, expected = each.moments(system, fit)
                factor = np.maximum(observed, 0) / np.maximum(expected, 1e-300)
                theta[name] = each.within_range(theta[name] * np.clip(factor, 1e-2, 1e4))
            if least_noise is not None:
                observed = noise**2 * fit.alpha @ fit.alpha + system.constant
                noise = max(observed / (noise * np.trace(fit.precision) + redundant), least_noise)
    assert best is not None
    return best


def _fitted(K: Array, residual: Array) -> Fit:
    """Round-off in a K of vast range is made up for on its diagonal."""
    K[np.diag_indices_from(K)] += 1e-14 * K.trace()
    root, failed = linalg.lapack.dpotrf(K.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    lower = linalg.lapack.dpotri(root, lower=True)[0]
    precision = np.add(lower, lower.T, order="C")
    precision[np.diag_indices_from(K)] /= 2
    return Fit(precision @ residual, precision, root)
