"""`infer` and `posterior` on a linear Gaussian model, where all is known, and then on bodies."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import optimize, signal, sparse, stats

import eitopt as eit
from eitopt.inference.sampling import convergence
from eitopt.plugin import Optimizer, Penalty, Prior

ROWS, LEVEL = 60, 0.2


class Linear(eit.LeastSquares):
    """y = A ln(σ / LEVEL) + noise, for a noise that is stated to be 1."""

    variance, noise_cost = 1.0, ROWS

    def __init__(self, like, noise):
        self.model, self.measurements = like.model, like.measurements
        rng, self.volumes = np.random.default_rng(0), like.model.mesh.volumes
        self.A = (
            2 * rng.normal(size=(ROWS, len(self.volumes))) * np.geomspace(1, 1e-3, ROWS)[:, None]
        )
        self.y = self.A @ rng.normal(0, 0.2, len(self.volumes)) + rng.normal(0, noise, ROWS)

    def best_constant(self):
        return LEVEL

    def residuals(self, control):
        return self.A @ np.log(control.conductivity / LEVEL + 0 * self.volumes) - self.y

    def jacobian(self, control):
        return eit.Control(self.A / control.conductivity)

    def log_evidence(self, variances, noise=1.0):
        K = self.A * variances @ self.A.T + noise * np.eye(ROWS)
        return stats.multivariate_normal(cov=K).logpdf(self.y)


@dataclass(frozen=True)
class White(Prior):
    """ln(σ / LEVEL) is independent in each `step`th cell."""

    step: int = 1

    def bind(self, space, mapping):
        held = 1.0 * (np.arange(len(mapping.start)) % self.step == 0)
        return Penalty(
            value=lambda x: held @ np.log(mapping.conductivity(x) / LEVEL) ** 2,
            gradient=lambda x: 2 * held * np.log(mapping.conductivity(x) / LEVEL),
            curvature=lambda x: sparse.diags_array(2 * held),
        )


@pytest.fixture(scope="module")
def linear(small_fit):
    return Linear(small_fit, noise=0.5)


@pytest.fixture(scope="module")
def known(linear):
    return eit.infer(linear, priors=[White(weight=25.0)])


def test_the_evidence_of_a_known_weight(linear, known):
    assert known.log_evidence == pytest.approx(linear.log_evidence(0.04), abs=1e-3)
    assert known.variances == pytest.approx({"White": 0.04, "noise": 1})
    assert "White" in str(known)


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
def test_the_posterior_of_the_cells_and_the_parameters(linear, known, method):
    covariance = np.linalg.inv(linear.A.T @ linear.A + 25 * np.eye(linear.A.shape[1]))
    mean, found = covariance @ linear.A.T @ linear.y, eit.posterior(known, method=method)
    assert np.log(known.conductivity / LEVEL) == pytest.approx(mean, abs=1e-3)
    assert np.log(found.median / LEVEL) == pytest.approx(mean, abs=0.03)
    assert found.std == pytest.approx(covariance.diagonal() ** 0.5, rel=0.1)
    best = linear.A[0]  # the combination that the data fix best
    assert np.std(found.parameters @ best) == pytest.approx(
        np.sqrt(best @ covariance @ best), rel=0.1
    )
    assert np.diff(found.parameter_interval(), axis=0)[0] == pytest.approx(
        3.92 * found.std, rel=0.1
    )


def test_the_variances_of_the_prior_and_the_noise_are_the_likeliest(small_fit):
    problem = Linear(small_fit, noise=2.0)
    found = eit.infer(problem, priors=[White()])
    best = optimize.minimize(lambda logs: -problem.log_evidence(*np.exp(logs)), [-3, 1])
    variances = found.variances["White"], found.variances["noise"]
    # An estimate stops well within its own error, which lowers the log evidence by a half.
    assert problem.log_evidence(*variances) == pytest.approx(-best.fun, abs=0.25)
    assert found.log_evidence == pytest.approx(problem.log_evidence(*variances), abs=1e-3)


def test_priors_that_share_parameters_multiply(linear):
    found = eit.infer(linear, priors=[White(), White(step=2)])
    even = np.arange(linear.A.shape[1]) % 2 == 0

    def log_evidence(weights):
        return linear.log_evidence(1 / (weights[0] + weights[1] * even))

    best = optimize.minimize(lambda logs: -log_evidence(np.exp(logs)), [3, 3])
    weights = 1 / found.variances["White"], 1 / found.variances["White 2"]
    assert log_evidence(weights) == pytest.approx(-best.fun, abs=0.5)
    assert found.log_evidence == pytest.approx(log_evidence(weights), abs=0.3)


def test_the_diagnostics_of_chains_with_a_known_correlation():
    chains = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 5000, 2)), 1)
    chains[0, :, 1] += 5
    r_hat, effective = convergence(chains)
    assert r_hat[0] < 1.01 < 1.3 < r_hat[1]
    assert effective[0] == pytest.approx(20_000 * 0.2 / 1.8, rel=0.15)


def smooth(points):
    x, y = np.moveaxis(points, -1, 0)
    return 0.2 * np.exp(0.25 * np.sin(20 * x + 1) + 0.2 * np.cos(12 * x - 18 * y))


@pytest.mark.slow
def test_the_evidence_prefers_matern_for_a_smooth_body_and_tv_for_a_blocky_one(
    coarse_mesh, fine_model
):
    blocky = eit.Phantom(
        0.2, [eit.Inclusion((0.04, 0.02), 0.025, 0.5), eit.Inclusion((-0.04, -0.02), 0.03, 0.08)]
    )
    for body, sign in (smooth, 1), (blocky, -1):
        setup = eit.calibrate(coarse_mesh, eit.simulate(fine_model, body, noise=1e-3))
        matern, tv = (eit.infer(setup, priors=[name]).log_evidence for name in ("matern", "tv"))
        assert sign * (matern - tv) > 3


def test_an_optimizer_that_does_nothing_gets_no_image(coarse_mesh, adjacent):
    class Idle(Optimizer):
        def minimize(self, objective):
            objective.report(objective.start)

    setup = eit.calibrate(coarse_mesh, adjacent)
    for run in eit.infer, eit.reconstruct, eit.detect, eit.segment:
        with pytest.warns(eit.EitWarning, match="did not improve on its start"):
            result = run(
                setup, optimizer=Idle(), **({"priors": ["tv"]} if run is eit.infer else {})
            )
        assert (result.status, result.inclusions) == (eit.Status.STALLED, ())
        assert np.ptp(result.conductivity) < 1e-9


def test_what_has_no_evidence_is_refused(coarse_mesh, linear):
    class Other(Linear):
        def cost(self, control):
            return np.abs(self.residuals(control)).sum()

    with pytest.raises(eit.EitError, match="needs a sum of squared residuals"):
        eit.infer(Other(linear, 1.0), priors=["tv"])
    with pytest.raises(eit.EitError, match="what calibrate gives, or a problem, not Mesh"):
        eit.infer(coarse_mesh, priors=["tv"])
    with pytest.raises(eit.EitError, match="a prior must be a name"):
        eit.infer(linear, priors=[3])
