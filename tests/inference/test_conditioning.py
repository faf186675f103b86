"""Gaussian priors and their conditioning, against the textbook's dense formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eitopt.inference.conditioning import Conditioning
from eitopt.inference.gaussian import Gaussian, root_of


def case(seed, rows=4, unknowns=6):
    """A generator, a prior's precision, a Jacobian, and the errors' covariance."""
    rng = np.random.default_rng(seed)
    A, B = (rng.normal(size=(n, n)) for n in (unknowns, rows))
    return (
        rng,
        A @ A.T + np.eye(unknowns),
        rng.normal(size=(rows, unknowns)),
        B @ B.T + np.eye(rows),
    )


def conditioning(Q, J, E):
    prior = Gaussian(Q)
    return Conditioning(prior.times(J.T), prior.seen_through(J), E)


@given(st.integers(0, 2**32), st.integers(1, 9), st.integers(1, 9), st.floats(0.01, 100))
def test_the_mean_solves_the_normal_equations(seed, rows, unknowns, factor):
    rng, Q, J, E = case(seed, rows, unknowns)
    r, W = rng.normal(size=rows), np.linalg.inv(E)
    expected = np.linalg.solve(J.T @ W @ J + Q / factor, J.T @ W @ r)
    assert conditioning(Q, J, E).mean(r, factor) == pytest.approx(expected, abs=1e-8)


def test_draws_have_the_covariance_of_the_prior_and_of_the_posterior():
    rng, Q, J, E = case(0)
    draws = Gaussian(Q).draw(rng, 40_000)
    errors = rng.multivariate_normal(np.zeros(len(E)), E, len(draws))
    after = conditioning(Q, J, E).deviations(draws, draws @ J.T + errors)
    for each, precision in (draws, Q), (after, Q + J.T @ np.linalg.solve(E, J)):
        assert np.cov((each @ np.linalg.cholesky(precision)).T) == pytest.approx(
            np.eye(6), abs=0.03
        )


def test_a_root_has_as_many_columns_as_the_rank():
    F = np.random.default_rng(0).normal(size=(7, 3))
    assert (root := root_of(F @ F.T)).shape == (7, 3)
    assert root @ root.T == pytest.approx(F @ F.T)
