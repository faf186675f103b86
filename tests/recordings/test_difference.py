import json
from pathlib import Path

import meshio
import numpy as np
import pytest
from PIL import Image

import eitopt as eit
from eitopt import pieces
from eitopt.cli import main
from eitopt.errors import collected
from eitopt.recordings import series as series_module

LUNGS, HEART, RATE = [(-0.07, -0.01), (0.07, -0.01)], (0.01, 0.06), 20.0


@pytest.fixture(scope="module")
def mesh():
    return eit.chest(cell_size=0.02)


@pytest.fixture(scope="module")
def thorax():
    """Recordings of an oval body whose lungs, heart and level change, to first order."""
    fine = eit.ellipse(
        (0.16, 0.125), 16, 0.014, first_angle=np.pi / 2, clockwise=True, cell_size=0.008
    )
    right, left, heart = (
        np.linalg.norm(fine.centers - each, axis=1) < r
        for each, r in zip([*LUNGS, HEART], (0.05, 0.05, 0.025), strict=True)
    )
    sigma = np.where(right | left, 0.15, 0.3)
    at, used = eit.linearize(eit.Model(fine, 0.01), sigma), eit.protocol("adjacent", 16).used
    effects = np.array([at.jvp(sigma * each) for each in (right + 0.5 * left, heart, 1)])

    def recorded(breath=0.15, seconds=30, per_minute=17):
        t = np.arange(int(seconds * RATE)) / RATE
        waves = [
            -breath * np.sin(np.pi * per_minute / 60 * t + 1) ** 4,
            0.05 * np.sin(2 * np.pi * 1.3 * t),
            0.004 * t,
        ]
        values = np.full((len(t), 1, 16, 16), np.nan)
        noise = np.random.default_rng(0).normal(0, 2e-4 * at.values.std(), (len(t), 208))
        values[:, 0, used] = at.values + np.transpose(waves) @ effects + noise
        return eit.Recording("adjacent", values, times=t, chest=True)

    return recorded


@pytest.fixture(scope="module")
def series(mesh, thorax):
    return eit.difference(mesh, thorax())


def peak(mesh, image):
    return mesh.centers[image.argmax()]


@pytest.mark.parametrize("method", ["posterior", "greit"])
@pytest.mark.parametrize("protocol", ["adjacent", "trigonometric", "rotations", "skip-2"])
def test_a_change_is_in_its_place_in_any_unit(coarse_mesh, fine_model, protocol, method):
    body = eit.Phantom(0.2, [eit.Inclusion((0.04, 0.02), 0.02, 0.22)])
    before, after = (eit.simulate(fine_model, each, protocol) for each in (0.2, body))
    imager = eit.DifferenceImager(
        coarse_mesh, before.replace(measured=7 * before.measured), method=method
    )
    image = imager(7 * after.measured)
    assert peak(coarse_mesh, image) == pytest.approx([0.04, 0.02], abs=0.013)
    assert image @ coarse_mesh.volumes == pytest.approx(np.pi * 0.02**2 * np.log(1.1), rel=0.35)
    assert imager(7 * np.array([[before.measured] * 2] * 3)) == pytest.approx(
        np.zeros((3, 2, len(image))), abs=1e-9
    )


def test_moving_electrodes_disturb_it_less_than_greit(coarse_mesh):
    angles, slid = np.arange(16) * np.pi / 8, np.random.default_rng(0).normal(0, 0.01, 16)
    body = eit.Phantom(0.2, [eit.Inclusion((0.04, 0.02), 0.02, 0.22)])
    before, still, moved = (
        eit.simulate(eit.Model(eit.disk(0.1, places, 0.024, cell_size=0.004), 0.01), each)
        for places, each in ((angles, 0.2), (angles, body), (angles + slid, body))
    )
    errors = []
    for method in "posterior", "greit":
        imager = eit.DifferenceImager(coarse_mesh, before, method=method, noise_figure=0.5)
        assert imager.noise_figure == pytest.approx(0.5, rel=0.01)
        errors.append(
            np.sqrt(
                coarse_mesh.volumes
                @ (imager(moved) - imager(still)) ** 2
                / (coarse_mesh.volumes @ imager(still) ** 2)
            )
        )
    assert errors[0] < min(0.2, errors[1] / 3)


