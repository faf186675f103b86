"""The loop of the statistical model: fit the unknowns, estimate the variances, and again."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from eitopt import registry
from eitopt.inference.likelihood import Likelihood, VarianceEstimate
from eitopt.inference.prior import named_priors, weighted
from eitopt.inference.run import Run
from eitopt.inference.selection import last
from eitopt.optimize.composition import Composition
from eitopt.optimize.maps import Parameterization, Resumed
from eitopt.optimize.optimizer import Optimizer
from eitopt.optimize.regularizer import Regularizer
from eitopt.optimize.result import Result, Status

# The χ² of the change that a further fit would make, below which none is made.
_SETTLED_CHI_SQUARE = 2.0
_STUCK_CHI_SQUARE = 25.0  # the same, above which an optimizer that does not move has failed


@dataclass(frozen=True, eq=False)
class Fit:
    """A fit of one model, with the variances that are likeliest about it.

    Attributes:
        result: Of the last solve. Its conductivity is the image alone, without the background.
        parameterization: At the fitted parameters.
        priors: By name.
        estimate: The variances, and what they were found from.
    """

    result: Result
    parameterization: Resumed
    priors: Mapping[str, Regularizer]
    estimate: VarianceEstimate

    @property
    def likelihood(self) -> Likelihood:
        """The likelihood, with the variances that were estimated about this fit."""
        return self.estimate.likelihood

    @property
    def score(self) -> float:
        """-2 log of the evidence, up to a constant of the data."""
        return self.likelihood.score

    @property
    def least_score(self) -> float:
        """The least that the `score` could be: it leaves out the price of any local variances."""
        return self.score - self.estimate.mixture_penalty

    @cached_property
    def composition(self) -> Composition:
        """The whole model under the estimated variances, which starts at the fit."""
        priors = [weighted(each, self.estimate.weights[name]) for name, each in self.priors.items()]
        return Composition(self.likelihood.body_problem, self.parameterization, priors, self.result)

    @cached_property
    def refit_chi_square(self) -> float:
        """The χ² of the change in the data that a fit under the new variances would make."""
        evidence, errors = self.estimate.evidence, self.likelihood.errors
        K = evidence.covariance(without=evidence.components.keys() - errors.keys())
        left = sum(each.moved for each in errors.values()) - self.estimate.at.residuals
        change = left - K @ evidence.weighted_residual
        return float(change @ linalg.cho_solve(linalg.cho_factor(K), change))


class Stuck(Exception):
    """The user's optimizer made no progress where much was to be gained."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit


def fits(
    run: Run,
    likelihood: Likelihood,
    parameterization: Any,
    priors: Any,
    steps: Optimizer,
    initial: Any = None,
    *,
    rounds: int,
    weights: Mapping[str, float] | None = None,
    abandon_above: float = np.inf,
) -> Iterator[Fit]:
    """Fit and estimate in turn, until the two agree, and give the fit of each round.

    Args:
        run: Makes the solves.
        likelihood: The data with their errors.
        parameterization: Of the image.
        priors: On its parameters, as `infer` takes them.
        steps: The optimizer, unless the run has the user's.
        initial: Where `likelihood.body_problem` starts. By default at its plain start.
        rounds: How many there are at most.
        weights: Of the priors, to start from.
        abandon_above: A fit whose score is above it is not pursued.
    """
    original = part = registry.resolve(Parameterization, parameterization)
    named, initial = named_priors(priors), initial or likelihood.plain_start
    weights = weights or {
        name: each.prior_weight if each.weight is None else each.weight
        for name, each in named.items()
    }
    for _ in range(rounds):
        terms = [weighted(each, weights[name]) for name, each in named.items()]
        result = run.solve(likelihood.body_problem, part, steps, regularizer=terms, initial=initial)
        part = Resumed(original, result.composition.mapping)
        estimate = likelihood.estimate(result.composition, named, weights)
        result = replace(result, composition=None)  # which holds a large copy of the data's rows
        fit = Fit(result, part, named, estimate)
        before, after = result.history[0].objective, result.history[-1].objective
        idle = after >= before - 1e-9 * abs(before) and result.status is not Status.CONVERGED
        was_asked = run.optimizer and steps.max_iterations  # the user's own, and to take steps
        if idle and was_asked and fit.refit_chi_square > _STUCK_CHI_SQUARE:
            raise Stuck(fit)
        yield fit
        moved = fit.likelihood.relinearized(fit.estimate)
        if fit.score > abandon_above or not (moved or fit.refit_chi_square > _SETTLED_CHI_SQUARE):
            return
        likelihood, weights = moved or fit.likelihood, fit.estimate.weights
        initial = replace(result, mesh=likelihood.model.mesh)


def fitted(*arguments: Any, **options: Any) -> Fit:
    """Fit and estimate in turn as `fits` does, and give the last fit."""
    return last(fits(*arguments, **options))
