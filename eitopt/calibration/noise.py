"""The noise of each value, and the values that are wrong.

The method is leave-one-out cross-validation in a linear Gaussian model: each value is predicted
from all others, through reciprocity, superposition, and the little that any image could change.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eitopt.arrays import Array, robust_deviation
from eitopt.calibration.model_errors import gain_moments
from eitopt.inference.evidence import Component, Evidence, estimate_variances
from eitopt.measurements import transfer
from eitopt.measurements.measurements import ASSUMED_NOISE, Measurements
from eitopt.measurements.reciprocity import contradiction
from eitopt.measurements.system import Span, System, Values
from eitopt.operators import without
from eitopt.threads import threads_for

FLOOR = 5e-6
"""Of the data's RMS: the least noise that is assumed."""

_OUTLIER_Z = 5.0  # standard deviations
_MAX_ROUNDS = 8
_BLOCK = 2048  # values
_WILD_GAIN = 0.25  # a channel that is further off is broken, and its values are outliers
# The noise counts as uneven if that lowers -2 log likelihood by this much.
_UNEVEN_NOISE_SCORE = 8.0
_REFUTING_FACTOR = 2.0  # by which a wrong correction raises the error of reciprocity


@dataclass(frozen=True, eq=False)
class Screening:
    """The noise and the outliers of one frame.

    Attributes:
        noise: (p, k) standard deviations.
        scatter: The noise that the values' agreement with each other suggests.
        outliers: (p, k) how far each wrong value is off, and zero for the others.
        system: The values as they were last weighted.
        evidence: The variances of the covariance components.
        estimated: Whether `noise` is other than the one that the data came with.
        gains: The posterior mean of each gain of a `System`, less 1.
        gain_errors: Its standard deviation.
    """

    noise: Array
    scatter: float
    outliers: Array
    system: System
    evidence: Evidence
    estimated: bool
    gains: Array
    gain_errors: Array


def screen(
    data: Measurements,
    predicted: Array,
    h: Array,
    components_of: Callable[[System], Mapping[str, Component]],
    span: Span,
) -> Screening:
    """Screen data about a uniform body, which has the values `predicted` and the pairs `h`."""
    present, size = np.isfinite(data.measured), transfer.level(data, predicted)
    change = transfer.without_ground(data, data.measured - predicted, 1.0 * present)[present]
    given = None if data.noise is None else np.maximum(data.noise[present], FLOOR * size) ** 2
    variance = given
    if variance is None:
        first = _unexplained(change, span.changes[:, present]) or ASSUMED_NOISE * size
        variance = np.full(len(change), max(first, FLOOR * size) ** 2)
    errors = np.where(np.abs(change) > 3 * (np.abs(predicted[present]) + size), change, 0)
    theta: dict[str, Any] = {}

    system: Any
    evidence: Any
    components: Any
    for more in reversed(range(_MAX_ROUNDS)):
        weights = np.zeros(present.shape)
        weights[present] = (variance + errors**2) ** -0.5  # an outlier is all but ignored
        system = System(Values(data, weights), span, gains=True)
        floor = (FLOOR * size) ** 2 / np.median(variance)
        components = components_of(system)
        for _ in range(_MAX_ROUNDS):
            evidence = evidence_of(system, h, components, theta, min(floor, 1))
            # A gain near 100 % would wipe out a bad channel and its good reciprocal alike.
            if not (wild := np.abs(_gains(system, evidence)[0]) > _WILD_GAIN).any():
                break
            system.gains[:, wild] = 0
        theta, scale = evidence.variances, evidence.variances["noise"]
        left_out, freedom = _left_out(system, evidence)
        left_out /= weights[present]
        expected = scale * (variance + (variance + errors**2) * (1 / freedom - 1))
        wrong = _are_outliers(left_out / np.sqrt(expected), np.sqrt(floor / scale))
        # An outlier counts as sound again only if the other values predict it.
        bar = np.maximum(np.abs(errors) / 2, _OUTLIER_Z * np.sqrt(scale * variance))
        wrong |= (errors != 0) & (np.abs(left_out) > bar)

        # Each square estimates its value's variance, with the weight 1 - leverage.
        squares, weight = left_out**2 * freedom, freedom * ~wrong * (errors == 0)
        estimated = given is None or _exceed(squares / given, weight)
        # Errors may grow with a value, and with its change as the other values tell it.
        shapes = np.array([np.ones(len(wrong)), predicted[present], change - left_out]) ** 2
        renewed = _variances(squares, weight, shapes, present) if estimated else 0
        renewed = np.maximum(renewed, (FLOOR * size) ** 2 if given is None else given)
        settled = np.sum(wrong != (errors != 0)) <= 0.002 * len(wrong)
        settled &= np.abs(np.log(renewed / variance)).mean() < 0.2
        variance, errors = renewed, np.where(wrong, left_out, 0)
        if settled or not more:
            break
        system = evidence = components = None  # or the next round would take twice the memory

    noise, outliers = np.ones(present.shape), np.zeros(present.shape)
    noise[present], outliers[present] = np.sqrt(variance), errors
    scatter = float(np.sqrt(weight @ squares / max(weight.sum(), 1e-9)))
    return Screening(
        noise, scatter, outliers, system, evidence, estimated, *_gains(system, evidence)
    )


