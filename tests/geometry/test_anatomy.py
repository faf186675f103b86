import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st

import eitopt as eit
from eitopt.geometry.layer import Layer
from eitopt.tissues.mixing import mixed

RADIUS, STEP = 0.05, 0.002
TISSUES = {"fat": 1, "skin": 2, "lesion": 3}


def dome(**place):
    """Half a ball on the plane z = 0, with skin on its round side and a lesion."""
    z, y, x = STEP * np.mgrid[0.5:30, -30:31, -30:31]
    r = np.sqrt(x**2 + y**2 + z**2)
    labels = np.select(
        [np.hypot(np.hypot(x - 0.02, y), z - 0.02) < 0.008, r < 0.046, r < RADIUS], [3, 1, 2]
    )
    return labels, {"spacing": STEP, "origin": STEP * np.array([-30, -30, 0.5])} | place


@pytest.fixture(scope="module")
def anatomy():
    labels, place = dome()
    return eit.Anatomy(labels, TISSUES, **place)


def test_an_anatomy_knows_where_its_tissues_are(anatomy):
    assert anatomy.tissue(
        [[0.02, 0, 0.02], [0, 0.02, 0.02], [0, 0, 0.048], [0, 0, 0.055]]
    ).tolist() == [2, 0, 1, -1]
    ((center, radius),) = anatomy.lesions
    assert [*center, radius] == pytest.approx([0.02, 0, 0.02, 0.008], abs=3e-4)


@pytest.mark.slow
def test_electrodes_spread_over_the_skin_and_cells_are_finer_there(anatomy):
    mesh = eit.mesh_of(anatomy, 12, 0.012)
    assert mesh.volumes.sum() == pytest.approx(2 / 3 * np.pi * RADIUS**3, rel=0.01)
    assert mesh.electrode_areas == pytest.approx(np.pi * 0.006**2, rel=0.02)
    assert np.linalg.norm(mesh.electrode_centers, axis=1) == pytest.approx(RADIUS, abs=0.001)
    assert mesh.electrode_centers[:, 2].min() > 0.005
    away = np.linalg.norm(mesh.centers[:, None] - mesh.electrode_centers, axis=2).min(axis=1)
    assert mesh.cell_sizes[away < 0.006].mean() < 0.75 * mesh.cell_sizes[away > 0.02].mean()
    lesion = anatomy.fractions(mesh)[:, 2] @ mesh.volumes
    assert lesion == pytest.approx(4 / 3 * np.pi * 0.008**3, rel=0.08)


@pytest.mark.slow
def test_a_scanned_ball_conducts_as_the_closed_form_says(tmp_path):
    trimesh.creation.icosphere(4, 1e3 * RADIUS).export(tmp_path / "ball.stl")
    ways = np.array([[0, 0, 1], [0, 0, -1], [0.8, 0, 0.6], [0, 0.8, -0.6]])
    mesh = eit.mesh_of(
        tmp_path / "ball.stl", 1.02 * RADIUS * ways, 0.008, unit="mm", cell_size=0.008
    )
    assert mesh.electrode_centers == pytest.approx(RADIUS * ways, abs=5e-4)
    data = eit.simulate(eit.Model(mesh, 0.1), 0.5, eit.Protocol([[1.0, -1, 0, 0]]), noise=0)

    def neumann(cosine):  # the potential on a ball of a point source on it, times 4πσR
        chord = np.sqrt(2 - 2 * cosine)
        return 2 / chord - np.log(1 - cosine + chord)

    expected = 2 * (neumann(0.6) - neumann(-0.6)) / (4 * np.pi * 0.5 * RADIUS)
    assert data.voltages[0, 2] - data.voltages[0, 3] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("suffix", [".ply", ".obj"])
@pytest.mark.slow
def test_an_open_scan_is_closed_and_its_lid_gets_no_electrodes(tmp_path, suffix):
    ball = trimesh.creation.uv_sphere(RADIUS, (33, 32))
    ball.update_faces(ball.triangles_center[:, 2] > 0)
    ball.export(tmp_path / f"cup{suffix}")
    mesh = eit.mesh_of(tmp_path / f"cup{suffix}", 6, 0.015, cell_size=0.015)
    assert mesh.volumes.sum() == pytest.approx(2 / 3 * np.pi * RADIUS**3, rel=0.02)
    assert mesh.electrode_centers[:, 2].min() > 0.007


