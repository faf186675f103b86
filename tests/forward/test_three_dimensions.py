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
