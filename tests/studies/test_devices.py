import numpy as np
import pytest

import eitopt as eit
from eitopt.studies.breasts import under_the_electrodes


def test_plates_that_cover_a_slab_measure_nearly_its_resistance():
    mesh = eit.plates((0.04, 0.04, 0.04), (2, 2), 0.02, 0.017, cell_size=0.012)
    side = np.sign(mesh.electrode_centers[:, 2] - mesh.centers[:, 2].mean())
    current = side @ eit.Model(mesh, 1e-5).conductance(0.2) @ side / 4
    assert side.tolist() in ([1] * 4 + [-1] * 4, [-1] * 4 + [1] * 4)
    assert 0.85 < current / (0.2 * 0.04) < 1


@pytest.mark.slow
def test_a_planar_array_sees_a_half_space_through_small_cells():
    """Wenner's four electrodes in a row give σ = 1 / (2π a R)."""
    mesh = eit.planar_array((4, 1), 0.012, 0.003, size=(0.3, 0.3, 0.15))
    voltages = np.linalg.pinv(eit.Model(mesh, 1.0).conductance(0.2), 1e-9) @ [1, 0, 0, -1]
    assert 1 / (2 * np.pi * 0.012 * abs(voltages[1] - voltages[2])) == pytest.approx(0.2, rel=0.05)
    under, far = mesh.cell_sizes[
        mesh.locate([(0, 0, -0.003), (0, 0, 0.9 * mesh.points[:, 2].min())])
    ]
    assert under < far / 2.5


def test_a_device_refuses_data_from_its_own_mesh(coarse_mesh):
    with pytest.raises(eit.EitError, match="flatter"):
        eit.Device(coarse_mesh, coarse_mesh)


@pytest.mark.slow
def test_a_lesion_lies_at_its_depth_under_the_electrodes():
    mesh = eit.device("hand-held").mesh
    x, y, z = under_the_electrodes(mesh, 0.015, seed=1)
    assert z == pytest.approx(-0.015, rel=0.03)
    assert max(abs(x), abs(y)) < 0.045


@pytest.fixture(scope="module")
def radii(coarse_mesh):
    return lambda **options: eit.detectability(coarse_mesh, "trigonometric", **options)


@pytest.mark.slow
def test_the_detectable_area_grows_with_the_noise_and_falls_with_the_contrast(radii, coarse_mesh):
    """A small disk's effect is its area times (k - 1) / (k + 1), for the contrast k."""
    middle, rim = coarse_mesh.locate([(0, 0), (0.075, 0)])
    usual, noisy, strong = radii(), radii(noise=0.004), radii(contrast=5)
    assert noisy[middle] / usual[middle] == pytest.approx(2, rel=0.2)
    assert strong[middle] / usual[middle] == pytest.approx(0.5**0.5, rel=0.1)
    assert usual[rim] < usual[middle]


@pytest.mark.slow
def test_a_body_that_varies_hides_more(radii):
    patchy = radii(prior=eit.prior("matern", length=0.02, weight=1 / 0.1**2))
    assert np.median(patchy / radii()) > 5
    with pytest.raises(eit.EitError, match="needs its weight"):
        radii(prior="matern")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "center"), [("ring", (0.02, 0)), ("hand-held", (0, 0.01, -0.025))]
)
def test_a_ball_is_found_above_the_stated_radius_and_not_below(name, center):
    device = eit.device(name)
    radius = eit.detectability(device.mesh, device.protocol)[device.mesh.locate(center)]
    for factor, count in (0.7, 0), (1.3, 1):
        body = eit.Phantom(0.2, [eit.Inclusion(center, factor * radius, 0.4)])
        data = eit.simulate(eit.Model(device.fine_mesh, 0.01), body, device.protocol, noise=1e-3)
        assert len(eit.detect(device.mesh, data).inclusions) == count