@pytest.mark.slow
def test_complex_data_about_a_known_background_in_three_dimensions():
    coarse, fine = (
        eit.cylinder(0.05, 0.06, 8, 0.015, rings=(-0.015, 0.015), cell_size=h)
        for h in (0.016, 0.011)
    )

    def layered(points):
        return 0.2 * np.exp(15 * points[..., 2])

    def changed(points):
        return layered(points) * np.exp(
            (0.1 + 0.05j) * (np.linalg.norm(points - (0.02, 0, 0.012), axis=-1) < 0.016)
        )

    model, turn = eit.Model(fine, 0.01 + 0j), np.exp(2j)
    before, after = (eit.simulate(model, each, "trigonometric") for each in (layered, changed))
    imager = eit.DifferenceImager(
        coarse, before.replace(voltages=turn * before.voltages), background=layered
    )
    image, phase = imager(turn * after.voltages), imager.phase(turn * after.voltages)
    assert peak(coarse, image) == pytest.approx([0.02, 0, 0.012], abs=0.012)
    assert phase.max() / image.max() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("fault", ["loose", "dead"])
def test_a_bad_electrode_is_named_and_left_out(mesh, thorax, series, fault):
    recording, plan = thorax(), eit.protocol("adjacent", 16)
    touched = (plan.patterns[:, 4] != 0)[:, None] | (plan.sense[:, 4] != 0)
    values = recording.values.copy()
    values[..., touched] *= (
        np.random.default_rng(1).normal(1, 0.3, values[..., touched].shape)
        if fault == "loose"
        else 0.001
    )
    with pytest.warns(eit.EitWarning, match="electrode 5 contradicts"):
        found = eit.difference(mesh, recording.replace(values=values))
    assert found.settings["bad_electrodes"] == [4]
    assert np.corrcoef(eit.breathing(found).tidal, eit.breathing(series).tidal)[0, 1] > 0.985


def test_breathing_through_drift_and_a_heartbeat(mesh, series):
    found = eit.breathing(series)
    assert found.rate == pytest.approx(17, rel=0.02)
    right, left, heart = found.tidal[mesh.locate([*LUNGS, HEART])]
    assert right > 1.5 * left > 3 * abs(heart) - 0.03
    assert found.fractions["right"] == pytest.approx(2 / 3, abs=0.06)
    assert found.center_of_ventilation == pytest.approx(54, abs=4)
    assert 0.2 < found.global_inhomogeneity < 0.6


def test_a_held_breath_is_no_breathing(mesh, thorax):
    with pytest.warns(eit.EitWarning, match="no breathing is seen"):
        assert np.isnan(eit.breathing(eit.difference(mesh, thorax(breath=0))).rate)


def test_pieces_and_a_temporary_file_change_nothing(mesh, thorax, monkeypatch):
    whole = eit.difference(mesh, thorax(), smoothing=0.2, reference=slice(0, 50))
    expected = whole.change
    monkeypatch.setattr(pieces, "_IN_MEMORY", 1000)
    monkeypatch.setattr(pieces, "_PIECE", 100_000)
    monkeypatch.setattr(series_module, "_MOST_IMAGE_BYTES", 1000)
    long = eit.difference(mesh, thorax(), smoothing=0.2, reference=slice(0, 50))
    assert pieces.file_of(long.coefficients) is not None
    assert long.change.shape == expected.shape
    assert long.change[100:300:7, 5] == pytest.approx(expected[100:300:7, 5], abs=1e-7)
    assert long.sample(LUNGS) == pytest.approx(expected[:, mesh.locate(LUNGS)], abs=1e-7)


