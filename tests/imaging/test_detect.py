from itertools import chain, islice

import numpy as np
import pytest

import eitopt as eit
from eitopt import paper
from eitopt.imaging.moves import off_the_surface

PHOTOS = {  # model-labelled from the archive's photos: x and y in m, and the sign of the contrast
    "1_1": [(0, 0.06, -1)],
    "2_1": [(-0.06, -0.025, -1), (0.045, 0.035, -1)],
    "2_4": [(0.06, 0.025, 1), (0.025, -0.05, 1)],
    "3_1": [(-0.06, 0.015, -1), (0.01, 0.07, -1), (0.04, -0.03, -1)],
}


@pytest.fixture(scope="module")
def mesh():
    return paper.model(None).mesh


def distances(result):
    """From each true tumour to the nearest finding."""
    found = np.array([each.center for each in result.inclusions])
    return np.array(
        [np.linalg.norm(found - each.center, axis=1).min() for each in paper.PHANTOM.inclusions]
    )


def test_all_four_without_noise(mesh, phantom_data):
    result = eit.detect(mesh, phantom_data(0))
    assert len(result.inclusions) == 4
    assert distances(result).max() < 0.0015
    assert eit.image_error(result, paper.PHANTOM) <= 0.08


@pytest.mark.slow
def test_all_four_at_a_thousandth_of_noise(mesh, phantom_data):
    radii = [each.radius for each in paper.PHANTOM.inclusions]
    results = (eit.detect(mesh, phantom_data(1e-3, seed)) for seed in range(10))
    first = next(results)
    sound = (
        each
        for each in chain([first], results)
        if len(each.inclusions) == 4 and (distances(each) < radii).all()
    )
    assert len(list(islice(sound, 8))) == 8  # of the ten
    large, *_, small = first.inclusions
    assert large.radius_error < 0.1 * large.radius
    assert small.radius_error > 0.25 * small.radius  # its size and contrast trade


@pytest.mark.slow
def test_a_healthy_body_has_no_finding_and_the_map_says_what_that_means(coarse_mesh, fine_model):
    results = [
        eit.detect(coarse_mesh, eit.simulate(fine_model, 0.2, "rotations", noise=1e-3, seed=seed))
        for seed in range(6)
    ]
    assert not any(each.inclusions for each in results)
    middle, rim = results[0].sample([(0, 0), (0.07, 0)], "detectable_radius")
    assert middle > 1.3 * rim
    for factor, expected in (0.5, 0), (1.6, 1):
        body = eit.Phantom(0.2, [eit.Inclusion((0, 0), factor * middle, 0.4)])
        assert (
            len(
                eit.detect(
                    coarse_mesh, eit.simulate(fine_model, body, "rotations", noise=1e-3)
                ).inclusions
            )
            == expected
        )


@pytest.mark.parametrize("name", PHOTOS)
@pytest.mark.slow
def test_the_kit4_objects_are_where_their_photos_have_them(kit4, name):
    mesh, data, water = kit4(name)
    found, image = (recipe(mesh, data, reference=water) for recipe in (eit.detect, eit.reconstruct))
    assert len(found.inclusions) == len(PHOTOS[name])
    for *center, sign in PHOTOS[name]:
        nearest = min(found.inclusions, key=lambda each: np.linalg.norm(each.center - center))
        assert np.linalg.norm(nearest.center - center) < nearest.radius
        assert sign * np.log(nearest.conductivity / 0.019) > 1
        assert sign * np.log(image.sample(nearest.center) / 0.019) > 0.7


@pytest.mark.slow
def test_an_oval_gets_its_shape_and_a_circle_stays_round(coarse_mesh, fine_model):
    def body(points):
        x, y = np.moveaxis(points, -1, 0)
        inside = (np.hypot((x - 0.04) / 0.016, y / 0.04) < 1) | (np.hypot(x + 0.05, y) < 0.02)
        return np.where(inside, 0.6, 0.2)

    found = eit.detect(coarse_mesh, eit.simulate(fine_model, body, "rotations", noise=3e-4))
    circle, oval = sorted(found.inclusions, key=lambda each: each.center[0])
    assert oval.outline_radius([(1, 0), (0.04, 1)]) == pytest.approx([0.016, 0.04], abs=0.006)
    assert circle.irregularity < 0.05 < 0.15 < oval.irregularity


def test_a_thin_patch_on_the_surface_is_named_and_not_listed(coarse_mesh, fine_model):
    body = eit.Phantom(0.2, [eit.Inclusion((0, 0.125), 0.04, 0.6)])
    with pytest.warns(eit.EitWarning, match=r"patch on the surface at \(-?\d, 1\d\d\) mm"):
        found = eit.detect(coarse_mesh, eit.simulate(fine_model, body, "rotations", noise=1e-3))
    assert not found.inclusions
    assert found.sample((0, 0.095)) > 0.3


def test_the_surface_is_known_between_its_nodes_too(mesh):
    ends = mesh.points[mesh.boundary[0]]
    point = [0.63, 0.37] @ ends
    patch, inner = (eit.Inclusion(each, 0.01, 1) for each in (point, 0.98 * point))
    found, (words,) = off_the_surface(mesh, [patch, inner])
    assert found == [inner]
    assert "a patch on the surface" in words
