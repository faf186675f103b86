"""Images under total variation, whose weight and errors are estimated on the way."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eitopt.arrays import Array
from eitopt.imaging.steps import Run, gauss_newton
from eitopt.inference.calibration import Calibration, lifted
from eitopt.inference.levels import resampled
from eitopt.optimize import parts
from eitopt.optimize.regularizer import Regularizer
from eitopt.optimize.result import Result

_FIRST_WEIGHT = 20.0  # only a start: the marginal likelihood replaces it after the first fit
_ITERATIONS = 4, 5  # before each new estimate
_UNSETTLED, _MOST_MORE = 3, 2  # the χ² per value past which there are further rounds
_SMOOTHING = 0.03  # ε of the total variation, which keeps its Hessian finite where it is flat


@dataclass(frozen=True, eq=False)
class Image:
    """A fit of log σ on the cells.

    Attributes:
        calibration: With the errors that it needs in order to explain the data.
        result: The fit.
        weight: Of the total variation, for the next fit.
        cell_weights: (c,) the factor on it in each cell.
    """

    calibration: Calibration
    result: Result
    weight: float
    cell_weights: Array

    def regularizer(self, factor: Array | float = 1.0) -> Regularizer:
        """The penalty for the next fit, with a further factor in each cell."""
        return parts.regularizer(
            "tv", weight=self.weight, smoothing=_SMOOTHING, emphasis=self.cell_weights * factor
        )

    def lifted(self) -> "Image":
        """Ready for a fit on the mesh that was given."""
        if self.calibration.finer is None:
            return self
        calibration = lifted(self.calibration)
        result = resampled(self.result, calibration.model.mesh)
        return Image(calibration, result, self.weight, _cell_weights(calibration))

    def improved(self, run: Run, iterations: int, weight: float | None) -> "Image":
        """After another fit, with the errors and, unless it is given, the weight estimated anew."""
        tv, steps = self.regularizer(), gauss_newton(iterations)
        result = run.solve(self.calibration, "p0", steps, regularizer=tv, initial=self.result)
        calibration = self.calibration.refined(result, tv)
        chosen = float(1 / calibration.variances["image"]) if weight is None else weight
        return Image(calibration, result, chosen, self.cell_weights)


def images(run: Run, calibration: Calibration, weight: float | None = None) -> Iterator[Image]:
    """Ever better images, from the uniform one on. A `weight` that is given is kept."""
    uniform = run.solve(calibration, "p0", gauss_newton(0), initial=calibration.plain_start)
    weights = _cell_weights(calibration)
    yield (
        image := Image(calibration, uniform, _FIRST_WEIGHT if weight is None else weight, weights)
    )
    for count in _ITERATIONS:
        yield (image := image.improved(run, count, weight))
    for _ in range(_MOST_MORE):
        if image.result.cost < _UNSETTLED * calibration.system.freedom:
            return
        yield (image := image.improved(run, _ITERATIONS[-1], weight))


def _cell_weights(calibration: Calibration) -> Array:
    """Sensitivity weighting: without it, the image gathers at the boundary and the electrodes."""
    return np.sqrt(calibration.sensitivity())
