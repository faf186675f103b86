"""Many electrodes, whose data are compressed; and fine meshes, searched on coarse ones."""

import numpy as np
import pytest

import eitopt as eit
from eitopt.measurements.system import Values

TUMOUR = eit.Phantom(0.2, [eit.Inclusion((0.04, 0.02), 0.02, 0.5)])
MANY = eit.disk(0.1, 48, 0.008, cell_size=0.009)
FINE = eit.disk(0.1, 8, 0.04, cell_size=0.0026)


@pytest.fixture(scope="module")
def model():
    return eit.Model(eit.disk(0.1, 48, 0.008, cell_size=0.004), np.linspace(0.01, 0.02, 48))


@pytest.mark.slow
def test_compressed_data_lose_no_more_of_a_tumour_than_their_noise(model):
    data = eit.simulate(model, TUMOUR, "adjacent", noise=1e-3)
    system = eit.calibrate(MANY, data).system
    assert len(system.t) < 48 * 45 / 2 / 2
    effect = eit.simulate(model, TUMOUR, data).measured - eit.simulate(model, 0.2, data).measured
    kept, lost = system.project(effect[None])
    assert np.sum(kept**2) > 1e3 * lost[0]
    assert np.sum(kept**2) == pytest.approx(np.sum(Values(data).weighted(effect) ** 2), rel=0.3)


@pytest.mark.slow
def test_faults_among_many_electrodes_are_named_and_the_tumour_is_found(model):
    clean = eit.simulate(model, TUMOUR, "adjacent", noise=1e-3)
    values = clean.measured.copy()
    values[:, 6] *= 1.05
    values[3, 20] += 3 * np.nanstd(values)
    with pytest.warns(eit.EitWarning) as caught:
        result = eit.detect(MANY, clean.replace(measured=values, noise=None))
    said = " ".join(str(each.message) for each in caught)
    assert "channel 7 (electrodes 7 and 8) has a gain of 1.0" in said
    assert "pattern 4 (electrodes 4 and 5), channel 21" in said
    (found,) = result.inclusions
    assert found.center == pytest.approx((0.04, 0.02), abs=1e-3)
    assert result.settings["noise"] == pytest.approx(1e-3, rel=0.25)


@pytest.fixture(scope="module")
def few():
    model = eit.Model(eit.disk(0.1, 8, 0.04, cell_size=0.002), 0.05)
    return [
        eit.simulate(model, body, "trigonometric", noise=3e-4, seed=s)
        for s, body in enumerate((TUMOUR, 0.2))
    ]


@pytest.mark.parametrize("referred", [False, True])
@pytest.mark.parametrize("recipe", [eit.reconstruct, eit.detect, eit.segment])
@pytest.mark.slow
def test_a_recipe_ends_on_the_mesh_that_was_given(few, recipe, referred):
    data, reference = few
    result = recipe(FINE, data, reference=reference if referred else None)
    assert result.mesh is FINE
    assert eit.image_error(result, TUMOUR) < 0.095
    assert result.sample([[0.04, 0.02], [-0.05, 0]]) == pytest.approx([0.5, 0.2], rel=0.3)
    assert np.std(result.voltages - data.voltages) < 2 * np.mean(data.noise)


def test_an_interrupt_on_the_coarse_mesh_gives_an_image_on_the_fine_one(few):
    lines = []

    def interrupt(line):
        lines.append(line)
        if len(lines) == 10:
            raise KeyboardInterrupt

    result = eit.reconstruct(FINE, few[0], progress=interrupt)
    assert (result.status, result.mesh) == ("interrupted", FINE)
    assert result.sample([[0.04, 0.02]]) > 0.3
