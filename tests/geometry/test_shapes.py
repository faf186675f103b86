import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eitopt as eit

RECTANGLE = [(0, 0), (0, 0.1), (0.2, 0.1), (0.2, 0)]


def directions(mesh):
    z = mesh.electrode_centers[:, :2] @ [1, 1j]
    return z / np.abs(z)


@given(count=st.sampled_from([8, 32, 64]), first=st.floats(-7, 7), clockwise=st.booleans())
@pytest.mark.slow
def test_electrodes_are_placed_as_asked(count, first, clockwise):
    mesh = eit.disk(
        1, count, 2 / count, first_angle=first, clockwise=clockwise, depth=0.5, cell_size=0.2
    )
    angles = first + (-1) ** clockwise * 2 * np.pi * np.arange(count) / count
    assert directions(mesh) == pytest.approx(np.exp(1j * angles), abs=1e-4)
    assert mesh.electrode_areas == pytest.approx(1 / count, rel=1e-3)


def test_electrodes_may_be_uneven():
    angles, widths = np.array([0, 0.5, 2, 4.5]), np.array([0.1, 0.3, 0.2, 0.5])
    mesh = eit.disk(1, angles, widths, cell_size=0.2)
    assert directions(mesh) == pytest.approx(np.exp(1j * angles), abs=1e-4)
    assert mesh.electrode_areas == pytest.approx(widths, rel=1e-3)


def test_a_rectangle_between_two_sides_has_its_closed_form():
    mesh = eit.outline(RECTANGLE, [(0, 0.05), (0.2, 0.05)], 0.1, depth=0.03, cell_size=0.02)
    resistance = (0.2 / 0.4 + 2 * 0.01) / (0.1 * 0.03)
    assert eit.Model(mesh, 0.01).conductance(0.4)[0, 0] == pytest.approx(1 / resistance, rel=1e-9)


def test_a_round_ellipse_is_the_disk(reference):
    G = eit.Model(eit.ellipse((0.1, 0.1), 16, 0.024), 0.1).conductance(reference("phantom").phantom)
    assert np.linalg.norm(G - reference("phantom").conductance) < 2e-3 * np.linalg.norm(G)


def test_an_outline_starts_at_its_angle_and_runs_its_way():
    mesh = eit.ellipse((0.15, 0.1), 4, 0.02, first_angle=-np.pi / 2, clockwise=True, cell_size=0.02)
    assert mesh.electrode_centers == pytest.approx(
        np.array([(0, -0.1), (-0.15, 0), (0, 0.1), (0.15, 0)]), abs=5e-4
    )
    assert mesh.volumes.sum() == pytest.approx(np.pi * 0.015, rel=5e-3)


@pytest.mark.slow
def test_solids_have_their_volume_and_electrodes():
    breast = eit.hemisphere(0.07, 12, 0.015)
    assert breast.volumes.sum() == pytest.approx(2 / 3 * np.pi * 0.07**3, rel=0.01)
    assert breast.electrode_areas == pytest.approx(np.pi * 0.0075**2, rel=0.03)
    tank = eit.cylinder(
        0.1, 0.2, 4, (0.04, 0.02), rings=(-0.05, 0.05), clockwise=True, cell_size=0.03
    )
    assert tank.electrode_centers[:, 2] == pytest.approx(np.repeat([-0.05, 0.05], 4))
    assert directions(tank) == pytest.approx(np.tile([1, -1j, -1, 1j], 2), abs=1e-3)


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: eit.disk(1, [0, 2, 2.1], 0.2), "electrodes 2 and 3 overlap"),
        (lambda: eit.disk(1, 1000, 0.001), "limits are 2 and 256"),
        (lambda: eit.disk(1, 16, 0.1, cell_size=1e-5), "cell_size=.* would fit"),
        (lambda: eit.outline(RECTANGLE, [(0, 0.05), (0.1, 0.05)], 0.01), "electrode 2 misses"),
        (lambda: eit.outline([(0, 0), (1, 1), (1, 0), (0, 1)], 4, 0.1), "crosses itself"),
        (lambda: eit.outline([(0, 0), (1, 1), (2, 2)], 4, 0.1), "no area"),
        (lambda: eit.box((1, 1, 1), [(0.5, 0, 0), (0.2, 0, 0)], 0.1), "electrode 2 misses"),
        (lambda: eit.box((1, 1, 1), [(0.5, 0, 0), (0.5, 0.1, 0)], 0.2), "1 and 2 overlap"),
        (lambda: eit.cylinder(1, 1, 4, 0.2, rings=(0, 0.45)), "electrode 5 misses"),
        (lambda: eit.hemisphere(0.07, 64, 0.03), "overlap"),
    ],
)
def test_an_impossible_body_is_refused_by_name(make, complaint):
    with pytest.raises(eit.EitError, match=complaint):
        make()


def test_a_mesh_is_immutable(coarse_mesh):
    with pytest.raises(ValueError, match="read-only"):
        coarse_mesh.points[0] = 0
    with pytest.raises(AttributeError):
        coarse_mesh.depth = 2


@given(seed=st.integers(0, 2**32))
def test_a_point_is_located_in_its_cell(coarse_mesh, seed):
    weights = np.random.default_rng(seed).dirichlet([1, 1, 1], len(coarse_mesh.cells))
    points = np.einsum("ck,ckd->cd", weights, coarse_mesh.points[coarse_mesh.cells])
    assert np.array_equal(coarse_mesh.locate(points), np.arange(len(points)))


@pytest.mark.parametrize(("electrodes", "first"), [(4, 90), ([0, 45, 100, 200], 0)])
def test_angles_in_degrees_are_warned_of(electrodes, first):
    with pytest.warns(eit.EitWarning, match="is it in degrees"):
        eit.disk(0.1, electrodes, 0.01, first_angle=first, cell_size=0.03)
