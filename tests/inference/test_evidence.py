"""The evidence against the Gaussian's density, and known variances estimated from draws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from eitopt.inference.evidence import BothParts, Component, estimate_variances


@given(st.integers(0, 2**32), st.integers(1, 12), st.integers(1, 20))
def test_the_score_is_that_of_the_gaussian_density(seed, rows, columns):
    rng = np.random.default_rng(seed)
    F, moved, r = rng.normal(size=(rows, columns)), *rng.normal(size=(2, rows))
    found = estimate_variances(r, {"a": Component(F, (0.3, 0.3, 0.3), moved)}, {})
    K = np.eye(rows) + 0.3 * F @ F.T
    density = stats.multivariate_normal(-moved, K).logpdf(r)
    assert found.score + rows * np.log(2 * np.pi) == pytest.approx(-2 * density)
    assert found.mean("a") == pytest.approx(0.3 * F.T @ np.linalg.solve(K, r + moved))


def test_one_variance_of_every_row_is_the_excess_of_the_mean_square():
    r, each = np.random.default_rng(0).normal(0, 3, 200), Component(np.eye(100), (1e-9, 1, 1e9))
    real = estimate_variances(r[:100], {"a": each}, {})
    both = estimate_variances(r, {"a": BothParts(each)}, {})
    assert real.variances["a"] == pytest.approx(np.mean(r[:100] ** 2) - 1, rel=0.01)
    assert both.variances["a"] == pytest.approx(np.mean(r**2) - 1, rel=0.01)


def test_two_variances_and_the_noise_are_recovered_and_an_absent_one_is_not_invented():
    rng, true, found = np.random.default_rng(0), {"a": 1e4, "b": 1e2, "c": 0.0}, []
    factors = {name: rng.normal(size=(120, 30)) for name in true}
    components = {name: Component(F, (1e-8, 1e3, 1e8)) for name, F in factors.items()}
    for _ in range(12):
        r = sum(F @ rng.normal(0, true[name] ** 0.5, 30) for name, F in factors.items())
        r += rng.normal(0, 2, 120)
        found.append(estimate_variances(r, components, {}, least_noise=1e-3).variances)
    means = {name: np.mean([each[name] for each in found]) for name in found[0]}
    # 360 draws of each give it to 7 %.
    assert [means["a"], means["b"], means["noise"]] == pytest.approx([1e4, 1e2, 4], rel=0.22)
    assert means["c"] < 1e-3 * means["b"]
