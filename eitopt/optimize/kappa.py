"""The paper's κ-test of a gradient."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, Operator, finite, real
from eitopt.errors import EitError
from eitopt.operators import dense
from eitopt.optimize.composition import Composition
from eitopt.problems.problem import Problem
from eitopt.threads import one_thread


@dataclass(frozen=True, eq=False, repr=False)
class KappaTest:
    """The outcome of a κ-test. κ is a difference quotient over the gradient, and should be 1.

    Attributes:
        steps: (s,) ε.
        kappa: (s,) from forward differences, as in the paper. |κ - 1| falls with ε to round-off.
        central: (s,) from central differences, whose error falls with ε².
    """

    steps: Array
    kappa: Array
    central: Array

    def __repr__(self) -> str:
        return f"KappaTest(error {self.error:.1e}; an exact gradient has under 1e-6)"

    @property
    def error(self) -> float:
        """The least |κ - 1| of the central differences, over two neighbouring steps."""
        errors = np.nan_to_num(np.abs(self.central - 1), nan=np.inf)
        return float(np.maximum(errors[1:], errors[:-1]).min() if len(errors) > 1 else errors[0])


@one_thread()
def kappa_test(
    problem: Problem,
    parameterization: Any = "p0",
    *,
    regularizer: Any = None,
    initial: Any = None,
    unknown: str | None = None,
    direction: ArrayLike | None = None,
    steps: ArrayLike | None = None,
    seed: int = 0,
) -> KappaTest:
    """Compare the gradient of a composed cost with its differences. `.error` should be below 1e-6.

    Args:
        problem: As in `solve`.
        parameterization: As in `solve`.
        regularizer: As in `solve`.
        initial: As in `solve`. The test is made at a random point near it.
        unknown: One of the problem's, such as "conductivity" or "voltages", to move that alone.
        direction: With `unknown`: of its parameters, such as the (m,) log Z; or of the unknown
            itself where it has more entries, as the (m,) voltages do. By default it is random.
        steps: ε. By default 0.1 to 1e-12.
        seed: Of the point and the direction.
    """
    composition = Composition(problem, parameterization, regularizer, initial)
    if unknown not in (*composition.blocks, None) or (unknown is None and direction is not None):
        raise EitError(f"unknown must be one of {', '.join(composition.blocks)}, not {unknown!r}")
    rng = np.random.default_rng(seed)
    start, scale, lower, upper = map(composition.stacked, ("start", "scale", "lower", "upper"))
    for block in composition.blocks.values():
        scale[block] /= np.sqrt(len(scale[block]))
    # Away from the start, where a uniform body or a vanishing penalty could hide a fault.
    margin = np.minimum(0.02 * scale, (upper - lower) / 4)
    x = np.clip(start + 0.05 * scale * rng.normal(size=len(start)), lower + margin, upper - margin)
    gradient = composition.gradient(x)
    # Mostly uphill, so that the slope is not small by chance.
    move = scale * (np.where(gradient < 0, -1, 1) + rng.normal(size=len(x)))
    if unknown:
        block, chosen = composition.blocks[unknown], np.zeros(len(x))
        chosen[block] = move[block]
        if direction is not None:
            chosen[block] = _of_parameters(direction, composition.derivative(unknown, x))
        move = chosen
    epsilons = 10.0 ** -np.arange(1, 13) if steps is None else np.ravel(real(steps, "steps"))

    def cost(step: float) -> float:
        point = x + step * move
        return composition.cost(point) if ((lower <= point) & (point <= upper)).all() else np.nan

    here, ahead, behind = cost(0), *(np.array([cost(s * e) for e in epsilons]) for s in (1, -1))
    with np.errstate(divide="ignore", invalid="ignore"):
        predicted = epsilons * (gradient @ move)
        return KappaTest(epsilons, (ahead - here) / predicted, (ahead - behind) / 2 / predicted)


def _of_parameters(direction: ArrayLike, derivative: Operator) -> Array:
    """`direction` itself, or the least-squares step that moves the unknown along it."""
    entries, parameters = derivative.shape
    if entries > parameters and np.shape(direction) == (entries,):
        return np.linalg.lstsq(dense(derivative), finite(direction, "direction", (entries,)))[0]
    return finite(direction, "direction", (parameters,))
