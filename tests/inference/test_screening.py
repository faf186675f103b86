"""The linearized tests that spare a fit, against the same figures worked out the long way."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import eitopt as eit
from eitopt.calibration import noise
from eitopt.imaging.candidates import MatchedFilter
from eitopt.inference.background import Background
from eitopt.inference.evidence import Component, evidence_at
from eitopt.measurements.reciprocity import greatest_noise
from eitopt.measurements.system import Values

MESH = eit.disk(0.1, 8, 0.04, cell_size=0.03)


@given(st.integers(0, 2**32), st.floats(-3, 3))
def test_the_matched_filter_gives_the_likelihood_ratio_of_a_point(seed, strength):
    rng = np.random.default_rng(seed)
    J, F, r = rng.normal(size=(6, len(MESH.cells))), rng.normal(size=(6, 2)), rng.normal(size=6)
    evidence = evidence_at(r, {"error": Component(F)}, {"error": 2.0, "noise": 1.0}, (0.0, 0))
    found, cell = MatchedFilter(MESH, J * MESH.volumes, evidence), rng.integers(J.shape[1])
    density = stats.multivariate_normal(cov=np.eye(6) + 2 * F @ F.T).logpdf
    ratio = strength * found.score[0, cell] - strength**2 * found.information[0, cell] / 2
    assert ratio == pytest.approx(density(r - strength * J[:, cell]) - density(r), abs=1e-8)


@given(st.integers(0, 2**32), st.floats(0.1, 10))
def test_each_value_is_predicted_from_all_the_others(seed, variance):
    rng = np.random.default_rng(seed)
    Q, F, y = np.linalg.qr(rng.normal(size=(9, 4)))[0], rng.normal(size=(4, 3)), rng.normal(size=9)
    evidence = evidence_at(y @ Q, {"a": Component(F)}, {"a": 1.0, "noise": variance}, (0.0, 0))
    values = SimpleNamespace(ground_leverage=np.zeros(9))
    system = SimpleNamespace(orthonormal=Q, leftover=y - Q @ (y @ Q), values=values)
    K = variance * np.eye(9) + Q @ F @ F.T @ Q.T
    for index, found in enumerate(noise._left_out(system, evidence)[0]):
        others = np.arange(9) != index
        predicted = K[index, others] @ np.linalg.solve(K[others][:, others], y[others])
        assert found == pytest.approx(y[index] - predicted, abs=1e-8)


@pytest.mark.parametrize("is_true", [True, False])
def test_reciprocity_refutes_a_gain_that_the_data_do_not_have(is_true):
    data = eit.simulate(eit.Model(MESH, 0.01), 0.2, "trigonometric", noise=1e-4)
    gains = np.zeros(sum(data.measured.shape))
    gains[4] = 0.04
    data = data.replace(measured=data.measured * (1 + is_true * gains[:8]))
    found = SimpleNamespace(system=SimpleNamespace(values=Values(data)), gains=gains)
    assert noise.gains_are_refuted(found, None) != is_true


@given(st.integers(0, 2**16))
def test_reciprocity_bounds_the_noise_of_any_body(seed):
    body = np.random.default_rng(seed).lognormal(size=len(MESH.cells))
    data = eit.simulate(eit.Model(MESH, 0.01), body, "trigonometric", noise=1e-3, seed=seed)
    # The 21 redundant values give a χ² that is divided by its 0.1 % quantile.
    chi_square = greatest_noise(Values(data)) * stats.chi2.ppf(0.001, 21)
    assert 1e-5 < stats.chi2.cdf(chi_square, 21) < 1 - 1e-5


@pytest.mark.parametrize("phase", [0.0, 0.5])
def test_a_smooth_body_is_its_own_nearest_background(phase):
    x, y = MESH.centers.T
    body = 0.2 * np.exp(0.3 * np.sin(15 * x) + (0.1j * np.cos(20 * y) if phase else 0))
    background = Background(MESH, uneven=True, phase=phase)
    assert background.under(background.nearest(body)).conductivity == pytest.approx(body, rel=0.02)
