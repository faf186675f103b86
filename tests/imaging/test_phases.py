import numpy as np
import pytest

import eitopt as eit

pytestmark = pytest.mark.slow

POINTS = [(-0.03, 0.035), (0.03, -0.03), (0.02, 0.015), (-0.02, -0.015)]  # outside, and inside


@pytest.fixture(scope="module")
def image(capacitive):
    return eit.reconstruct(capacitive.mesh, capacitive.data)


def test_reconstruct_has_the_background_the_phases_and_the_sizes(capacitive, image):
    found, true = image.sample(POINTS, "admittivity"), capacitive.phantom(POINTS)
    assert found[:2] == pytest.approx(true[:2], rel=0.05)
    assert np.angle(found) == pytest.approx(np.angle(true), abs=0.06)
    assert np.angle(found[2]) > np.angle(found[0]) + 0.06
    area = image.mesh.volumes @ (image.conductivity > 0.12)
    assert area == pytest.approx(np.pi * (0.012**2 + 0.02**2), rel=0.25)
    assert image.sample(POINTS[0], "permittivity") == pytest.approx(719, rel=0.1)
    assert image.conductivity.dtype == float


def test_the_posterior_and_the_files_hold_it(capacitive, image, tmp_path):
    image.save(tmp_path / "a.h5")
    loaded = eit.load(tmp_path / "a.h5")
    assert np.array_equal(loaded.admittivity, image.admittivity)
    assert np.array_equal(loaded.measurements.voltages, capacitive.data.voltages)
    sure = eit.posterior(loaded)
    low, high = sure.interval(POINTS[:2])
    assert (low < 0.054).all()
    assert (high > 0.054).all()
    assert np.angle(sure.draw(200)).std(axis=0).mean() == pytest.approx(
        sure.phase_std.mean(), rel=0.15
    )
    assert "phase (degrees)" in [ax.get_ylabel() for ax in sure.plot().axes]
    image.save(tmp_path / "a.vtu")
    assert "permittivity" in (tmp_path / "a.vtu").read_text()


def test_detect_gives_each_inclusion_its_admittivity(capacitive):
    large, small = eit.detect(eit.disk(0.06, 16, 0.012), capacitive.data).inclusions
    assert [large.radius, small.radius] == pytest.approx([0.02, 0.012], rel=0.15)
    assert np.angle([large.admittivity, small.admittivity]) == pytest.approx(
        [0.08, 0.204], abs=0.04
    )


def test_a_steep_phase_is_read_right_or_warned_of(coarse_mesh, fine_model):
    data = eit.simulate(fine_model, 0.21 + 0.17j, noise=1e-3, frequency=1e5)
    report = eit.check(coarse_mesh, data)
    assert (report.background, np.degrees(report.phase)) == pytest.approx((0.21, 39), rel=0.03)
    with pytest.warns(eit.EitWarning, match="phase of 3[89]° the conductivity comes out wrong"):
        real = data.replace(frequency=None)
    assert "no fault" not in str(eit.check(coarse_mesh, real))


@pytest.mark.parametrize("protocol", ["adjacent", "rotations"])
def test_an_instruments_phases_make_no_object(coarse_mesh, fine_model, protocol):
    phases = np.exp(1j * np.random.default_rng(0).normal(0.7, 0.03, 16))
    body = eit.Phantom(0.2 + 0j, [eit.Inclusion((0.04, 0.02), 0.025, 0.4 * np.exp(0.3j))])
    data, water = (
        eit.simulate(fine_model, each, protocol, noise=1e-3, seed=n)
        for n, each in enumerate([body, 0.2 + 0j])
    )
    data, water = (each.replace(measured=each.measured * phases) for each in (data, water))
    result = eit.detect(coarse_mesh, data, reference=water)
    (found,) = result.inclusions
    assert found.admittivity == pytest.approx(0.4 * np.exp(0.3j), rel=0.2)
    assert abs(result.sample((-0.05, 0), "phase")) < 0.002
    assert abs(result.settings["instrument_phase"]) == pytest.approx(0.7, abs=0.03)


def test_a_large_difference_in_phase_makes_no_false_object(coarse_mesh):
    fine = eit.Model(eit.disk(0.1, 16, 0.024, cell_size=0.005), 0.02 * np.exp(-1.2j))
    body = eit.Phantom(0.2 + 0j, [eit.Inclusion((0.04, 0.02), 0.03, 0.5 * np.exp(0.8j))])
    (found,) = eit.detect(
        coarse_mesh, eit.simulate(fine, body, "trigonometric", noise=1e-3)
    ).inclusions
    assert found.admittivity == pytest.approx(0.5 * np.exp(0.8j), rel=0.2)


