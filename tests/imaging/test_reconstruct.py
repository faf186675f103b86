import numpy as np
import pytest

import eitopt as eit
from eitopt import paper


def assert_shows_the_tumour(result):
    assert 0.36 < result.sample((0.04, 0.02)) < 0.75
    assert result.sample([(-0.05, 0), (0, -0.06), (-0.02, 0.06)]) == pytest.approx(0.2, rel=0.1)


@pytest.mark.parametrize(
    ("noise", "seeds", "target"), [(0, 1, 0.09), (1e-3, 5, 0.125), (1e-2, 5, 0.205)]
)
@pytest.mark.slow
def test_the_phantom(phantom_data, noise, seeds, target):
    mesh = paper.model(None).mesh
    results = [eit.reconstruct(mesh, phantom_data(noise, seed)) for seed in range(seeds)]
    assert np.mean([eit.image_error(each, paper.PHANTOM) for each in results]) <= target
    assert {each.status for each in results} == {"converged"}
    assert results[0].contact_impedance == pytest.approx(0.1, rel=0.1)
    assert results[0].settings["noise"] == pytest.approx(noise, rel=0.25, abs=1e-4)


@pytest.mark.parametrize(
    "plan",
    [
        eit.protocol("adjacent", 16),
        eit.protocol("adjacent", 16, driven=True),
        eit.protocol("skip-2", 16),
        eit.protocol("opposite", 16),
        eit.protocol("trigonometric", 16),
        eit.Protocol(
            np.diff(np.random.default_rng(0).normal(0, 1e-3, (16, 20)), axis=0, append=0).T
            @ (np.eye(16) - 1 / 16)
        ),
    ],
)
def test_any_protocol(coarse_mesh, fine_model, one_tumour, plan):
    assert_shows_the_tumour(
        eit.reconstruct(coarse_mesh, eit.simulate(fine_model, one_tumour, plan, noise=3e-4))
    )


@pytest.mark.parametrize("count", [8, 32])
@pytest.mark.slow
def test_other_numbers_of_electrodes(one_tumour, count):
    fine, coarse = (eit.disk(0.1, count, 0.3 / count, cell_size=h) for h in (0.004, 0.012))
    data = eit.simulate(eit.Model(fine, 1e-3), one_tumour, "trigonometric", noise=3e-4)
    assert_shows_the_tumour(eit.reconstruct(coarse, data))


@pytest.mark.slow
def test_the_order_and_size_of_patterns_change_nothing(coarse_mesh, adjacent):
    order = np.random.default_rng(0).permutation(16)
    shuffled = adjacent.replace(
        currents=3 * adjacent.currents[order], voltages=3 * adjacent.voltages[order]
    )
    a, b = (eit.reconstruct(coarse_mesh, each).conductivity for each in (adjacent, shuffled))
    assert a == pytest.approx(b, rel=1e-3)


def test_unequal_contacts_are_found(coarse_mesh, fine_model, one_tumour):
    contacts = 0.02 * np.exp(np.random.default_rng(0).normal(0, 0.7, 16))
    data = eit.simulate(
        eit.Model(fine_model.mesh, contacts), one_tumour, "trigonometric", noise=5e-4
    )
    result = eit.reconstruct(coarse_mesh, data)
    assert_shows_the_tumour(result)
    assert result.contact_impedance == pytest.approx(contacts, rel=0.2)


def test_a_reference_cancels_the_devices_error(coarse_mesh, fine_model, one_tumour):
    rng = np.random.default_rng(0)
    gain, offset = (
        rng.normal(1, 0.04, 16) * rng.normal(1, 0.02, (16, 1)),
        rng.normal(0, 3e-6, (16, 16)),
    )
    water, body = (
        eit.simulate(fine_model, each, noise=5e-4, seed=seed)
        for seed, each in enumerate([0.2, one_tumour])
    )
    water, body = (each.replace(voltages=each.voltages * gain + offset) for each in (water, body))
    result = eit.reconstruct(coarse_mesh, body, reference=water)
    assert_shows_the_tumour(result)
    assert np.nanstd(result.voltages - body.voltages) < 0.005 * np.nanstd(body.voltages)


@pytest.mark.slow
def test_a_reference_is_matched_where_it_overlaps(coarse_mesh, fine_model, adjacent):
    water = eit.simulate(fine_model, 0.2, noise=1e-4)
    other = eit.Measurements(
        -2 * water.currents[:0:-1], -2 * water.voltages[:0:-1, ::-1], sense=water.sense[::-1]
    )
    with pytest.warns(eit.EitWarning, match="13 values have no match"):
        assert_shows_the_tumour(eit.reconstruct(coarse_mesh, adjacent, reference=other))
    with pytest.raises(eit.EitError, match="in common"):
        eit.reconstruct(coarse_mesh, adjacent, reference=eit.simulate(fine_model, 0.2, "opposite"))
    with pytest.raises(eit.EitError, match="16 electrodes, and the reference 8"):
        eit.reconstruct(coarse_mesh, adjacent, reference=eit.protocol("adjacent", 8).blank())


