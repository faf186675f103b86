import numpy as np
import pytest

import eitopt as eit

FAULTS = {
    "shifted by 1": lambda values: np.roll(values, 1, axis=1),
    "signs are flipped": np.negative,
    "magnitudes": np.abs,
}


def test_sound_data_pass(coarse_mesh, fine_model):
    data = eit.simulate(fine_model, 0.2, "trigonometric", noise=0.002).replace(noise=None)
    report = eit.check(coarse_mesh, data)
    assert (report.background, report.contact_impedance) == pytest.approx((0.2, 0.1), rel=0.03)
    assert (report.noise, report.reciprocity_error, report.uniform_misfit) == pytest.approx(
        [0.002] * 3, rel=0.3
    )
    assert str(report).endswith("no fault found")


@pytest.mark.parametrize("name", ["adjacent", "skip-3", "opposite", "trigonometric", "rotations"])
@pytest.mark.parametrize("cause", FAULTS)
def test_the_likely_cause_is_named(coarse_mesh, fine_model, one_tumour, name, cause):
    data = eit.simulate(fine_model, one_tumour, name, noise=0.002)
    faulty = data.replace(measured=FAULTS[cause](data.measured))
    (doubt,) = eit.check(coarse_mesh, faulty).warnings
    assert cause in doubt
    with pytest.raises(eit.EitError, match=cause):
        eit.reconstruct(coarse_mesh, faulty)


def test_a_transposed_array_is_named(coarse_mesh, fine_model, one_tumour):
    data = eit.simulate(fine_model, one_tumour, eit.protocol("opposite", 16, driven=True))
    assert (
        "transposed" in eit.check(coarse_mesh, data.replace(voltages=data.voltages.T)).warnings[0]
    )


def test_a_list_in_the_other_order_is_named(coarse_mesh, adjacent):
    mistaken = eit.protocol("adjacent", 16).measurements(
        adjacent.voltages[np.isfinite(adjacent.voltages)], "drive"
    )
    assert "counted from the drive" in eit.check(coarse_mesh, mistaken).warnings[0]


@pytest.mark.parametrize(
    ("factor", "slip"), [(1e3, "mV were taken for V"), (1e-3, "mA were taken for A")]
)
def test_wrong_units_are_named(coarse_mesh, adjacent, factor, slip):
    assert (
        slip
        in eit.check(coarse_mesh, adjacent.replace(voltages=factor * adjacent.voltages)).warnings[0]
    )


def test_a_mesh_in_millimetres_is_named(adjacent):
    assert "such as mm" in eit.check(eit.disk(100, 16, 24, cell_size=14), adjacent).warnings[0]


def test_a_list_that_was_transposed_is_named(coarse_mesh, adjacent):
    values = adjacent.voltages[np.isfinite(adjacent.voltages)].reshape(16, 13).T.ravel()
    mistaken = eit.protocol("adjacent", 16).measurements(values, "electrode")
    assert "transposed" in eit.check(coarse_mesh, mistaken).warnings[0]


def test_values_in_no_order_are_warned_of(coarse_mesh, adjacent):
    values, present = adjacent.voltages.copy(), np.isfinite(adjacent.voltages)
    values[present] = np.random.default_rng(0).permutation(values[present])
    assert "contradict each other" in str(eit.check(coarse_mesh, adjacent.replace(voltages=values)))


@pytest.mark.parametrize("share", [0.6, 0.95])
def test_saturation_of_all_channels_is_named(coarse_mesh, adjacent, share):
    limit = share * np.nanmax(np.abs(adjacent.voltages))
    clipped = adjacent.replace(voltages=np.clip(adjacent.voltages, -limit, limit))
    (doubt,) = eit.check(coarse_mesh, clipped).warnings
    assert doubt.startswith(f"{np.sum(np.abs(adjacent.voltages) >= limit)} values are clipped")


@pytest.mark.parametrize("noise", [0, 0.003])
@pytest.mark.parametrize("digits", [3, 4])
def test_rounded_values_of_a_symmetric_body_are_not_clipped(coarse_mesh, fine_model, noise, digits):
    data = eit.simulate(fine_model, 0.2, noise=noise)
    rounded = np.char.mod(f"%.{digits}g", data.voltages).astype(float)
    assert not eit.check(coarse_mesh, data.replace(voltages=rounded, noise=None)).warnings


@pytest.mark.parametrize("axis", [0, 1])
def test_a_dead_electrode_is_named(coarse_mesh, adjacent, axis):
    factor = np.expand_dims(~np.isin(np.arange(16), [3, 4]), axis)
    report = eit.check(coarse_mesh, adjacent.replace(voltages=factor * adjacent.voltages))
    assert report.warnings[-1].startswith("electrode 5 is the likely cause")


def test_a_stated_noise_that_would_hide_all_is_warned_of(coarse_mesh, adjacent):
    overstated = adjacent.replace(noise=np.nanstd(adjacent.voltages))
    assert "will hide objects" in eit.check(coarse_mesh, overstated).warnings[0]


@pytest.mark.parametrize(
    ("factor", "cause"), [(1e3, "in the same units"), (-1, "in the reference: .* flipped")]
)
def test_a_faulty_reference_is_named(coarse_mesh, fine_model, adjacent, factor, cause):
    water = eit.simulate(fine_model, 0.2)
    with pytest.raises(eit.EitError, match=cause):
        eit.detect(coarse_mesh, adjacent, reference=water.replace(voltages=factor * water.voltages))
