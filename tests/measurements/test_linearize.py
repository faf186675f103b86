import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eitopt as eit

MESHES = {
    2: lambda: eit.disk(0.1, 8, 0.04, cell_size=0.03),
    3: lambda: eit.cylinder(0.1, 0.1, 4, (0.08, 0.03), rings=(-0.025, 0.025), cell_size=0.06),
}


@pytest.fixture(scope="module", params=[2, 3])
def model(request):
    return eit.Model(MESHES[request.param](), np.linspace(0.02, 0.08, 8))


def test_the_values_are_freefems(reference, fine_model):
    case = reference("phantom")
    currents = case.rotated_currents.copy()
    currents[3, 5:] = np.nan
    data = eit.Measurements(currents, case.rotations, drive="voltage")
    values = eit.linearize(fine_model, case.phantom, data).values
    assert values == pytest.approx(currents[np.isfinite(currents)], abs=1e-3 * np.abs(values).max())


@pytest.mark.parametrize("name", ["adjacent", "trigonometric", "rotations"])
@pytest.mark.parametrize("tensor", [False, True])
@settings(max_examples=2)
@given(seed=st.integers(0, 2**32))
def test_the_derivatives_are_those_of_simulate(model, name, tensor, seed):
    rng, c, d = np.random.default_rng(seed), len(model.mesh.cells), model.mesh.dimension
    roots = np.eye(d) + 0.2 * rng.normal(size=(c, d, d))
    sigma = 0.3 * roots @ roots.mT + 0.05 * np.eye(d) if tensor else rng.uniform(0.2, 0.4, c)
    step, dZ = rng.normal(size=sigma.shape), rng.normal(size=8)
    symmetric = (step + step.mT) / 2 if tensor else step

    def values(t=0.0, s=0.0):
        moved = eit.Model(model.mesh, model.contact_impedance + s * dZ)
        measured = eit.simulate(moved, sigma + t * symmetric, name).measured
        return measured[np.isfinite(measured)]

    def near(found, expected):
        return np.linalg.norm(found - expected) < 1e-6 * np.linalg.norm(expected)

    before, at = model.factorizations, eit.linearize(model, sigma, name)
    J, w = at.jacobian(), rng.normal(size=len(at.values))
    assert J.shape == (len(w), *sigma.shape)
    assert near(at.values, values())
    assert near(at.jvp(step), (values(1e-5) - values(-1e-5)) / 2e-5)
    assert near(np.tensordot(J, step, step.ndim), at.jvp(step))
    assert near(at.vjp(w), np.tensordot(w, J, 1))
    assert near(at.operator.T @ w, at.vjp(w).ravel())
    assert near(at.contact_jacobian() @ dZ, (values(s=1e-6) - values(s=-1e-6)) / 2e-6)
    assert model.factorizations - before <= 1


def test_it_outlives_later_solves_and_refuses_wrong_shapes(model):
    at = eit.linearize(model, 0.2)
    before = at.vjp(at.values)
    model.conductance(0.7)
    assert np.array_equal(at.vjp(at.values), before)
    with pytest.raises(eit.EitError, match=r"w must have shape \(40,\)"):
        at.vjp(np.ones(64))
    with pytest.raises(eit.EitError, match="step must have shape"):
        at.jvp(np.ones(3))
