"""Recipes with the user's parameterization, optimizer, priors and likelihood."""

from dataclasses import dataclass, field

import numpy as np
import pytest

import eitopt as eit
from eitopt.plugin import Optimizer

RECIPES = eit.reconstruct, eit.detect, eit.segment
POINTS = (0.04, 0.02), (-0.04, -0.02)


@pytest.fixture(scope="module")
def setup(coarse_mesh, adjacent):
    return eit.calibrate(coarse_mesh, adjacent)


@pytest.mark.parametrize("recipe", RECIPES)
def test_a_calibration_or_a_problem_stands_for_the_data(recipe, setup, small_fit):
    for each in setup, small_fit:
        inside, outside = recipe(each).sample(POINTS)
        assert inside > 0.38  # the tumour has 0.5
        assert outside == pytest.approx(0.2, rel=0.08)
    with pytest.raises(eit.EitError, match="background is for raw data"):
        recipe(setup, background=0.2)


@pytest.mark.parametrize("recipe", RECIPES)
def test_the_optimizer_makes_every_step(recipe, setup):
    @dataclass(frozen=True)
    class Counting(Optimizer):
        ends: list = field(default_factory=list)

        def minimize(self, objective):
            self.ends.append(len(lines))
            try:
                return eit.optimizer("gauss-newton", max_iterations=8).minimize(objective)
            finally:
                self.ends.append(len(lines))

    lines, own = [], Counting()
    assert recipe(setup, optimizer=own, progress=lines.append).sample(POINTS[0]) > 0.33
    stretches = np.reshape(own.ends, (-1, 2))
    others = np.append(stretches[:, 0], len(lines)) - np.append(0, stretches[:, 1])
    assert len(stretches) > 3
    assert others.sum() < np.ptp(stretches, axis=1).sum() / 2  # the rest only evaluate a start


def test_an_image_of_any_parameterization_has_its_objects_listed_and_labelled(setup):
    own = {"parameterization": "pca"}
    found, labelled = eit.detect(setup, **own), eit.segment(setup, **own)
    assert found.settings["parameterization"]["name"] == "pca"
    (inclusion,) = found.inclusions
    assert inclusion.center == pytest.approx(POINTS[0], abs=0.006)
    assert list(labelled.sample(POINTS, "segmentation")) == [2, 0]


def test_a_stiff_prior_makes_the_whole_image(setup):
    with pytest.warns(eit.EitWarning, match="cannot explain"):
        stiff = eit.reconstruct(setup, priors=[eit.prior("smoothness", weight=1e12)])
    assert np.ptp(np.log(stiff.conductivity)) < 1e-6


@pytest.mark.slow
def test_the_posterior_of_inclusions_is_on_their_parameters(adjacent):
    found = eit.detect(eit.disk(0.1, 16, 0.024), adjacent)
    low, high = eit.posterior(found).parameter_interval(0.99)
    true = np.array([np.log(0.2), 0.04, 0.02, np.log(0.025)])
    assert (low[1:4] < true[1:]).all()
    assert (true[1:] < high[1:4]).all()
    assert (high - low)[1:3].max() < 0.0005


@pytest.mark.slow
def test_pca_images_a_measured_tank(kit4):
    mesh, data, water = kit4("2_4")
    with pytest.warns(eit.EitWarning, match="that the parameterization 'pca' lacks"):
        result = eit.reconstruct(mesh, data, reference=water, parameterization="pca")
    ratios = result.conductivity / result.settings["background"]
    assert 0.3 < ratios.min() < 2 < ratios.max() < 8
    assert (
        result.sample([(0.032, -0.058), (0.077, 0.021)]).min() > 1.5 * result.settings["background"]
    )


@pytest.mark.parametrize("name", ["pca", "level-set", "inclusions"])
def test_each_parameterization_images_the_tumour(setup, one_tumour, name):
    result = eit.reconstruct(setup, parameterization=name)
    assert eit.image_error(result, one_tumour) < 0.19  # a uniform image has 0.31


def test_p0_as_an_object_is_the_default(setup):
    own = eit.reconstruct(setup, parameterization=eit.parameterization("p0"))
    assert np.array_equal(own.conductivity, eit.reconstruct(setup).conductivity)


def test_a_weight_goes_to_a_regularizer_that_has_none(setup):
    result = eit.reconstruct(setup, regularizer="smoothness", weight=5)
    assert [each["weight"] for each in result.settings["regularizers"]] == [5]


@pytest.mark.filterwarnings("ignore:the model cannot explain")
def test_no_error_of_the_model_takes_the_place_of_the_level(setup):
    """Under a stiff prior, a far lower level would let a fainter image fit."""
    result = eit.reconstruct(setup, priors=[eit.prior("smoothness", weight=500)])
    assert result.sample(POINTS[1]) == pytest.approx(0.2, rel=0.15)
