"""The image that assumes least: ln σ on the cells under total variation."""

from collections.abc import Iterator

import numpy as np

from eitopt.inference.fitting import Fit, fits, fitted
from eitopt.inference.likelihood import Likelihood
from eitopt.inference.prior import prior
from eitopt.inference.run import Run, gauss_newton
from eitopt.optimize.regularizer import Regularizer
from eitopt.optimize.unknowns import Multiple

_SMOOTHING = 0.03  # ε of the total variation, which keeps its Hessian finite where it is flat


def total_variation(likelihood: Likelihood, weight: float | None = None) -> Regularizer:
    """Build the recipes' prior, which is stronger where the data are most sensitive.

    Without that, the image would gather near the electrodes.
    """
    emphasis, phase = (
        np.sqrt(likelihood.sensitivity()),
        1 / (likelihood.background_prior.phase or 1),
    )
    return prior("tv", weight=weight, smoothing=_SMOOTHING, emphasis=emphasis, phase=phase)


def images(run: Run, likelihood: Likelihood, weight: float | None = None) -> Iterator[Fit]:
    """Give ever better images, starting from the uniform one. A given `weight` is kept."""
    priors = [total_variation(likelihood, weight)]
    yield fitted(run, likelihood, Multiple(), [], gauss_newton(0), rounds=1)
    yield from fits(run, likelihood, "p0", priors, gauss_newton(5), rounds=3)
