"""Variance components by maximum marginal likelihood (the evidence approximation).

For r ~ N(0, K) with K = Σ θ_k C_k, MacKay's update θ_k ← θ_k (αᵀ C_k α) / tr(K⁻¹ C_k), with
α = K⁻¹ r, raises the likelihood. The component "noise" has C = I.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from eitopt.arrays import Array
from eitopt.threads import threads_for

_SETTLED_SCORE = 0.2  # the change of the score below which the updates stop
_MAX_STEPS = 20

Limits = tuple[Any, Any, Any]
"""The least value of a variance, the one to start from, and the greatest."""


class Component:
    """A part θ F Fᵀ of the data's covariance, whose variance θ is estimated.

    Args:
        factor: F, (rows, q): how the data move with each of q independent unknowns.
        limits: Those of θ. By default it is fixed at 1.
        moved: (rows,) how far the unknowns' distance from their prior mean has moved the data.
    """

    def __init__(self, factor: Array, limits: Limits = (1, 1, 1), moved: Any = 0.0) -> None:
        self.factor, self.limits, self.moved = factor, limits, moved

    def within_limits(self, theta: Any) -> Any:
        """Clip θ to its limits, or give the value to start from if θ is None."""
        least, start, most = self.limits
        return np.clip(start if theta is None else theta, least, most)

    def restarted(self, theta: Any) -> Any:
        """Give a θ to start a new estimate from, which is large enough to grow quickly."""
        return np.maximum(self.within_limits(theta), 1e-3 * self.limits[1])

    def add_to(self, K: Array, theta: Any) -> None:
        """Add its covariance to the C-contiguous K."""
        linalg.blas.daxpy(self._covariance.ravel(), K.ravel(), a=theta)

    def moments(self, evidence: "Evidence") -> tuple[Any, Any]:
        """αᵀ C α and tr(K⁻¹ C), for C the derivative of its covariance by θ."""
        C, alpha = self._covariance, evidence.weighted_residual
        return alpha @ C @ alpha, np.vdot(evidence.precision, C)

    @cached_property
    def _covariance(self) -> Array:
        return self.factor @ self.factor.T


class BothParts(Component):
    """An error of real rows, which the real and the imaginary parts of complex ones have alike."""

    def __init__(self, real: Component) -> None:
        super().__init__(real.factor, real.limits)
        self._real = real

    def within_limits(self, theta: Any) -> Any:
        return self._real.within_limits(theta)

    def add_to(self, K: Array, theta: Any) -> None:
        half = len(K) // 2
        self._real.add_to(block := np.zeros((half, half)), theta)
        K[:half, :half] += block
        K[half:, half:] += block

    def moments(self, evidence: "Evidence") -> tuple[Any, Any]:
        P, alpha, half = evidence.precision, evidence.weighted_residual, len(evidence.root) // 2
        first, second = slice(half), slice(half, None)
        root = evidence.root[second, second]  # of the imaginary part, given the real one
        real, imaginary = (
            self._real.moments(
                replace(evidence, weighted_residual=alpha[at], precision=P[at, at], root=root)
            )
            for at in (first, second)
        )
        return real[0] + imaginary[0], real[1] + imaginary[1]


@dataclass(frozen=True, eq=False)
class Evidence:
    """The likeliest variances, and the data's distribution under them.

    Attributes:
        variances: θ, by the components' names.
        score: rᵀ K⁻¹ r + ln det K, which is -2 log likelihood but for the powers of 2π.
        precision: K⁻¹.
        weighted_residual: α.
        root: The lower Cholesky factor of K.
        components: By name.
    """

    variances: dict[str, Any]
    score: float
    precision: Array
    weighted_residual: Array
    root: Array
    components: Mapping[str, Component]

    def covariance(self, without: Collection[str]) -> Array:
        """K, less some of its components."""
        kept = {name: each for name, each in self.components.items() if name not in without}
        return covariance(len(self.precision), kept, self.variances)

    def mean(self, name: str) -> Array:
        """Give the posterior mean of the unknowns of one component."""
        return self.variances[name] * (self.weighted_residual @ self.components[name].factor)


def covariance(
    rows: int, components: Mapping[str, Component], variances: Mapping[str, Any]
) -> Array:
    """Give the covariance of the noise and of the `components`, with these `variances`."""
    K = variances.get("noise", 1.0) * np.eye(rows)
    for name, each in components.items():
        each.add_to(K, variances[name])
    return K


def estimate_variances(
    residual: Array,
    components: Mapping[str, Component],
    start: Mapping[str, Any],
    least_noise: float | None = None,
    leftover: tuple[float, float] = (0.0, 0),
) -> Evidence:
    """Estimate the variances of the `components` from the `residual`: data less model.

    Args:
        residual: (rows,) in units of the noise.
        components: By name.
        start: Any variances to start from.
        least_noise: If it is given, a factor on the noise's variance is estimated too.
        leftover: The χ² of the values that no row has, and how many those are.
    """
    residual = residual + sum(each.moved for each in components.values())
    theta = {name: each.within_limits(start.get(name)) for name, each in components.items()}
    (constant, redundant), noise, score = leftover, 1.0, np.inf
    with threads_for(len(residual) ** 3):
        for _ in range(_MAX_STEPS):
            evidence = evidence_at(residual, components, {**theta, "noise": noise}, leftover)
            before, score = score, evidence.score
            alpha, precision = evidence.weighted_residual, evidence.precision
            step_cost = max(1, len(alpha) / 500) ** 3  # a dearer step must gain more
            if abs(before - score) < _SETTLED_SCORE * step_cost:
                break
            for name, each in components.items():
                observed, expected = each.moments(evidence)
                factor = np.maximum(observed, 0) / np.maximum(expected, 1e-300)
                theta[name] = each.within_limits(theta[name] * np.clip(factor, 1e-2, 1e4))
            if least_noise is not None:
                observed = noise**2 * alpha @ alpha + constant
                noise = max(observed / (noise * np.trace(precision) + redundant), least_noise)
    return evidence


def evidence_at(
    residual: Array,
    components: Mapping[str, Component],
    variances: dict[str, Any],
    leftover: tuple[float, float],
) -> Evidence:
    """Work out the evidence for given `variances`. The rest is as in `estimate_variances`."""
    (constant, redundant), noise = leftover, variances["noise"]
    precision, root = _inverted(covariance(len(residual), components, variances))
    alpha, log_det = precision @ residual, 2 * np.log(root.diagonal()).sum()
    score = float(residual @ alpha + log_det + constant / noise + redundant * np.log(noise))
    return Evidence(variances, score, precision, alpha, root, components)


def _inverted(K: Array) -> tuple[Array, Array]:
    """Give K⁻¹ and the Cholesky factor of K. A tiny shift of its diagonal absorbs round-off."""
    K[np.diag_indices_from(K)] += 1e-14 * K.trace()
    root, failed = linalg.lapack.dpotrf(K.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    lower = linalg.lapack.dpotri(root, lower=True)[0]
    precision = np.add(lower, lower.T, order="C")
    precision[np.diag_indices_from(K)] /= 2
    return precision, root
