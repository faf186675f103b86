"""Markov chain Monte Carlo on the nonlinear model, at a rate that does not depend on the mesh.

The sampler is the preconditioned Crank-Nicolson method about Laplace's approximation. A proposal
is d' = √(1 - β²) d + β ξ, where d is the deviation from the fit and ξ a draw of that Gaussian. It
is accepted by how far the posterior departs from the Gaussian, which stays finite on any mesh.

Precise data confine the posterior to a thin, curved sheet, which straight steps would leave. So d
is bent onto the sheet: its part that the data do not see is simulated, and the part that they see
is shifted to make up for the result. That is a shear, which keeps volumes, so the chain is exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.inference.laplace import Laplace
from eitopt.operators import as_matrix
from eitopt.progress import progress_bar

CHAINS = 4
_ACCEPTANCE = 0.3  # the rate to which the warm-up tunes β
_LEAST_SNR = 10.0  # the signal over the noise, in variance, from which a mode of the data is bent
_BATCH = 50  # proposals that are drawn at one time


class Chains(NamedTuple):
    """The states of `CHAINS` chains, (chains, steps, n), and the fraction of accepted steps."""

    states: Array
    acceptance: float


class _Target:
    """The posterior as a density with respect to Laplace's Gaussian."""

    def __init__(self, laplace: Laplace) -> None:
        self._laplace, self._model, x = laplace, laplace.model, laplace.center
        self._bounds = self._model.stacked("lower"), self._model.stacked("upper")
        self._residuals, seen = self._residuals_at(x), laplace.conditioning
        informed = seen.strengths > _LEAST_SNR
        self._modes, self._gains = seen.modes[:, informed], seen.gains()[informed]
        self._images, self._strengths = seen.images[informed], seen.strengths[informed]
        self._slope = (
            self._model.gradient(x) / laplace.unit - 2 * self._residuals @ laplace.jacobian
        )
        own = x[self._model.parameters]
        self._exact = [
            (
                term,
                term.penalty.value(own),
                term.penalty.gradient(own),
                as_matrix(term.penalty.curvature(own)),
            )
            for term in self._model.terms
            if not term.penalty.scale_mixture
        ]

    def __call__(self, deviation: Array) -> tuple[Array, float]:
        """Give the point that a `deviation` stands for, and -2 ln of the density there."""
        center, J, Q = self._laplace.center, self._laplace.jacobian, self._laplace.prior.precision
        unseen = deviation - J @ deviation @ self._modes / self._strengths @ self._images
        try:
            curved = self._residuals_at(np.clip(center + unseen, *self._bounds))
            curved -= self._residuals + J @ unseen
            step = deviation - curved @ self._modes * self._gains @ self._images
            if not np.array_equal(x := center + step, np.clip(center + step, *self._bounds)):
                return x, np.inf
            energy = np.sum(self._residuals_at(x) ** 2) + self._slope @ step + step @ (Q @ step)
        except EitError:  # the model cannot be solved so far out
            return center, np.inf
        own, at = step[self._model.parameters], x[self._model.parameters]
        for term, value, slope, curvature in self._exact:  # in place of its quadratic model
            quadratic = value + slope @ own + own @ (curvature @ own) / 2
            energy += term.weight * (term.penalty.value(at) - quadratic) / self._laplace.unit
        return x, float(energy - np.sum((J @ deviation) ** 2) - deviation @ (Q @ deviation))

    def _residuals_at(self, x: Array) -> Array:
        return self._model.residuals(x) / self._laplace.unit**0.5


def sample(laplace: Laplace, kept: int, thinning: int, rng: np.random.Generator) -> Chains:
    """Keep so many states of each chain, `thinning` steps apart, after a warm-up half as long."""
    target, steps = _Target(laplace), kept * thinning
    with progress_bar("MCMC", CHAINS * (steps + steps // 2)) as advance:
        states, rates = zip(
            *(_chain(target, laplace, steps, thinning, rng, advance) for _ in range(CHAINS)),
            strict=True,
        )
    return Chains(np.array(states), float(np.mean(rates)))


def _chain(
    target: _Target,
    laplace: Laplace,
    steps: int,
    thinning: int,
    rng: np.random.Generator,
    advance: Callable[[], None],
) -> tuple[list[Array], float]:
    states, warm_up, accepted = [], steps // 2, 0
    deviation, beta = np.zeros(len(laplace.center)), 1.0
    x, energy = target(deviation)
    for index in range(warm_up + steps):
        if not index % _BATCH:
            fresh = laplace.deviations(rng, _BATCH)
        trial = np.sqrt(1 - beta**2) * deviation + beta * fresh[index % _BATCH]
        point, value = target(trial)
        if taken := bool((value - energy) / 2 < rng.exponential()):
            deviation, x, energy = trial, point, value
        if index < warm_up:
            beta = min(beta * np.exp(2 * (taken - _ACCEPTANCE) / np.sqrt(index + 1)), 1.0)
        else:
            accepted += taken
            states += [x] * ((index - warm_up) % thinning == 0)
        advance()
    return states, accepted / steps


def convergence(chains: Array) -> tuple[Array, Array]:
    """Split R̂ and the effective number of draws, for each of the q series of (chains, steps, q).

    They are those of Gelman et al., Bayesian Data Analysis, with Geyer's initial positive sequence.
    """
    steps = chains.shape[1] // 2
    halves = np.concatenate([chains[:, :steps], chains[:, -steps:]])
    centred = halves - halves.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(centred, 2 * steps, axis=1)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0), axis=0)[:steps] / steps
    within = covariance[0] * steps / (steps - 1) + 1e-300
    total = covariance[0] + halves.mean(axis=1).var(axis=0, ddof=1) + 1e-300
    correlation = 1 - (within - covariance) / total
    pairs = correlation[: steps - 1 : 2] + correlation[1::2]
    time = 2 * np.sum(pairs * np.cumprod(pairs > 0, axis=0), axis=0) - 1
    return np.sqrt(total / within), len(halves) * steps / np.maximum(time, 1)