@pytest.mark.slow
def test_every_file(series, tmp_path):
    for suffix in "h5", "gif", "png", "csv", "xdmf":
        series.save(tmp_path / f"a.{suffix}")
    assert np.array_equal(eit.load(tmp_path / "a.h5").change, series.change)
    with Image.open(tmp_path / "a.gif") as movie:
        assert movie.n_frames * movie.info["duration"] == pytest.approx(30_000, rel=0.05)
    starts = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1)[:, 5]
    assert np.diff(starts) == pytest.approx(60 / 17, abs=0.3)
    with meshio.xdmf.TimeSeriesReader(tmp_path / "a.xdmf") as reader:
        reader.read_points_cells()
        time, _, cells = reader.read_data(40)
    assert (time, np.ravel(cells["change"])) == (2, pytest.approx(series.change[40], abs=1e-6))


@pytest.mark.parametrize("version", [1, 2])
def test_a_series_of_each_format_opens(version):
    stored = eit.load(Path(__file__).parents[1] / "io" / f"series-{version}.h5")
    assert stored.change.shape == (3, len(stored.mesh.cells))
    assert stored.sample((0, 0)) == pytest.approx([-0.061, 0.002, 0.059], abs=0.001)
    assert stored.starts == ((0,), (0, 2))[version - 1]
    assert stored.bad_spans == ((), ((1, 2, "electrode", 4),))[version - 1]


@pytest.mark.parametrize(
    ("name", "rate", "per_minute"),
    [
        ("P04P-1016", None, 37.7),
        ("p1130107", None, 42.1),
        ("vivo150905_t1_001", 13, 19.4),
        ("1007_b2", 13, 26.9),
        ("CHB_CONV05-ref", 44, 48),
    ],
)
def test_measured_chests(data_folder, mesh, name, rate, per_minute):
    recording = eit.read_recording(data_folder / "goemf" / f"{name}.get", frame_rate=rate)
    with collected() as messages:
        series = eit.difference(mesh, recording)
    found = eit.breathing(series)
    assert found.rate == pytest.approx(per_minute, rel=0.1)
    # Only the ventilated child's recording has faults: spikes of one frame.
    assert bool(messages) == ("CHB" in name)
    assert all(each.stop - each.start == 1 for each in series.bad_spans)
    if "CHB" not in name:  # two lungs, with less between them
        right, left = (
            peak(mesh, found.tidal * (side * mesh.centers[:, 0] > 0.03)) for side in (-1, 1)
        )
        along = found.tidal[mesh.locate(np.linspace(right, left, 30))]
        assert min(along[[0, -1]]) > max(0.3 * along.max(), 1.2 * along.min())


@pytest.mark.parametrize("pig", [1, 2])
def test_an_injured_lung_gets_less_air(data_folder, mesh, pig):
    files = (data_folder / "sheffield" / f"{pig}-{each}.RAW" for each in ("control", "injury"))
    before, after = (
        eit.breathing(eit.difference(mesh, eit.read_recording(each, frame_rate=1)))
        for each in files
    )
    assert before.fractions["left"] - after.fractions["left"] > 0.08


def test_a_rod_and_a_cup_go_round(data_folder, coarse_mesh):
    rod, water = (
        eit.read_recording(data_folder / "iirc" / "iirc_data_2006.mat", variable=name)
        for name in ("v_rotate", "v_reference")
    )
    cup = eit.read_recording(data_folder / "sciospec" / "adjacent.h5")
    paths = [
        coarse_mesh.centers[images.argmin(axis=1)] @ [1, 1j]
        for images in (
            eit.difference(coarse_mesh, rod, reference=water).change,
            eit.difference(coarse_mesh, cup, reference=0).change[67:222],
        )
    ]
    assert [np.ptp(np.unwrap(np.angle(each))) / 2 / np.pi for each in paths] == pytest.approx(
        [2.8, 1], abs=0.15
    )
    assert np.abs(paths[0]).mean() == pytest.approx(0.048, abs=0.005)