def test_mixed_kinds_of_data_are_refused(capacitive):
    mesh, data = capacitive.mesh, capacitive.data
    real = data.replace(voltages=data.voltages.real)
    with pytest.raises(eit.EitError, match="the reference is real"):
        eit.reconstruct(mesh, data, reference=real)
    with pytest.raises(eit.EitError, match="need a real reference"):
        eit.reconstruct(mesh, real, reference=data)
    with pytest.raises(eit.EitError, match="use frequency_difference"):
        eit.reconstruct(mesh, data, reference=data.replace(frequency=1e4))


def adjacent_frame(values, order):
    """Both devices count a channel the other way round."""
    return eit.protocol("adjacent", 16).measurements(-values @ [1, 1j], order, frequency=1e4)


@pytest.mark.parametrize(
    ("name", "objects"),
    [
        ("metal_1", {1: 1}),
        ("plastic_2_90", {1: -1, 13: -1}),
        ("metal_at_1_plastic_at_5", {1: 1, 5: -1}),
    ],
)
def test_the_measured_tanks_have_their_objects(data_folder, name, objects):
    """`objects` has the nearest electrode, and the sign of the contrast."""
    if "_at_" in name:
        columns = np.loadtxt(data_folder / "pyeidors" / f"{name}.csv", delimiter=",")
        water, data = (adjacent_frame(each, "drive") for each in np.hsplit(columns, 2))
    else:
        files = (data_folder / "manchester" / f"{each}.txt" for each in ("water_1", name))
        water, data = (adjacent_frame(np.loadtxt(each)[:208, :2], "electrode") for each in files)
    mesh = eit.disk(
        0.1, 16, 0.01, first_angle=np.pi / 2, clockwise=True, depth=0.05, cell_size=0.01
    )
    with pytest.warns(eit.EitWarning, match="as conductive in the middle as near the wall"):
        result = eit.detect(mesh, data, reference=water)
    found = {
        1 + np.linalg.norm(mesh.electrode_centers - each.center, axis=1).argmin(): np.sign(
            each.conductivity - result.settings["background"]
        )
        for each in result.inclusions
    }
    assert found == objects


@pytest.mark.filterwarnings("ignore:bad values.* pattern 17")  # which breaks reciprocity most
def test_the_complex_chest_phantom(data_folder):
    mesh = eit.disk(0.15, 32, 0.025, first_angle=np.pi / 16, depth=0.016, cell_size=0.012)
    data = eit.read_recording(data_folder / "act3" / "Rensselaer_EIT_Phantom.mat", frame=1).frame()
    result = eit.reconstruct(mesh, data)
    heart, *lungs = result.sample([(0, -0.085), (-0.085, 0), (0.085, 0)])
    assert heart > 0.6 > 0.25 > max(lungs)
    assert np.abs(result.phase).max() < 0.1  # agar and saline


@pytest.mark.parametrize("value", [0.24 + 0.1j, 0.2335 * np.exp(0.55j), 0.2335 + 0j])
def test_an_inclusion_that_differs_in_phase_is_listed(coarse_mesh, fine_model, value):
    body = eit.Phantom(0.23 + 0.04j, [eit.Inclusion((0.035, 0.04), 0.018, value)])
    data = eit.simulate(fine_model, body, "adjacent", noise=2e-4, frequency=1e6)
    (found,) = eit.detect(coarse_mesh, data).inclusions
    assert found.center == pytest.approx((0.035, 0.04), abs=0.002)
    # The data fix the area times the contrast, and hardly each of the two.
    strength = found.volume * np.log(found.admittivity / (0.23 + 0.04j))
    assert strength == pytest.approx(np.pi * 0.018**2 * np.log(value / (0.23 + 0.04j)), rel=0.1)


@pytest.mark.parametrize("recipe", [eit.reconstruct, eit.detect])
def test_data_in_the_other_phase_convention_are_put_right(coarse_mesh, fine_model, recipe):
    body = eit.Phantom(0.2 * np.exp(0.02j), [eit.Inclusion((0.04, 0), 0.02, 0.4 * np.exp(0.3j))])
    data = eit.simulate(fine_model, body, "adjacent", noise=1e-3, frequency=1e5)
    with pytest.warns(eit.EitWarning, match="their complex conjugate is imaged"):
        result = recipe(coarse_mesh, data.replace(measured=data.measured.conj()))
    assert result.sample([(0.04, 0), (-0.05, 0)], "phase") == pytest.approx([0.3, 0.02], rel=0.5)


def test_a_negative_permittivity_that_may_have_another_cause_is_refused(coarse_mesh, fine_model):
    body = eit.Phantom(0.2 * np.exp(0.1j), [eit.Inclusion((0.04, 0), 0.02, 0.4 * np.exp(-0.4j))])
    data = eit.simulate(fine_model, body, "adjacent", noise=1e-3, frequency=1e5)
    with pytest.raises(eit.EitError, match=r"negative permittivity.* complex conjugate"):
        eit.detect(coarse_mesh, data)