@pytest.mark.parametrize("name", ["adjacent", "trigonometric", "rotations"])
@pytest.mark.parametrize("fault", ["dead", "clipped", "noise", "spikes"])
@pytest.mark.slow
def test_a_bad_channel_is_named_and_ruins_nothing(coarse_mesh, fine_model, one_tumour, name, fault):
    data = eit.simulate(fine_model, one_tumour, name, noise=5e-4).replace(noise=None)
    values, limit = data.measured.copy(), 0.4 * np.nanmax(np.abs(data.measured[:, 4]))
    if fault == "spikes":
        values[[0, 7, 9], [4, 12, 2]] += np.array([50, -3, 2]) * limit
    else:
        scatter = np.random.default_rng(0).normal(0, limit, len(values))
        values[:, 4] = {
            "dead": 0,
            "clipped": np.clip(values[:, 4], -limit, limit),
            "noise": scatter,
        }[fault] + 0 * values[:, 4]
    with pytest.warns(eit.EitWarning, match=r"channel 5 \(electrodes? 5"):
        result = eit.reconstruct(coarse_mesh, data.replace(measured=values))
    assert_shows_the_tumour(result)
    assert "channel 5" in " ".join(result.warnings)


def test_a_dead_electrode_ruins_nothing(coarse_mesh, adjacent):
    voltages = adjacent.voltages.copy()
    voltages[[3, 4]] *= 0
    voltages[:, [3, 4]] *= 0
    with (
        pytest.warns(eit.EitWarning, match="^electrode 5 is the likely cause"),
        pytest.warns(eit.EitWarning, match="(channel|pattern) [45] .*dead"),
    ):
        assert_shows_the_tumour(eit.reconstruct(coarse_mesh, adjacent.replace(voltages=voltages)))


def test_one_pattern_is_warned_of(coarse_mesh, adjacent):
    one = eit.Measurements(adjacent.currents[:1], adjacent.voltages[:1], sense=adjacent.sense)
    with pytest.warns(eit.EitWarning, match="only 13 independent values"):
        eit.calibrate(coarse_mesh, one)


def test_data_of_another_body_are_warned_of(coarse_mesh, adjacent):
    order = [*range(4), 9, *range(5, 9), 4, *range(10, 16)]
    swapped = adjacent.replace(currents=adjacent.currents[:, order], sense=adjacent.sense[:, order])
    with pytest.warns(eit.EitWarning) as caught:
        eit.reconstruct(coarse_mesh, swapped)
    assert "cannot explain" in " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("sigma", "contact", "weight"), [(2e-4, 0.1, None), (0.5, 1e-9, None), (0.5, 0.1, 0)]
)
@pytest.mark.filterwarnings("ignore::eitopt.EitWarning")
def test_extremes_give_a_positive_image(coarse_mesh, fine_model, sigma, contact, weight):
    body = eit.Phantom(0.2, [eit.Inclusion((0.04, 0.02), 0.025, sigma)])
    data = eit.simulate(eit.Model(fine_model.mesh, contact), body, "trigonometric", noise=1e-3)
    result = eit.reconstruct(coarse_mesh, data, contact_impedance=contact, weight=weight)
    assert 0 < result.conductivity.min() < result.conductivity.max() < np.inf
    assert (result.sample((0.04, 0.02)) - 0.2) / (sigma - 0.2) > 0.3


@pytest.mark.filterwarnings("ignore:the model cannot explain")
def test_each_choice_can_be_overridden(coarse_mesh, adjacent):
    result = eit.reconstruct(
        coarse_mesh,
        adjacent.replace(noise=1e-6),
        contact_impedance=0.1,
        background=0.21,
        model_error=False,
        weight=7,
        parameterization=eit.parameterization("pca", samples=60),
        optimizer=eit.optimizer("lbfgsb", max_iterations=3),
    )
    chosen = result.settings
    assert (chosen["background"], chosen["regularizers"][0]["weight"]) == (0.21, 7)
    assert (chosen["parameterization"]["name"], chosen["optimizer"]["name"]) == ("pca", "lbfgsb")
    assert not (chosen["noise_estimated"] or chosen["contacts_fitted"] or "series_spread" in chosen)


@pytest.mark.parametrize("recipe", ["reconstruct", "detect", "segment"])
@pytest.mark.slow
def test_ctrl_c_keeps_the_best_so_far(coarse_mesh, adjacent, recipe):
    lines, whole = [], getattr(eit, recipe)(coarse_mesh, adjacent)

    def interrupt(line):
        lines.append(line)
        if len(lines) == whole.iterations - 1:
            raise KeyboardInterrupt

    result = getattr(eit, recipe)(coarse_mesh, adjacent, progress=interrupt)
    assert result.status == "interrupted"
    assert result.sample((0.04, 0.02)) > 0.3


@pytest.mark.slow
def test_the_kit4_image_is_the_same_on_the_gmsh_mesh(data_folder, kit4):
    disk, data, water = kit4("2_4")
    gmsh = eit.read_mesh(data_folder / "meshes" / "KIT4_mesh_coarse.msh", unit=0.14, depth=0.07)
    a, b = (np.log(eit.reconstruct(mesh, data, reference=water).grid(40)) for mesh in (disk, gmsh))
    inside = np.isfinite(a + b)
    assert np.corrcoef(a[inside], b[inside])[0, 1] > 0.95
