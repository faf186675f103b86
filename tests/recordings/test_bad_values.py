import numpy as np
import pytest

import eitopt as eit
from eitopt.errors import collected

TIMES = np.arange(0, 30, 0.1)


@pytest.fixture(scope="module")
def recording(patient):
    return patient.recording(TIMES, (1 - np.cos(np.pi * TIMES / 2)) / 2, 1.2 * TIMES)


@pytest.fixture(scope="module")
def clean(chest, recording):
    return eit.difference(chest, recording, reference=0)


def spoilt(recording, frames, mask, factor):
    values = recording.values.copy()
    values[frames] *= np.where(mask, factor, 1)
    return recording.replace(values=values)


def worst_frame(found, clean):
    """The largest RMS error of an image, over the RMS of the largest image."""
    error, size = (
        np.linalg.norm(x, axis=1).max() for x in (found.change - clean.change, clean.change)
    )
    return error / size


JUNK = np.random.default_rng(0).normal(1, 0.5, (16, 16))


BRIEF, LASTING = slice(101, 106), slice(120, 300)
ERRATIC = np.random.default_rng(0).normal(1, 0.3, (180, 1, 16, 16))


@pytest.mark.parametrize(
    ("frames", "factor"),
    [
        *((BRIEF, each) for each in (0, np.nan, 3, 1.3, JUNK)),
        *((LASTING, each) for each in (0, np.nan, ERRATIC)),
    ],
)
def test_an_electrode_is_replaced_only_while_it_is_bad(
    chest, recording, clean, values_of, frames, factor
):
    with pytest.warns(eit.EitWarning, match=f"electrode 5 .* in frames {frames.start + 1} to"):
        found = eit.difference(chest, spoilt(recording, frames, values_of(4), factor), reference=0)
    assert found.bad_spans == ((frames.start, frames.stop, "electrode", 4),)
    assert worst_frame(found, clean) < 0.03


def test_two_electrodes_at_once(chest, recording, values_of):
    with pytest.warns(eit.EitWarning, match="electrodes 3, 11 contradict"):
        found = eit.difference(chest, spoilt(recording, 50, values_of(2) | values_of(10), JUNK))
    assert found.bad_spans == ((50, 51, "electrode", 2), (50, 51, "electrode", 10))


@pytest.mark.parametrize("factor", [0, np.nan, 3, JUNK])
@pytest.mark.parametrize("frames", [slice(0, 1), slice(155, 165)])
def test_a_frame_of_junk_has_no_image(chest, recording, frames, factor):
    with pytest.warns(eit.EitWarning, match=f"missing or junk in frames? {frames.start + 1} "):
        found = eit.difference(chest, spoilt(recording, frames, True, factor), smoothing=0.1)
    assert found.bad_spans == ((frames.start, frames.stop, "frames", None),)
    assert np.flatnonzero(np.isnan(found.change[:, 0])).tolist() == list(range(300))[frames]
    assert eit.breathing(found).times[:, 1] == pytest.approx(np.arange(2, 28, 4), abs=0.3)


def test_junk_is_no_reference(chest, recording):
    for factor in 0, np.nan, JUNK:
        with pytest.raises(eit.EitError, match=r"reference .*junk"):
            eit.difference(chest, spoilt(recording, 0, True, factor), reference=0)


def test_scattered_gaps_are_filled(chest, recording, clean):
    gaps = np.random.default_rng(0).random(recording.values[1:].shape) < 0.05
    with pytest.warns(eit.EitWarning, match="some values are missing in frames 2 to 300"):
        found = eit.difference(chest, spoilt(recording, slice(1, None), gaps, np.nan), reference=0)
    assert worst_frame(found, clean) < 0.03


@pytest.mark.parametrize(("electrode", "factor"), [(0, 0), (2, np.nan), (4, 0), (6, JUNK), (11, 0)])
def test_an_electrode_that_is_bad_throughout_does_not_tilt_the_image(
    chest, recording, clean, values_of, electrode, factor
):
    with pytest.warns(eit.EitWarning, match=f"electrode {electrode + 1} .* throughout"):
        series = eit.difference(chest, spoilt(recording, slice(None), values_of(electrode), factor))
    found, expected = eit.breathing(series), eit.breathing(clean)
    assert found.fractions == pytest.approx(expected.fractions, abs=0.04)
    assert found.depths == pytest.approx(expected.depths, rel=0.12)


def test_a_live_loop_checks_each_frame(chest, recording, values_of):
    imager, frame = eit.DifferenceImager(chest, recording[:80]), recording.values[100, 0]
    with pytest.warns(eit.EitWarning, match="electrode 8 contradicts the others, and"):
        image = imager(np.where(values_of(7), 0, frame))
    assert image == pytest.approx(imager(frame), abs=0.05 * np.abs(image).max())
    with pytest.warns(eit.EitWarning, match="junk"):
        assert np.isnan(imager(0 * frame)).all()


