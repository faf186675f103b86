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