@pytest.mark.slow
def test_one_command_needs_no_body(data_folder, tmp_path, capsys):
    assert (
        main(
            [
                "difference",
                str(data_folder / "goemf" / "P04P-1016.get"),
                "-o",
                str(tmp_path),
                "--json",
            ]
        )
        == 0
    )
    assert json.loads(capsys.readouterr().out)["breathing"]["rate"] == pytest.approx(37.7, rel=0.1)
    assert sorted(each.name[9:] for each in tmp_path.iterdir()) == [
        ".breaths.csv",
        ".gif",
        ".png",
        ".series.h5",
    ]


def test_what_cannot_be_imaged_is_refused(mesh, thorax):
    recording = thorax(seconds=1)
    with pytest.raises(eit.EitError, match="8 electrodes, and the recording 16"):
        eit.difference(eit.chest(8), recording)
    with pytest.raises(eit.EitError, match="needs the recording's times"):
        eit.difference(mesh, recording.replace(times=None), smoothing=1)
    with pytest.raises(eit.EitError, match=r"shape \(..., 16, 16\), not \(208,\)"):
        eit.DifferenceImager(mesh, recording)(np.ones(208))


def test_a_frame_of_another_protocol_is_not_taken_for_the_reference_s(mesh, thorax):
    recording = thorax(seconds=1)
    imager, frame = eit.DifferenceImager(mesh, recording.frame(0)), recording.frame(10)
    doubled = frame.replace(currents=2 * frame.currents, voltages=2 * frame.voltages)
    assert imager(doubled) == pytest.approx(imager(frame.voltages))
    other = eit.simulate(eit.Model(mesh, 0.01), 0.3, "skip-2")
    with pytest.raises(eit.EitError, match="no pattern and channel in common"):
        imager(other)
    with pytest.raises(eit.EitError, match="the frames have other patterns"):
        eit.DifferenceImager(mesh, other, frames=recording)


@pytest.mark.parametrize(
    ("flags", "side", "turned"),
    [("", "right", True), ("--first-angle-deg 90 --clockwise", "left", False)],
)
def test_a_chest_on_a_given_body_is_told_its_sides(
    thorax, monkeypatch, tmp_path, capsys, flags, side, turned
):
    monkeypatch.setattr(eit, "read_recording", lambda *_, **__: thorax(seconds=15))
    disk = "--radius 0.14 --electrode-width 0.014 --cell-size 0.03"
    assert main(f"difference a.get {disk} {flags} -o {tmp_path / 'a.h5'}".split()) == 0
    out, err = capsys.readouterr()
    assert f"to the subject's {side}" in out
    assert ("is not ventral" in err) == turned


@pytest.mark.slow
def test_a_chest_in_a_table_has_regions_only_once_it_is_called_one(data_folder, tmp_path, capsys):
    recording = eit.read_recording(data_folder / "goemf" / "vivo150905_t1_001.get", frame_rate=13)
    eit.write_measurements(part := recording.between(0, 20), file := tmp_path / "a.csv")
    line = ["difference", str(file), "--counter-clockwise", "-o"]
    assert main([*line, str(tmp_path / "breaths.csv")]) == 1
    assert "give --chest" in capsys.readouterr().err
    assert main([*line, str(tmp_path / "a.h5")]) == 0
    assert eit.load(tmp_path / "a.h5").plot().get_suptitle() == ""
    capsys.readouterr()
    assert main([*line, str(tmp_path / "b.h5"), "--chest", "--json"]) == 0
    expected = eit.breathing(eit.difference(eit.chest(clockwise=False), part)).fractions["right"]
    found = json.loads(capsys.readouterr().out)["breathing"]["fractions"]["right"]
    assert found == pytest.approx(expected, abs=0.01)
