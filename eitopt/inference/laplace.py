"""Laplace's approximation: the posterior of a fit's unknowns as a Gaussian about that fit."""

import numpy as np

from eitopt.arrays import Array
from eitopt.inference.conditioning import Conditioning
from eitopt.inference.prior import proper
from eitopt.optimize.composition import Composition
from eitopt.problems.least_squares import Wrapper


class Laplace:
    """The posterior under the residuals' Jacobian and the priors' curvature at the fit.

    Attributes:
        model: The composition whose start is the fit.
        center: (n,) the fit's whole vector of unknowns.
        unit: The cost of one value that is off by its standard deviation.
        jacobian: (rows, n) of the residuals, in standard deviations.
        prior: The Gaussian that stands for all the priors.
        conditioning: Of that prior on the data.
    """

    def __init__(self, model: Composition) -> None:
        self.model, self.center = model, model.stacked("start")
        self.unit = model.problem.variance or 1.0
        self.jacobian = J = model.jacobian(self.center) / self.unit**0.5
        precision = model.penalty_hessian(self.center) / (2 * self.unit)
        self.prior = proper(precision, model.stacked("scale"))
        cross = self.prior.times(J.T)
        self.conditioning = Conditioning(cross, J @ cross)

    def deviations(self, rng: np.random.Generator, count: int) -> Array:
        """Draw (count, n) deviations from the posterior's centre."""
        draws = self.prior.draw(rng, count)
        noise = rng.standard_normal((count, len(self.jacobian)))
        return self.conditioning.deviations(draws, draws @ self.jacobian.T + noise)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Draw (count, n) unknowns within the bounds, in mirrored pairs whose mean is exact."""
        half = self.deviations(rng, (count + 1) // 2)
        draws = self.center + np.vstack([half, -half])[:count]
        return np.clip(draws, self.model.stacked("lower"), self.model.stacked("upper"))

    def body(self, x: Array) -> Array:
        """Give the whole conductivity for a vector of unknowns, with any background."""
        problem, control = self.model.problem, self.model.control(x)
        return (problem.inner(control) if isinstance(problem, Wrapper) else control).conductivity