def reconsidered(found: Screening, h: Array, more: Mapping[str, Component]) -> Screening:
    """Estimate the gains and the variances again, with `more` components and the same noise."""
    theta, components = found.evidence.variances, {**found.evidence.components, **more}
    evidence = evidence_of(found.system, h, components, theta, theta["noise"])
    gains, errors = _gains(found.system, evidence)
    return replace(found, evidence=evidence, gains=gains, gain_errors=errors)


def gains_are_refuted(found: Screening, h: Array) -> bool:
    """Tell whether the values would contradict each other far more without the estimated gains.

    A true gain breaks reciprocity, unless another one matches it. Where the model's error is far
    above the noise, a gain can instead stand in for a part of that error.
    """
    values = found.system.values
    before, after = (
        np.linalg.norm(contradiction(values, error)[0])
        for error in (0.0, values.gain_columns(h) @ found.gains)
    )
    return bool(after > _REFUTING_FACTOR * before + FLOOR * np.linalg.norm(values.y))


def evidence_of(
    system: System,
    h: Array,
    components: Mapping[str, Component],
    start: Mapping[str, Any],
    least_noise: float,
) -> Evidence:
    """Estimate the noise's level and the `components`' variances from what h leaves of a system."""
    leftover = system.constant, system.freedom - len(system.t)
    return estimate_variances(system.t - system.T @ h, components, start, least_noise, leftover)


def _unexplained(change: Array, basis: Array) -> float | None:
    """Give the deviation of the part of a `change` outside the orthonormal rows of a `basis`.

    That is a first guess of the noise. There is none if too few values are redundant.
    """
    if (redundant := len(change) - len(basis)) < len(change) / 3:
        return None
    left = without(basis.T, change.astype(basis.dtype))
    return float(np.linalg.norm(left) / np.sqrt(redundant))


def _gains(system: System, evidence: Evidence) -> tuple[Array, Array]:
    """Give the gains' posterior means and standard deviations."""
    theta, alpha = evidence.variances, evidence.weighted_residual
    prior = theta["channels"] + theta["faulty_channels"]
    marginal = prior * np.abs(1 - prior * gain_moments(system.gains, evidence)[1])
    # Reciprocity shows that a channel or its pattern is off, even where it cannot say which.
    by_reciprocity = np.sum(system.gains[system.rank :] ** 2, axis=0) / theta["noise"]
    return prior * (alpha @ system.gains), np.minimum(
        marginal, 1 / (by_reciprocity + 1e-300)
    ) ** 0.5


def _are_outliers(z: Array, least_deviation: float) -> Array:
    """Mark the z-scores that lie far outside the robust standard deviation of all."""
    deviation = max(robust_deviation(z), least_deviation, 0.02)
    return np.abs(z) > _OUTLIER_Z * deviation


def _exceed(ratios: Array, weight: Array) -> bool:
    """Tell whether the weighted mean of χ² ratios is four standard deviations above 1."""
    total = max(weight.sum(), 1e-9)
    return bool(weight @ ratios / total > 1 + 4 * np.sqrt(2 / total))


def _left_out(system: System, evidence: Evidence) -> tuple[Array, Array]:
    """Give each weighted value's leave-one-out residual, and one less its leverage."""
    Q, scale = system.orthonormal, evidence.variances["noise"]
    residuals = system.leftover + Q @ (scale * evidence.weighted_residual)
    explained, leverage = (
        np.eye(Q.shape[1]) - scale * evidence.precision,
        system.values.ground_leverage.copy(),
    )
    with threads_for(Q.size * Q.shape[1]):
        for start in range(0, len(Q), _BLOCK):
            rows = Q[start : start + _BLOCK]
            leverage[start : start + _BLOCK] += np.einsum("ij,ij->i", rows @ explained, rows)
    freedom = np.clip(1 - leverage, 1e-6, 1)
    return residuals / freedom, freedom


def _variances(squares: Array, weight: Array, shapes: Array, present: Array) -> Array:
    """Model the noise's variance as a constant plus parts in proportion to the `shapes`.

    Each channel and each pattern may have its own factor on that.
    """
    weight = weight + 1e-12
    uniform = max(weight @ squares / weight.sum(), 1e-300)
    shapes = shapes / np.maximum(shapes.mean(axis=1, keepdims=True), 1e-300)
    squares, parts = squares / uniform, np.full(len(shapes), 1 / len(shapes))
    for _ in range(40):
        variance = parts @ shapes + 1e-3
        parts *= shapes @ (weight * squares / variance**2) / (shapes @ (weight / variance) + 1e-300)
    if weight @ (1 - squares / variance - np.log(variance)) < _UNEVEN_NOISE_SCORE:
        variance = np.ones(len(squares))
    for group in np.nonzero(present)[::-1]:
        count, total = np.bincount(group, weight), np.bincount(group, weight * squares / variance)
        # Empirical Bayes: the factors shrink by as much of their scatter as chance explains.
        groups = np.count_nonzero(count)
        chance = np.sum((total - count) ** 2 / np.maximum(2 * count, 1e-9)) / groups
        if chance > 1 + 3 * np.sqrt(2 / groups):
            prior = max(count[count > 0].mean() / (chance - 1), 3)
            variance = variance * ((total + prior) / (count + prior))[group]
    return uniform * variance
