import numpy as np
import pytest

import eitopt as eit
from eitopt.forward.discretization import conductance_excess
from eitopt.forward.model import solve_forward
from eitopt.geometry.refinement import halved


def excess(mesh, contact=0.01):
    rows, places = conductance_excess(mesh, solve_forward(eit.Model(mesh, contact), 0.2))
    assert len(places) == len(rows)
    return rows.T @ rows


def test_the_estimate_is_near_the_error_against_freefem(reference, coarse_mesh):
    polygon = halved(halved(coarse_mesh))  # the same outline, so that only the cells differ
    G, fine = (eit.Model(each, 0.1).conductance(0.2) for each in (coarse_mesh, polygon))
    estimate = excess(coarse_mesh, 0.1)
    assert np.trace(estimate) == pytest.approx(np.trace(G - fine), rel=0.35)
    exact = reference("homogeneous").conductance
    assert np.linalg.norm(G - estimate - exact) < np.linalg.norm(G - exact)


@pytest.mark.slow
def test_the_estimate_follows_the_error_in_3d():
    mesh = eit.cylinder(0.1, 0.1, 4, (0.08, 0.03), rings=(-0.025, 0.025), cell_size=0.045)
    G, fine = (eit.Model(each, 0.01).conductance(0.2) for each in (mesh, halved(mesh)))
    estimate = excess(mesh)
    assert np.corrcoef(estimate.ravel(), (G - fine).ravel())[0, 1] > 0.99
    assert 0.5 < np.trace(estimate) / np.trace(G - fine) < 2


def test_a_linear_potential_has_no_error():
    square = eit.Mesh(
        [(0, 0), (1, 0), (1, 1), (0, 1), (0.4, 0.6)],
        [(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
        [[(0, 3)], [(1, 2)]],
    )
    assert np.abs(excess(halved(square))).max() < 1e-20