@pytest.mark.parametrize("protocol", ["adjacent", "skip-2", "opposite", "trigonometric"])
def test_a_strong_object_is_no_fault(coarse_mesh, fine_model, protocol):
    places = [(0.085, 0.012, 1e-3), (0.085, 0.012, 20), (0.04, 0.055, 1e-3), (0.04, 0.055, 20)]
    bodies = [0.2, *(eit.Phantom(0.2, [eit.Inclusion((x, 0), r, s)]) for x, r, s in places)]
    frames = [eit.simulate(fine_model, each, protocol, noise=1e-3, seed=0) for each in bodies]
    recording = eit.Recording(frames[0], [[each.measured] for each in frames])
    assert eit.difference(coarse_mesh, recording, reference=0).bad_spans == ()


def test_a_bad_channel_against_a_floating_ground(coarse_mesh, fine_model):
    plan = eit.Protocol(eit.protocol("adjacent", 16).patterns)
    body, rng = (
        eit.Phantom(0.2, [eit.Inclusion((0.04, 0.02), 0.02, 0.25)]),
        np.random.default_rng(0),
    )
    before, after = (eit.simulate(fine_model, each, plan) for each in (0.2, body))
    imager = eit.DifferenceImager(coarse_mesh, before)
    values = after.voltages + after.voltages.std() * rng.normal(size=(16, 1))
    values[:, 9] = after.voltages.std() * rng.normal(size=16)
    with pytest.warns(eit.EitWarning, match="electrode 10 contradicts"):
        image = imager(values)
    assert np.corrcoef(image, imager(after))[0, 1] > 0.99


def reordered(mesh, order):
    return eit.Mesh(mesh.points, mesh.cells, [mesh.electrodes[each] for each in order])


@pytest.mark.parametrize("pair", [(1, 2), (1, 5), (3, 11)])
def test_swapped_cables_are_put_right(coarse_mesh, fine_model, pair):
    order, body = np.arange(16), eit.Phantom(0.2, [eit.Inclusion((0.04, 0.02), 0.02, 0.1)])
    order[[*pair]] = pair[::-1]
    model = eit.Model(reordered(fine_model.mesh, order), 0.01)
    before, after = (eit.simulate(model, each, "adjacent") for each in (0.2, body))
    with pytest.warns(eit.EitWarning, match=f"{pair[0] + 1} and {pair[1] + 1} seem swapped"):
        image = eit.DifferenceImager(coarse_mesh, before)(after)
    assert coarse_mesh.centers[image.argmin()] == pytest.approx([0.04, 0.02], abs=0.013)
    assert image.max() < -image.min() / 4


def test_cables_in_another_order_are_refused(coarse_mesh, fine_model):
    order = np.column_stack([range(8), range(15, 7, -1)]).ravel()
    data = eit.simulate(eit.Model(reordered(fine_model.mesh, order), 0.01), 0.2, "adjacent")
    with pytest.raises(eit.EitError, match="order"):
        eit.DifferenceImager(coarse_mesh, data)


@pytest.mark.parametrize("written", [np.positive, np.abs])
@pytest.mark.slow
def test_electrodes_that_zigzag_have_their_own_signs(tmp_path, written):
    fine, coarse = (
        reordered(
            eit.cylinder(0.15, 0.3, 16, 0.015, rings=(0.05, -0.05), cell_size=size),
            [k + 16 * (k % 2) for k in range(16)],
        )
        for size in (0.04, 0.06)
    )
    values = eit.simulate(eit.Model(fine, 0.01), 1.5, "adjacent").voltages
    np.savetxt(tmp_path / "a.txt", written(values[np.isfinite(values)]))
    data = eit.read_measurements(
        tmp_path / "a.txt", protocol="adjacent", order="electrode", current=0.001
    )
    assert eit.check(coarse, data).background == pytest.approx(1.5, rel=0.05)
    with collected() as messages:
        image = eit.DifferenceImager(coarse, data)(data.voltages / 1.01)
    assert not messages
    assert np.average(image, weights=coarse.volumes) > 0.003


@pytest.mark.parametrize("name", ["P04P-1016", "p1130107", "vivo150905_t1_001"])
@pytest.mark.parametrize("factor", [0, 1.5, JUNK])
@pytest.mark.slow
def test_a_glitch_in_a_measured_chest(data_folder, chest, values_of, name, factor):
    recording = eit.read_recording(data_folder / "goemf" / f"{name}.get", frame_rate=13)
    with pytest.warns(eit.EitWarning, match="electrode 12 contradicts the others in frames 71 "):
        series = eit.difference(chest, spoilt(recording, slice(70, 75), values_of(11), factor))
    found, expected = eit.breathing(series), eit.breathing(eit.difference(chest, recording))
    assert len(found.breaths) == len(expected.breaths)
    assert found.fractions == pytest.approx(expected.fractions, abs=0.01)
