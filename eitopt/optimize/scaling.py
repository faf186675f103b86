"""Units in which a cost and its Hessian start near 1, whatever the problem's own are."""

import numpy as np

from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.optimize.composition import Composition

_PROBE = 1e-4  # of a block's scale: the step of a secant


def natural_units(composition: Composition) -> tuple[float, Array]:
    """Choose units for the cost and for x: the maps' scales, with one factor for each block."""
    x, scale = composition.stacked("start"), composition.stacked("scale")
    if not np.isfinite(cost := composition.cost(x)):
        blamed = "regularizer" if np.isfinite(composition.problem_cost(x)) else "problem"
        raise EitError(f"the {blamed}'s cost is not finite at the start")
    unit = max(abs(cost), composition.problem.variance or 0.0)
    if composition.is_least_squares(x):
        unit, hessians = max(unit, 1e-300), _by_trace(composition, x, scale)
    else:
        slopes, hessians = _by_secant(composition, x, scale)
        # A cost may be zero at the start, and a linear one has no Hessian: then steps are of 1.
        unit = unit or max(*slopes, *hessians) or 1.0
        hessians = [max(pair) for pair in zip(slopes, hessians, strict=True)]
        unit = max(unit, *(s * s / h for s, h in zip(slopes, hessians, strict=True) if h), 0)
    for block, hessian in zip(composition.blocks.values(), hessians, strict=True):
        if hessian > 0:
            scale[block] *= (hessian / unit) ** -0.5
    return unit, scale


def _by_trace(composition: Composition, x: Array, scale: Array) -> list[float]:
    """Estimate each block's trace of JᵀJ over its rank, by Hutchinson's |Jᵀ v|² with v = ±1."""
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (4, len(composition.residuals(x))))
    squares = np.mean([(composition.adjoint(x, v) * scale) ** 2 for v in probes], axis=0)
    squares += composition.block_precision * scale**2
    return [
        squares[block].sum() / (composition.maps[name].rank or len(scale[block]))
        for name, block in composition.blocks.items()
    ]


def _by_secant(composition: Composition, x: Array, scale: Array) -> tuple[list[float], list[float]]:
    """Give each block's slope, and its Hessian along that slope from a difference of gradients."""
    gradient, slopes, hessians = composition.gradient(x) * scale, [], []
    lower, upper = composition.stacked("lower"), composition.stacked("upper")
    for block in composition.blocks.values():
        slopes.append(float(np.linalg.norm(gradient[block])))
        step = np.zeros(len(x))
        step[block] = -gradient[block] if slopes[-1] else 1.0
        moved = np.clip(x + _PROBE * scale * step / np.linalg.norm(step), lower, upper)
        change = (composition.gradient(moved) * scale - gradient)[block]
        length = np.linalg.norm((moved - x) / scale)
        hessians.append(float(np.linalg.norm(change) / length) if length else 0.0)
    return slopes, hessians
