"""Mistakes that gave a false object in silence."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import eitopt as eit
from eitopt.plugin import REVERSED, UNSIGNED

pytestmark = pytest.mark.slow


def told(recipe, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = recipe(*arguments, **options)
    assert [str(each.message) for each in caught] == list(result.warnings)
    return result, " | ".join(result.warnings)


@pytest.mark.parametrize("name", ["adjacent", "trigonometric", "rotations"])
@pytest.mark.parametrize("gain", [1.02, 0.9])
def test_a_channels_gain_is_named_and_is_no_tumour(coarse_mesh, fine_model, one_tumour, name, gain):
    data = eit.simulate(fine_model, one_tumour, name, noise=1e-3)
    data = data.replace(voltages=data.voltages * np.where(np.arange(16) == 4, gain, 1))
    result, said = told(eit.detect, coarse_mesh, data)
    assert "electrode 5" in said or "channel 5" in said
    assert "has a gain of" in said
    assert len(result.inclusions) == 1


def test_a_channels_gain_that_passes_for_its_patterns_is_no_tumour():
    tumour = eit.Phantom(0.2, [eit.Inclusion((0.01, 0.069), 0.015, 0.5)])
    body = eit.Model(eit.disk(0.1, 16, 0.024, cell_size=0.0025), 0.01)
    data = eit.simulate(body, tumour, "adjacent", noise=1e-3, seed=24)
    data = data.replace(voltages=data.voltages * np.where(np.arange(16) == 2, 0.964, 1), noise=None)
    result, said = told(eit.detect, eit.disk(0.1, 16, 0.024), data)
    assert "(electrodes 3 and 4) has a gain of" in said
    (found,) = result.inclusions
    assert found.center == pytest.approx((0.01, 0.069), abs=0.002)


@pytest.mark.parametrize("name", ["adjacent", "trigonometric", "rotations"])
def test_swapped_cables_are_named_and_put_right(coarse_mesh, fine_model, one_tumour, name):
    order = [*range(4), 5, 4, *range(6, 16)]
    mesh = replace(fine_model.mesh, electrodes=[fine_model.mesh.electrodes[each] for each in order])
    data, water = (
        eit.simulate(eit.Model(mesh, 0.1), each, name, noise=1e-3) for each in (one_tumour, 0.2)
    )
    result, said = told(eit.detect, coarse_mesh, data, reference=water)
    assert "electrodes 5 and 6 seem swapped" in said
    (found,) = result.inclusions
    assert found.center == pytest.approx((0.04, 0.02), abs=0.002)
    assert np.nanstd(result.voltages - data.voltages) < 0.01 * np.nanstd(data.voltages)


def test_a_protocol_that_mirrors_says_so(coarse_mesh, fine_model, one_tumour):
    said = {
        name: " ".join(
            eit.check(coarse_mesh, eit.simulate(fine_model, one_tumour, name, noise=1e-3)).warnings
        )
        for name in ("skip-7", "skip-6", "opposite")
    }
    assert "mirror image" in said.pop("skip-7")
    assert not any(said.values())


def test_a_gap_in_the_belt_is_named(coarse_mesh):
    belt = eit.disk(0.1, np.arange(16) * 2 * np.pi / 16.7, 0.024)
    data = eit.simulate(eit.Model(belt, 0.1), 0.2, noise=1e-3)
    assert "gap in the belt" in " ".join(eit.check(coarse_mesh, data).warnings)


def test_a_tall_tank_gets_every_warning_of_check_from_a_recipe():
    tank = eit.cylinder(0.1, 0.2, 16, (0.01, 0.01), cell_size=0.04)
    data = eit.simulate(eit.Model(tank, 0.001), 0.2, noise=1e-3)
    values = data.voltages.copy()
    values[3, 9] = 5 * np.nanmax(np.abs(values))  # whose warning must hide no other
    disk, data = eit.disk(0.1, 16, 0.01, depth=0.2, cell_size=0.014), data.replace(voltages=values)
    report, (result, said) = eit.check(disk, data), told(eit.reconstruct, disk, data)
    assert set(report.warnings) <= set(result.warnings)
    assert "bad values" in said
    assert "needs a 3D mesh" in said


@pytest.mark.parametrize(("note", "signs"), [(REVERSED, -1), (UNSIGNED, np.tile([1, -1], 8))])
def test_a_result_predicts_the_values_with_the_signs_that_they_came_with(
    coarse_mesh, adjacent, note, signs
):
    data = adjacent.replace(voltages=signs * adjacent.voltages, notes=[note])
    result = eit.infer(eit.calibrate(coarse_mesh, data), priors=["smoothness"], rounds=1)
    assert np.nanstd(result.voltages - data.voltages) < 0.02 * np.nanstd(data.voltages)
