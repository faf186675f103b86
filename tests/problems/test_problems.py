import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eitopt as eit


def problems(model, case):
    sense = np.eye(16) - np.roll(np.eye(16), 3, axis=1)
    rng = np.random.default_rng(0)
    gaps = np.where(rng.random((16, 16)) < 0.2, np.nan, 1)
    U, currents, noise = case.rotations, case.rotated_currents, rng.uniform(1e-4, 1e-3, (16, 16))
    devices = {
        "ground": eit.Measurements(currents, U * gaps + 3, noise=noise),
        "channels": eit.Measurements(currents, U @ sense.T * gaps, sense=sense),
        "voltage": eit.Measurements(currents * gaps, U, drive="voltage", noise=noise),
    }
    return {
        "I": eit.ProblemI(model, 0.3, case.currents),
        "J": eit.ProblemJ(model, case.voltages, case.currents, beta=0.2),
        "K": eit.ProblemK(model, case.voltages, currents, beta=0.2),
    } | {name: eit.ProblemFit(model, data, fit_contacts=True) for name, data in devices.items()}


def test_the_costs_are_the_papers(reference, coarse_mesh):
    case, model = reference("phantom"), eit.Model(coarse_mesh, 0.1)
    U, G, made = np.sin(np.arange(16.0)), model.conductance(0.3), problems(model, case)
    control, anchor = eit.Control(0.3, U), 0.2 * np.sum((U - case.voltages) ** 2)
    once = np.sum((G @ U - case.currents) ** 2)
    rotated = sum(np.sum((G @ np.roll(U, -j) - case.rotated_currents[j]) ** 2) for j in range(16))
    assert made["I"].cost(eit.Control(voltages=U)) == pytest.approx(once)
    assert made["J"].cost(control) == pytest.approx(once + anchor)
    assert made["K"].cost(control) == pytest.approx(rotated + anchor)


@pytest.mark.parametrize("name", ["ground", "channels", "voltage"])
def test_the_fit_is_a_weighted_sum_of_squares(reference, coarse_mesh, name):
    model = eit.Model(coarse_mesh, 0.1)
    data = problems(model, reference("phantom"))[name].measurements
    data = data.replace(noise=1e-3) if data.noise is None else data
    G = model.conductance(0.3)
    left = (
        data.measured
        - data.imposed @ (G if name == "voltage" else np.linalg.pinv(G, 1e-9)) @ data.channels.T
    )
    weights = np.isfinite(left) / data.noise**2
    if name == "ground":
        left -= (np.nansum(left * weights, axis=1) / weights.sum(axis=1))[:, None]
    cost = eit.ProblemFit(model, data).cost(eit.Control(0.3))
    assert cost == pytest.approx(np.nansum(weights * left**2), rel=1e-8)


@pytest.mark.parametrize("name", ["I", "J", "K", "ground", "channels", "voltage"])
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32), tensor=st.booleans())
def test_gradients_match_central_differences(reference, coarse_mesh, name, seed, tensor):
    problem = problems(eit.Model(coarse_mesh, 0.1), reference("phantom"))[name]
    rng, cells = np.random.default_rng(seed), len(coarse_mesh.cells)
    roots = np.eye(2) + 0.2 * rng.normal(size=(cells, 2, 2))
    values = {
        "conductivity": 0.3 * roots @ roots.mT + 0.05 * np.eye(2)
        if tensor
        else rng.uniform(0.2, 0.4, cells),
        "voltages": rng.normal(size=16),
        "contact_impedance": rng.uniform(0.05, 0.2, 16),
    }
    values = {unknown: values[unknown] for unknown in problem.unknowns}
    gradient = problem.gradient(eit.Control(**values))
    for unknown, value in values.items():
        slope = getattr(gradient, unknown)
        move = np.sign(slope) + rng.normal(size=value.shape)
        move = 1e-5 * (move + move.mT if value.ndim == 3 else move)
        ahead, behind = (
            problem.cost(eit.Control(**values | {unknown: value + s * move})) for s in (1, -1)
        )
        assert (ahead - behind) / 2 == pytest.approx(np.sum(slope * move), rel=1e-6, abs=0)


def test_alternating_voltages_are_warned_of(reference, coarse_mesh):
    with pytest.warns(eit.EitWarning, match="rank 1 of 15"):
        eit.ProblemK(
            eit.Model(coarse_mesh, 0.1),
            (-1.0) ** np.arange(16),
            reference("phantom").rotated_currents,
        )


def test_the_best_constant_of_a_uniform_body_is_its_own(reference, fine_model):
    case = reference("homogeneous")
    problem = eit.ProblemK(fine_model, case.voltages, case.rotated_currents)
    assert problem.best_constant() == pytest.approx(case.phantom.background, rel=1e-3)
