"""The noise of each value, and the values that are wrong.

Every value is compared with what all the others say it should be. They speak through reciprocity
and superposition, and through the little that any image could change.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from eitopt.arrays import Array
from eitopt.imaging.calibration.evidence import Evidence, weigh
from eitopt.imaging.calibration.uncertainties import Uncertainty
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements
from eitopt.problems.problem import ASSUMED_NOISE

FLOOR = 5e-6
"""Of the data's RMS: the least noise that is assumed."""

_OUTLIER = 5.0  # standard deviations
_MEDIAN_DEVIATION = 0.6745  # of a standard Gaussian
_MAX_ROUNDS = 8
_SHAPED = 8.0  # the gain in -2 log likelihood for which the noise is not taken to be uniform


@dataclass(frozen=True, eq=False)
class Screening:
    """What the data say about themselves.

    Attributes:
        noise: (p, k) standard deviations.
        scatter: The noise that the values' agreement with each other suggests.
        outliers: (p, k) how far each wrong value is off, and zero for the others.
        variances: Of the sources.
        change: The part of h that an image would change.
        estimated: Whether `noise` is other than the one that the data came with.
    """

    noise: Array
    scatter: float
    outliers: Array
    variances: dict[str, Any]
    change: Array
    estimated: bool


def screen(
    data: Measurements, predicted: Array, h: Array, sources: Mapping[str, Uncertainty]
) -> Screening:
    """Screen data about a uniform body, which has the values `predicted` and the pairs `h`."""
    present, size = np.isfinite(data.measured), transfer.level(data, predicted)
    change = transfer.without_ground(data, data.measured - predicted, 1.0 * present)[present]
    given = None if data.noise is None else np.maximum(data.noise[present], FLOOR * size) ** 2
    variance = np.full(len(change), (ASSUMED_NOISE * size) ** 2) if given is None else given
    errors = np.where(np.abs(change) > 3 * (np.abs(predicted[present]) + size), change, 0)
    theta: dict[str, Any] = {}

    for _ in range(_MAX_ROUNDS):
        weights = np.zeros(present.shape)
        weights[present] = (variance + errors**2) ** -0.5  # an outlier is all but ignored
        system = transfer.System(data, weights)
        floor = (FLOOR * size) ** 2 / np.median(variance)
        evidence = weigh(system, h, sources, theta, least_noise=min(floor, 1))
        theta, scale = evidence.variances, evidence.variances["noise"]
        surprise, spare = _left_out(system, evidence)
        surprise /= weights[present]
        expected = scale * (variance + (variance + errors**2) * (1 / spare - 1))
        wrong = _are_outliers(surprise / np.sqrt(expected), np.sqrt(floor / scale))

        # Each square estimates its value's variance, with a say that is that of its residual.
        squares, say = surprise**2 * spare, spare * ~wrong * (errors == 0)
        estimated = given is None or _exceed(squares / given, say)
        # Errors may grow with a value, and with its change as the other values tell it.
        shapes = np.array([np.ones(len(wrong)), predicted[present], change - surprise]) ** 2
        renewed = _variances(squares, say, shapes, present) if estimated else 0
        renewed = np.maximum(renewed, (FLOOR * size) ** 2 if given is None else given)
        settled = np.sum(wrong != (errors != 0)) <= 0.002 * len(wrong)
        settled &= np.abs(np.log(renewed / variance)).mean() < 0.2
        variance, errors = renewed, np.where(wrong, surprise, 0)
        if settled:
            break

    noise, outliers = np.ones(present.shape), np.zeros(present.shape)
    noise[present], outliers[present] = np.sqrt(variance), errors
    imaged = sources["image"].covariance(theta["image"]) @ (evidence.pull @ system.T)
    scatter = float(np.sqrt(say @ squares / max(say.sum(), 1e-9)))
    variances = {name: theta[name] for name in sources}
    return Screening(noise, scatter, outliers, variances, imaged, estimated)


def _are_outliers(z: Array, least_spread: float) -> Array:
    """Which standardized surprises lie far outside the spread that their median suggests."""
    spread = max(np.median(np.abs(z)) / _MEDIAN_DEVIATION, least_spread, 0.02)
    return np.abs(z) > _OUTLIER * spread


def _exceed(ratios: Array, say: Array) -> bool:
    """Whether the weighted mean of χ² ratios is four standard deviations above 1."""
    freedom = max(say.sum(), 1e-9)
    return bool(say @ ratios / freedom > 1 + 4 * np.sqrt(2 / freedom))


def _left_out(system: transfer.System, evidence: Evidence) -> tuple[Array, Array]:
    """Each weighted value less what the others predict, and one less its leverage."""
    Q, scale = system.orthonormal(), evidence.variances["noise"]
    residuals = system.y - Q @ (system.t - scale * evidence.pull)
    leverage = np.einsum("ij,ij->i", Q - scale * Q @ evidence.precision, Q) + system.ground_leverage
    spare = np.clip(1 - leverage, 1e-6, 1)
    return residuals / spare, spare


def _variances(squares: Array, say: Array, shapes: Array, present: Array) -> Array:
    """A uniform part and parts in proportion to `shapes`, times a factor by channel and pattern."""
    say = say + 1e-12
    uniform = max(say @ squares / say.sum(), 1e-300)
    shapes = shapes / np.maximum(shapes.mean(axis=1, keepdims=True), 1e-300)
    squares, parts = squares / uniform, np.full(len(shapes), 1 / len(shapes))
    for _ in range(40):
        variance = parts @ shapes + 1e-3
        parts *= shapes @ (say * squares / variance**2) / (shapes @ (say / variance) + 1e-300)
    if say @ (1 - squares / variance - np.log(variance)) < _SHAPED:
        variance = np.ones(len(squares))
    for group in np.nonzero(present)[::-1]:
        count, total = np.bincount(group, say), np.bincount(group, say * squares / variance)
        # The factors are shrunk by as much of their scatter as chance explains.
        groups = np.count_nonzero(count)
        chance = np.sum((total - count) ** 2 / np.maximum(2 * count, 1e-9)) / groups
        if chance > 1 + 3 * np.sqrt(2 / groups):
            prior = max(count[count > 0].mean() / (chance - 1), 3)
            variance = variance * ((total + prior) / (count + prior))[group]
    return uniform * variance