def test_a_slice_is_meshed_in_its_own_coordinates():
    y, x = 0.001 * np.mgrid[-60:60, -60:60]
    slice_ = eit.Anatomy(
        (x / 0.05) ** 2 + (y / 0.03) ** 2 < 1, {"fat": 1}, spacing=0.001, origin=(1, 2)
    )
    mesh = eit.mesh_of(slice_, 8, 0.01, depth=0.02)
    assert mesh.volumes.sum() == pytest.approx(np.pi * 0.05 * 0.03 * 0.02, rel=0.015)
    assert np.average(mesh.centers, 0, mesh.volumes) == pytest.approx([1.06, 2.06], abs=2e-4)
    upper = eit.mesh_of(slice_, 4, 0.01, over=lambda points: points[:, 1] > 2.06)
    assert upper.electrode_centers[:, 1].min() > 2.064


def test_mistakes_are_named(anatomy, tmp_path):
    labels, place = dome()
    top = [[0, 0, RADIUS], [0.03, 0, 0.04]]
    trimesh.creation.icosphere(1, 50).export(tmp_path / "mm.stl")
    mistakes = {
        "label 3 lies inside": lambda: eit.Anatomy(labels, {"fat": [1, 2]}, **place),
        "too large: were mm": lambda: eit.Anatomy(labels, TISSUES, spacing=2),
        "too small": lambda: eit.Anatomy(labels, TISSUES, spacing=2e-6),
        "is this image segmented": lambda: eit.Anatomy(labels / 2, TISSUES, **place),
        "surface is about .* too large": lambda: eit.mesh_of(tmp_path / "mm.stl", 8, 0.01),
        "positions in mm": lambda: eit.mesh_of(anatomy, np.multiply(top, 1e3), 0.01),
        "electrode 3 is 0.02.* from the": lambda: eit.mesh_of(anatomy, [*top, [0, 0, 0.025]], 0.01),
        "electrode_width in m": lambda: eit.mesh_of(anatomy, top, 10),
        "1 and 3 overlap": lambda: eit.mesh_of(anatomy, [*top, [0.005, 0, RADIUS]], 0.01),
        "do not fit": lambda: eit.mesh_of(anatomy, 64, 0.02),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(eit.EitError, match=message):
            mistake()


def test_a_layer_conducts_as_the_closed_form_says():
    layer, inner, outer = Layer(eit.disk(RADIUS, 32, 0.003, cell_size=0.002), 0.002), 0.3, 0.02
    sigma = np.where(np.arange(len(layer.mesh.cells)) < len(layer.bare.cells), inner, outer)
    assert layer.mesh.volumes[sigma == outer].sum() == pytest.approx(
        np.pi * (RADIUS**2 - 0.048**2), rel=0.01
    )
    # A pair of opposite currents: between far electrodes only the low harmonics matter.
    currents = np.zeros((1, 32))
    currents[0, [0, 16]] = 1, -1
    voltages = eit.simulate(
        eit.Model(layer.mesh, 1.0), sigma, eit.Protocol(currents), noise=0
    ).voltages
    n, mu = np.arange(1, 4000, 2), (outer - inner) / (outer + inner)
    reflected, width = mu * (0.048 / RADIUS) ** (2 * n), np.sinc(n * 0.0015 / RADIUS / np.pi)
    terms = (1 + reflected) / (1 - reflected) * width**2 * np.cos(n * np.pi / 4) / n
    assert voltages[0, 4] - voltages[0, 12] == pytest.approx(
        4 * terms.sum() / np.pi / outer, rel=0.01
    )


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.floats(-4, 4), st.floats(-1.2, 1.2), st.sampled_from([2, 3]))
def test_a_mixture_has_maxwells_limit(size, phase, d):
    logs, ratio = np.array([[0], [size + 1j * phase]]), np.exp(size + 1j * phase)
    few, half = mixed(np.array([[1 - 1e-4, 1e-4], [0.5, 0.5]]), logs, d)[0][:, 0]
    assert few == pytest.approx(1e-4 * d * (ratio - 1) / (ratio + d - 1), abs=1e-6)
    if d == 2:  # Keller's and Dykhne's duality
        assert half == pytest.approx(logs.mean(), abs=1e-6)
