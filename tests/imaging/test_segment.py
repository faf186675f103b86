from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import eitopt as eit
from eitopt import paper


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.slow
def test_it_is_the_sharpest_image_of_the_phantom(phantom_data, noise):
    """With noise it beats `reconstruct`. With none, it beats the truth at the cells' centres."""
    mesh, data = paper.model(None).mesh, phantom_data(noise)
    outlined = eit.segment(mesh, data)
    sampled = replace(outlined, conductivity=paper.PHANTOM(mesh.centers))
    rival = eit.reconstruct(mesh, data) if noise else sampled
    assert eit.image_error(outlined, paper.PHANTOM) < eit.image_error(rival, paper.PHANTOM)
    assert set(outlined.segmentation) == {0, 2}
    assert outlined.materials[[0, 2]] == pytest.approx([0.2, 0.4], rel=0.05)


@pytest.mark.parametrize("contrasts", [None, (0.01, 100)])
def test_a_uniform_body_has_no_object(coarse_mesh, fine_model, contrasts):
    result = eit.segment(
        coarse_mesh, eit.simulate(fine_model, 0.2, noise=1e-3), contrasts=contrasts
    )
    assert not result.segmentation.any()


@pytest.mark.filterwarnings("ignore::eitopt.EitWarning")
@pytest.mark.slow
def test_it_outlines_the_heart_and_lungs_of_act3(data_folder):
    mesh = eit.disk(0.15, 32, 0.025, first_angle=np.pi / 16, depth=0.016)
    result = eit.segment(mesh, eit.read_measurements(data_folder / "act3" / "ACT2000r.txt"))
    places = [(0, -0.085), (-0.085, 0), (0.085, 0), (0, 0), (0, 0.12), (-0.09, -0.1)]
    assert list(result.sample(places, "segmentation")) == [2, 1, 1, 0, 0, 0]
    assert ndimage.label(result.grid(256, "segmentation") == 1)[1] == 2


@pytest.mark.slow
def test_a_neck_that_the_data_demand_stays(fine_model):
    def dumbbell(points):
        x, y = np.abs(points).T
        return np.where((np.hypot(x - 0.045, y) < 0.025) | ((x < 0.045) & (y < 0.01)), 0.004, 0.2)

    data = eit.simulate(fine_model, dumbbell, "rotations", noise=1e-3)
    result = eit.segment(paper.model(None).mesh, data, contrasts=(0.02, 50))
    touching = np.ones((3, 3))  # the pixel at a triangle's tip may touch the others at a corner
    assert ndimage.label(result.grid(256, "segmentation") == 1, touching)[1] == 1
    assert list(result.sample([(-0.045, 0), (0, 0), (0, 0.03)], "segmentation")) == [1, 1, 0]


def test_an_uneven_background_is_not_outlined(coarse_mesh, fine_model):
    def body(points):
        x, y = np.moveaxis(points, -1, 0)
        return (
            0.2
            * np.exp(0.2 * np.sin(25 * x + 10 * y))
            * np.where(np.hypot(x, y - 0.05) < 0.02, 5, 1)
        )

    result = eit.segment(coarse_mesh, eit.simulate(fine_model, body, "rotations", noise=1e-3))
    assert ndimage.label(result.grid(128, "segmentation") > 0, np.ones((3, 3)))[1] == 1
    assert result.sample((0, 0.05), "segmentation") == 2


@pytest.mark.slow
def test_a_horseshoe_is_outlined_though_it_is_no_inclusion(fine_model):
    def horseshoe(points):
        x, y = np.moveaxis(points, -1, 0)
        return np.where((np.abs(np.hypot(x, y) - 0.06) < 0.015) & (x < 0.03), 0.06, 0.2)

    mesh = paper.model(None).mesh
    result = eit.segment(mesh, eit.simulate(fine_model, horseshoe, "rotations", noise=1e-3))
    is_right = (result.segmentation == 1) == (horseshoe(mesh.centers) < 0.1)
    assert np.average(is_right, weights=mesh.volumes) > 0.97


@pytest.mark.slow
def test_more_objects_than_the_search_takes_are_warned_of(coarse_mesh, fine_model):
    ring = 0.078 * np.exp(2j * np.pi * np.arange(7) / 7)
    body = eit.Phantom(0.2, [eit.Inclusion((z.real, z.imag), 0.012, 0.02) for z in ring])
    with pytest.warns(eit.EitWarning, match="stopped at 6 inclusions"):
        eit.segment(coarse_mesh, eit.simulate(fine_model, body, "rotations", noise=3e-4))


@pytest.mark.filterwarnings("ignore::eitopt.EitWarning")
@pytest.mark.slow
def test_an_object_that_is_not_significant_is_not_drawn(data_folder):
    """This tank holds one conductor, and has a bad channel beside its missing electrodes."""
    tank = eit.cases("ktc2023", data_folder / "ktc2023", levels=[5])[2]
    method = eit.method("segment", contrasts=(0.01, 100), significance=3)
    assert set(method(tank.mesh, tank.measurements, tank.reference).segmentation) == {0, 2}
