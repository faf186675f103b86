"""Bodies and inputs that invite a confident wrong answer."""

import numpy as np
import pytest

import eitopt as eit

pytestmark = pytest.mark.slow

MESH = eit.disk(0.1, 16, 0.024, cell_size=0.01)


def ring(count, distance, radius, conductivity):
    places = distance * np.exp(2j * np.pi * np.arange(count) / count + 0.2j)
    return eit.Phantom(0.2, [eit.Inclusion((z.real, z.imag), radius, conductivity) for z in places])


@pytest.mark.parametrize(
    ("body", "protocol"),
    [
        (ring(6, 0.05, 0.018, 0.08), "adjacent"),
        (ring(6, 0.05, 0.012, 0.08), "adjacent"),
        (ring(7, 0.055, 0.015, 0.05), "trigonometric"),
        (ring(8, 0.05, 0.015, 0.5), "adjacent"),
    ],
)
def test_a_ring_of_objects_is_found_and_its_middle_is_empty(fine_model, body, protocol):
    result = eit.detect(MESH, eit.simulate(fine_model, body, protocol, noise=1e-3))
    sign = np.sign(body.inclusions[0].conductivity - 0.2)
    assert {np.sign(each.conductivity - 0.2) for each in result.inclusions} == {sign}
    assert result.sample((0, 0)) == pytest.approx(0.2, rel=0.12)
    for each in body.inclusions:
        inside = np.linalg.norm(MESH.centers - each.center, axis=1) < each.radius
        assert sign * (result.conductivity[inside].mean() - result.sample((0, 0))) > 0.03


def test_a_tube_is_a_hollow_inclusion(fine_model):
    tube = eit.Inclusion((0.01, 0.0), 0.06, 0.08, hole=0.6)
    data = eit.simulate(fine_model, eit.Phantom(0.2, [tube]), "adjacent", noise=1e-3)
    (found,) = eit.detect(MESH, data).inclusions
    assert found.radius == pytest.approx(0.06, rel=0.1)
    assert 0.4 < found.hole < 0.8  # a thinner wall of a greater contrast looks much the same
    assert tube.volume == pytest.approx(
        MESH.volumes @ (MESH.average(eit.Phantom(0, [tube])) / 0.08), rel=0.02
    )


@pytest.mark.parametrize(
    ("angles", "protocol", "referred"),
    [
        (np.arange(16) / 16.5, "trigonometric", False),
        (np.arange(16) / 16.15, "adjacent", False),
        (np.arange(16) / 16.7, "adjacent", True),
        ((np.arange(16) + 0.2 * np.eye(16)[3]) / 16, "adjacent", False),
    ],
)
def test_electrodes_that_are_far_off_are_fitted(angles, protocol, referred):
    true = eit.Model(eit.disk(0.1, 2 * np.pi * angles, 0.024, cell_size=0.004), 0.01)
    data, water = (eit.simulate(true, 0.2, protocol, noise=1e-3, seed=n) for n in (0, 1))
    with pytest.warns(eit.EitWarning, match="geometry seems off.* was fitted"):
        result = eit.detect(MESH, data, reference=water if referred else None)
    assert not result.inclusions
    found, right = (
        np.linalg.norm(np.diff(each.electrode_centers, axis=0), axis=1)
        for each in (result.mesh, true.mesh)
    )
    assert found == pytest.approx(right, abs=0.002)


def test_an_object_that_mimics_a_geometry_leaves_the_mesh_alone(fine_model):
    def bar(points):
        return np.where((np.abs(points) < [0.07, 0.015]).all(axis=-1), 0.002, 0.2)

    setup = eit.calibrate(MESH, eit.simulate(fine_model, bar, "trigonometric", noise=1e-3))
    assert setup.variances["outline"] > 0.01**2
    assert not setup.settings["geometry_fitted"]


@pytest.mark.parametrize("tumours", [0, 1])
def test_a_background_whose_values_are_off_makes_no_lesion(tumours):
    true, mesh = (eit.disk(0.06, 16, 0.012, depth=0.02, cell_size=h) for h in (0.0025, 0.005))
    label, place = eit.breast(true, None, seed=4).tissue, (0.03, -0.015)

    def body(points):
        inside = np.linalg.norm(points - place, axis=-1) < 0.009 * tumours
        return np.array([0.03, 0.3, 0.15])[label(points)] * np.where(inside, 4, 1)

    data = eit.simulate(eit.Model(true, 0.002), body, "trigonometric", noise=1e-3)
    found = eit.detect(mesh, data, background=lambda p: np.array([0.024, 0.36, 0.17])[label(p)])
    assert [np.linalg.norm(each.center - place) < 0.006 for each in found.inclusions] == [
        1
    ] * tumours


def test_the_interval_of_a_small_object_reaches_its_value(fine_model):
    body = eit.Phantom(0.2, [eit.Inclusion((-0.02, 0.055), 0.01, 0.6)])
    image = eit.reconstruct(MESH, eit.simulate(fine_model, body, "adjacent", noise=1e-3))
    low, high = eit.posterior(image).interval([(-0.02, 0.055), (0.02, -0.055)])
    assert 0.2 < low[0] < 0.6 < high[0]
    assert 0.18 < low[1] < 0.2 < high[1] < 0.22


@pytest.mark.parametrize("center", [(0.012, -0.045), (-0.04, -0.03)])
def test_a_tumour_of_uncertain_size_is_not_imaged_far_too_conductive(fine_model, center):
    def body(points):
        inside = np.linalg.norm(points - center, axis=-1) < 0.015
        wave = np.sin(25 * points[..., 0] + 10 * points[..., 1])
        return 0.2 * np.exp(0.2 * wave) * np.where(inside, 2.5, 1)

    image = eit.reconstruct(MESH, eit.simulate(fine_model, body, "trigonometric", noise=1e-3))
    assert 0.6 < image.conductivity.max() / body(np.array(center)) < 2
    assert eit.image_error(image, body) < 0.125


def test_a_thick_outer_layer_is_named_and_makes_no_object_in_the_middle(fine_model):
    def body(points):
        x, y = np.moveaxis(points, -1, 0)
        return np.where(np.hypot(x, y) > 0.087, 0.3, 0.15) * np.exp(0.1 * np.sin(24 * x))

    with pytest.warns(eit.EitWarning, match="A thick outer layer looks so"):
        result = eit.detect(MESH, eit.simulate(fine_model, body, "trigonometric", noise=1e-3))
    assert not result.inclusions
