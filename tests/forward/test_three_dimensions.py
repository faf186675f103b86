import numpy as np
import pytest

import eitopt as eit


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_bar_between_full_faces_has_its_closed_form(axis):
    size, sigma, contacts = np.full(3, 0.05), np.array([0.3, 0.7, 1.9]), np.array([0.02, 0.005])
    size[axis] = 0.2
    ends = np.outer([-0.1, 0.1], np.eye(3)[axis])
    G = eit.Model(eit.box(size, ends, 0.05, cell_size=0.03), contacts).conductance(np.diag(sigma))
    resistance = (0.2 / sigma[axis] + contacts.sum()) / 0.05**2
    assert pytest.approx(np.array([[1, -1], [-1, 1]]) / resistance, rel=1e-8) == G


@pytest.mark.slow
def test_an_extruded_disk_is_the_disk(reference):
    case, mesh = reference("phantom"), eit.cylinder(0.1, 0.02, 16, (0.024, 0.02))
    G = eit.Model(mesh, 0.1).conductance(lambda points: case.phantom(points[:, :2])) / 0.02
    assert np.linalg.norm(G - case.conductance) < 1e-2 * np.linalg.norm(case.conductance)


def test_a_run_that_would_not_fit_is_refused_with_a_size_that_would(monkeypatch):
    monkeypatch.setenv("EITOPT_MEMORY_GB", "0.1")
    with pytest.raises(eit.EitError, match=r"GB of memory.*cell_size=") as refusal:
        eit.hemisphere(0.07, 8, 0.02, cell_size=0.001)
    advised = float(str(refusal.value).split("cell_size=")[1].split()[0])
    assert (
        eit.Model(eit.hemisphere(0.07, 8, 0.02, cell_size=advised), 0.01).conductance(1)[0, 0] > 0
    )


def test_the_potential_and_the_current_in_a_bar():
    length, side, sigma, Z = 0.2, 0.05, 0.4, 0.1
    mesh = eit.box((length, side, side), [(-0.1, 0, 0), (0.1, 0, 0)], side, cell_size=0.04)
    model, density = eit.Model(mesh, Z), 2 / (length / sigma + 2 * Z)
    expected = -density / sigma * mesh.points[:, 0]
    assert model.potential(sigma, [1, -1]) == pytest.approx(expected, abs=1e-9)
    assert model.current_density(sigma, [1, -1]) - [density, 0, 0] == pytest.approx(0, abs=1e-9)
