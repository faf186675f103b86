import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import eitopt as eit
from eitopt import paper
from eitopt.forward.model import solve_forward


def distance(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


@pytest.mark.parametrize("name", ["homogeneous", "phantom", "anisotropic"])
def test_conductance_converges_to_freefem(reference, name):
    case = reference(name)
    models = [paper.model(size) for size in (0.012, 0.006, None)]
    errors = [distance(model.conductance(case.phantom), case.conductance) for model in models]
    assert len(models[-1].mesh.cells) <= 10_000
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 1e-3


@given(seed=st.integers(0, 2**32), contact=st.floats(-9, 1))
def test_conductance_is_symmetric_and_conserves_current(coarse_mesh, seed, contact):
    sigma = np.exp(np.random.default_rng(seed).normal(size=len(coarse_mesh.cells)))
    G = eit.Model(coarse_mesh, 10**contact).conductance(sigma)
    assert np.array_equal(G, G.T)
    assert np.abs(G.sum(axis=1)).max() < 1e-10 * G.max()
    assert np.linalg.eigvalsh(G)[1] > 0


def test_conductance_settles_as_the_contact_impedance_vanishes(coarse_mesh):
    G = [eit.Model(coarse_mesh, Z).conductance(0.2) for Z in (1e-7, 1e-8, 1e-9, 1e-16)]
    gaps = [distance(each, G[-1]) for each in G[:-1]]
    assert gaps[1] < 1e-5
    assert gaps[0] / gaps[1] == pytest.approx(10, rel=0.01)
    assert gaps[1] / gaps[2] == pytest.approx(10, rel=0.01)


def test_cost_and_gradient_share_one_factorization(reference, coarse_mesh):
    case, model = reference("phantom"), eit.Model(coarse_mesh, 0.1)
    problem = eit.ProblemK(model, case.voltages, case.rotated_currents)
    problem.cost(eit.Control(0.3))
    problem.gradient(eit.Control(0.3))
    assert model.factorizations == 1


def test_a_conductivity_changed_in_place_is_solved_again(coarse_mesh):
    model, sigma = eit.Model(coarse_mesh, 1e-12), np.ones(len(coarse_mesh.cells))
    before = model.conductance(sigma)
    sigma *= 2
    assert distance(model.conductance(sigma), 2 * before) < 1e-8


@pytest.mark.parametrize(
    ("value", "complaint"),
    [
        (0.0, "positive"),
        (-1.0, "positive"),
        (np.nan, "finite"),
        ([[1, 0.5], [0, 1]], "symmetric"),
        ([[1, 2], [2, 1]], "positive definite"),
    ],
)
def test_an_unphysical_conductivity_is_refused_by_cell(coarse_mesh, value, complaint):
    sigma = np.array([np.eye(2) if np.ndim(value) else 1.0] * len(coarse_mesh.cells))
    sigma[17] = value
    with pytest.raises(eit.EitError, match=f"{complaint}.* cell 17"):
        eit.Model(coarse_mesh, 0.1).conductance(sigma)


def test_the_jacobian_by_patches_is_that_of_all_pairs():
    mesh, rng = eit.disk(0.1, 64, 0.005, cell_size=0.02), np.random.default_rng(0)
    solution = solve_forward(eit.Model(mesh, 0.01), rng.uniform(0.1, 0.4, len(mesh.cells)))
    basis, rows = np.linalg.pinv(solution.conductance, 1e-9), rng.normal(size=(20, 64 * 63 // 2))
    cells = sparse.eye_array(len(mesh.cells))
    exact = rows @ solution.conductivity_jacobian(basis, cells)
    errors = solution.conductivity_jacobian(basis, cells, rows=rows) - exact
    assert 0 < np.max(np.linalg.norm(errors, axis=0) / np.linalg.norm(exact, axis=0)) < 1e-3
