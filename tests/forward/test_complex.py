import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eitopt as eit


def test_it_converges_to_freefem(capacitive):
    G = capacitive.conductance
    errors = [
        np.linalg.norm(
            eit.Model(eit.disk(0.06, 16, 0.012, cell_size=h), capacitive.contacts).conductance(
                capacitive.phantom
            )
            - G
        )
        / np.linalg.norm(G)
        for h in (0.004, 0.002, 0.001)
    ]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 2e-3


@given(st.floats(-1.4, 1.4), st.integers(0, 9))
def test_a_phase_on_the_body_and_against_the_contacts_is_one_on_g(coarse_mesh, phase, seed):
    sigma, turn = (
        np.random.default_rng(seed).uniform(0.1, 1, len(coarse_mesh.cells)),
        np.exp(1j * phase),
    )
    G = eit.Model(coarse_mesh, 0.01 / turn).conductance(sigma * turn)
    assert pytest.approx(turn * eit.Model(coarse_mesh, 0.01).conductance(sigma), abs=1e-11) == G


@pytest.mark.parametrize("protocol", ["adjacent", "rotations"])
@pytest.mark.parametrize("kind", ["2D", "3D", "tensor"])
def test_the_derivatives_are_complex_ones(coarse_mesh, protocol, kind):
    mesh = eit.cylinder(0.05, 0.04, 6, 0.02, cell_size=0.03) if kind == "3D" else coarse_mesh
    rng, model = np.random.default_rng(0), eit.Model(mesh, 0.01 - 0.004j)
    body, step = rng.uniform(0.1, 0.3, (2, len(mesh.cells), 2)) @ [1, 0.5j]
    if kind == "tensor":
        body, step = (
            body[:, None, None] * [[2, 0.3], [0.3, 1]],
            step[:, None, None] * [[1, 1j], [1j, 0]],
        )
    ahead, behind, at = (eit.linearize(model, body + h * step, protocol) for h in (1e-5, -1e-5, 0))
    change, w = (
        (ahead.values - behind.values) / 2e-5,
        rng.normal(size=(len(at.values), 2)) @ [1, 1j],
    )
    size = np.abs(change).max()
    assert at.jvp(step) == pytest.approx(change, abs=1e-6 * size)
    assert np.tensordot(at.jacobian(), step, step.ndim) == pytest.approx(change, abs=1e-6 * size)
    assert np.sum(at.vjp(w) * step) == pytest.approx(w @ change, rel=1e-5)
    assert np.vdot(at.operator.H @ w, step) == pytest.approx(np.vdot(w, change), rel=1e-5)


def test_what_is_not_passive_is_refused(coarse_mesh):
    with pytest.raises(eit.EitError, match="positive in its real part"):
        eit.Model(coarse_mesh, 0.01).conductance(-0.1 + 1j)
    with pytest.raises(eit.EitError, match="contact_impedance must be positive"):
        eit.Model(coarse_mesh, -0.01 - 1j)


def test_simulated_values_stay_complex_and_have_their_noise(coarse_mesh):
    model = eit.Model(coarse_mesh, 0.01)
    clean, noisy = (eit.simulate(model, 0.2 + 0.1j, "trigonometric", noise=n) for n in (0, 0.01))
    assert np.std(noisy.voltages - clean.voltages) == pytest.approx(
        0.01 * clean.voltages.std(), rel=0.15
    )
    assert eit.simulate(model, 0.2 + 0.1j, frequency=1e4).frequency == 1e4
