"""The measurements as a linear system, against the plain formula aᵀ H b."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eitopt as eit
from eitopt.measurements import reciprocity, transfer
from eitopt.measurements.system import Span, System, Values, values_of
from eitopt.problems import fit

PROTOCOLS = st.sampled_from(["adjacent", "trigonometric", "rotations"])
MODEL = eit.Model(eit.disk(0.1, 16, 0.024, cell_size=0.03), 0.1)


def with_gaps(protocol, seed, noise=0.01):
    """Data with a tenth of the values missing, and an uneven noise."""
    data, rng = (
        eit.simulate(MODEL, 0.2, protocol, noise=noise, seed=seed),
        np.random.default_rng(seed),
    )
    shape = data.measured.shape
    values = np.where(rng.random(shape) < 0.1, np.nan, data.measured)
    return data.replace(measured=values, noise=data.noise * rng.uniform(0.5, 2, shape)), rng


@given(PROTOCOLS, st.integers(0, 99))
def test_the_operator_is_the_matrix(protocol, seed):
    data, rng = with_gaps(protocol, seed)
    values = Values(data)
    h, v = rng.normal(size=(120, 3)), rng.normal(size=(len(values.y), 3))
    assert values.times(h) == pytest.approx(values.A @ h, abs=1e-9 * np.abs(values.A).max())
    assert values.transposed(v) == pytest.approx(values.A.T @ v, abs=1e-9 * np.abs(values.A).max())


@given(PROTOCOLS, st.integers(0, 99), st.booleans())
def test_the_rows_keep_chi_square_within_their_span(protocol, seed, whole):
    data, rng = with_gaps(protocol, seed)
    h = transfer.pairs(transfer.transfer_matrix(MODEL.conductance(0.2), data.drive))
    directions = 0.01 * h[:, None] * rng.normal(size=(120, 20))
    values = Values(data)
    system = System(values, None if whole else Span(h, values_of(data, directions)), gains=True)
    h = h + directions @ rng.normal(size=20)
    left = data.imposed @ transfer.from_pairs(h) @ data.channels.T - data.measured
    expected = np.sum(values.weighted(left) ** 2)
    assert np.sum((system.T @ h - system.t) ** 2) + system.constant == pytest.approx(expected)


@pytest.mark.parametrize("protocol", ["adjacent", "trigonometric", "rotations"])
def test_a_fit_without_a_matrix_over_the_pairs_is_the_same(monkeypatch, protocol):
    data, rng = with_gaps(protocol, 0)
    at = eit.Control(rng.uniform(0.1, 0.3, len(MODEL.mesh.cells)), None, rng.uniform(0.05, 0.2, 16))
    dense = eit.ProblemFit(MODEL, data, fit_contacts=True)
    monkeypatch.setattr(fit, "MOST_PAIRS", 0)
    free = eit.ProblemFit(MODEL, data, fit_contacts=True)
    assert len(free.residuals(at)) > len(dense.residuals(at))
    assert free.cost(at) == pytest.approx(dense.cost(at), rel=1e-9)
    for name in free.unknowns:
        assert vars(free.gradient(at))[name] == pytest.approx(vars(dense.gradient(at))[name])


@pytest.mark.parametrize("protocol", ["adjacent", "trigonometric"])
def test_the_reciprocity_error_of_many_electrodes_is_their_noise(protocol):
    model = eit.Model(eit.disk(0.1, 48, 0.008, cell_size=0.03), 0.1)
    data = eit.simulate(model, 0.2, protocol, noise=1e-4)
    assert reciprocity.reciprocity_error(data) == pytest.approx(1e-4, rel=0.1)
    if protocol == "adjacent":  # one of each reciprocal pair
        half = data.replace(measured=np.where(np.tri(48, dtype=bool), np.nan, data.measured))
        assert reciprocity.reciprocity_error(half) is None
