"""Bodies with skin and an anatomy, which is always given a little out of register."""

import csv
import json

import numpy as np
import pytest
import SimpleITK
from PIL import Image

import eitopt as eit
from eitopt import testing
from eitopt.cli import main

pytestmark = pytest.mark.slow

HERTZ = [3e4, 2e5, 1e6]
TISSUES = {"fat": 1, "gland": 2, "lesion": 3}
PLACE = np.array([0.025, -0.015])


def labels(radius=0.011):
    y, x = 0.001 * np.mgrid[-64:65, -64:65]
    gland = np.hypot((x + 0.015) / 1.5, y - 0.015) < 0.017
    return np.select(
        [np.hypot(x - PLACE[0], y - PLACE[1]) < radius, gland, np.hypot(x, y) < 0.06], [3, 2, 1]
    )


def anatomy(shift=0.0015, radius=0.011):
    return eit.Anatomy(labels(radius), TISSUES, spacing=0.001, origin=(shift - 0.064, -0.064))


def disk(cell_size):
    return eit.disk(0.06, 16, 0.012, depth=0.02, cell_size=cell_size)


def body(kind, radius=0.011):
    """Of each tissue's median parameters, which are no sample of the library."""
    usual = {name: np.median(each.samples, axis=0) for name, each in eit.read_tissues().items()}
    return eit.breast(disk(0.002), kind, seed=1, tissues=usual, anatomy=anatomy(0, radius))


def look(kind, radius=0.011):
    sweep = body(kind, radius).measure(HERTZ, noise=3e-4)
    return eit.find_tissue(disk(0.005), sweep, "carcinoma", anatomy=anatomy(radius=radius))


@pytest.fixture(scope="module")
def finding():
    return look("carcinoma")


def test_a_breast_takes_its_tissues_from_the_anatomy():
    points = [PLACE, (-0.015, 0.015), (0, -0.04), (0.0595, 0)]
    assert body("carcinoma").tissue(points).tolist() == [3, 1, 0, 2]
    assert body(None).tissue(points).tolist() == [0, 1, 0, 2]
    # Wet skin, by Gabriel, Lau and Gabriel's table. One Cole curve fits that only so well.
    skin = eit.read_tissues()["skin"].admittivity([3e4, 1e5, 1e6])[0]
    assert skin == pytest.approx([0.014 + 0.042j, 0.066 + 0.085j, 0.221 + 0.102j], rel=0.2)


def test_a_second_look_tells_a_carcinoma_from_a_fibroadenoma(finding):
    assert finding.log_odds > 1
    assert look("fibroadenoma").log_odds < -1


def test_it_gives_the_lesions_spectrum_with_errors_that_hold(finding):
    truth = np.array([body("carcinoma").phantom(f)(PLACE) for f in HERTZ])
    spectrum = {name: np.array(each) for name, each in finding.settings["lesion_spectrum"].items()}
    assert (np.abs(spectrum["phase"] - np.angle(truth)) < 3 * spectrum["phase_error"]).all()
    off = np.log(spectrum["magnitude"] / np.abs(truth))
    assert (np.abs(off) < 3 * spectrum["log_magnitude_error"]).all()
    assert spectrum["phase_error"].max() < 0.08  # the prior's is over twice that
    assert "two standard errors" in finding.plot().axes[3].get_legend_handles_labels()[1][-1]


def test_where_the_data_cannot_tell_the_odds_stay_near_1():
    assert abs(look("carcinoma", radius=0.0012).log_odds) < 0.3


def test_the_evidence_says_whether_there_is_skin(finding):
    assert finding.settings["log_odds_of_skin"] > 20
    assert finding.settings["skin_thickness"] == pytest.approx(0.0015, rel=0.3)
    bare = eit.breast(disk(0.003), seed=2, skin=0).measure(HERTZ, noise=3e-4)
    assert eit.frequency_difference(disk(0.005), bare).settings["log_odds_of_skin"] < 0


def test_a_result_goes_back_onto_the_voxels(finding, tmp_path):
    finding.save(tmp_path / "a.h5")
    eit.load(tmp_path / "a.h5").save(tmp_path / "a.nii.gz", field="probability")
    image = SimpleITK.ReadImage(tmp_path / "a.nii.gz")
    assert image.GetSize() == labels().shape
    assert image[image.TransformPhysicalPointToIndex(1e3 * PLACE)] > 0.7
    assert image[image.TransformPhysicalPointToIndex(-1e3 * PLACE)] == 0


def test_one_command_goes_from_an_image_to_a_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(labels()[::-1].astype(np.uint8)).save("mri.png")
    positions = 1e3 * (disk(0.005).electrode_centers + 0.064)
    np.savetxt("electrodes.csv", positions, delimiter=",", header="x (mm),y (mm)", comments="")
    eit.write_measurements(body("carcinoma").measure(HERTZ, noise=3e-4), "sweep.csv")
    flags = "--anatomy mri.png --anatomy-spacing 0.001 --positions electrodes.csv --depth 0.02 "
    flags += "--label fat=1 --label gland=2 --label lesion=3 --electrode-width 0.012"
    assert main(f"find-tissue carcinoma sweep.csv {flags}".split()) == 0
    assert "carcinoma, for the lesion at (" in capsys.readouterr().out
    assert eit.load("sweep.h5").settings["center"] == pytest.approx(PLACE + 0.064, abs=0.002)
    assert eit.load("sweep.h5").log_odds > 1
    assert (tmp_path / "sweep.png").exists()
    assert SimpleITK.ReadImage("sweep.nii.gz").GetSize() == labels().shape

    (tmp_path / "her.toml").write_text(
        'anatomy = "mri.png"\nanatomy_spacing = 0.001\npositions = "electrodes.csv"\n'
        "electrode_width = 0.012\ndepth = 0.02\n[labels]\nfat = 1\ngland = [2, 3]\n"
    )
    assert main(["check", "sweep.csv", "--tank", "her.toml", "--frequency", "3", "--json"]) == 0
    assert 0.05 < json.loads(capsys.readouterr().out)[0]["background"] < 0.3
    assert main(
        [
            "find-tissue",
            "carcinoma",
            "sweep.csv",
            "--tank",
            "her.toml",
            "-o",
            "mri.png",
            "--overwrite",
        ]
    )
    assert "would be overwritten" in capsys.readouterr().err


@pytest.fixture(scope="module")
def real_data():
    truth = anatomy(0).fractions(disk(0.002)) @ np.log([0.05, 0.4, 0.25])
    return eit.simulate(eit.Model(disk(0.002), 0.005), np.exp(truth), "trigonometric", noise=1e-3)


def test_regions_find_their_values_and_their_shift(real_data):
    part = eit.parameterization("regions", anatomy=anatomy())
    fit = eit.infer(
        eit.calibrate(disk(0.004), real_data), part, "gauss-newton", priors=["tikhonov"]
    )
    assert fit.materials[0] == pytest.approx(0.05, rel=0.03)
    assert fit.materials[1:] == pytest.approx([0.4, 0.25], rel=0.2)
    assert fit.parameters[3:5] == pytest.approx([-0.0015, 0], abs=5e-4)


def test_regions_keep_the_contract():
    y, x = 0.004 * np.mgrid[-40:41, -40:41]
    halves = eit.Anatomy(
        1 + (np.hypot(x - 0.02, y) < 0.04), {"a": 1, "b": 2}, spacing=0.004, origin=-0.16
    )
    testing.check_parameterization(eit.parameterization("regions", anatomy=halves), 2)


def test_an_anatomy_sharpens_an_image_and_is_no_lesion_itself(real_data):
    mesh = disk(0.004)
    truth = anatomy(0).fractions(mesh) @ np.log([0.05, 0.4, 0.25])
    plain, informed = (
        np.abs(np.log(eit.reconstruct(mesh, real_data, anatomy=each).conductivity) - truth)
        @ mesh.volumes
        for each in (None, anatomy())
    )
    assert informed < 0.6 * plain
    (found,) = eit.detect(mesh, real_data, anatomy=anatomy()).inclusions
    assert found.center == pytest.approx(PLACE, abs=0.003)


@pytest.mark.parametrize(("number", "is_carcinoma"), [(59, True), (137, False)])
def test_a_real_slice_from_another_solver(data_folder, number, is_carcinoma):
    folder = data_folder / "lisbon" / "slices"
    row = list(csv.DictReader((folder / "truth.csv").read_text().splitlines()))[number]
    z = np.load(folder / row["file"])
    mesh = eit.outline(z["outline"], z["electrodes"], z["electrode_width"], depth=0.02)
    sweep = eit.Recording(
        eit.Protocol(z["currents"]), z["voltages"][None], frequencies=z["frequencies"]
    )
    found = eit.find_tissue(mesh, sweep, "carcinoma")
    assert (found.log_odds > 0) == is_carcinoma
    assert found.settings["misfit"] < 0.02
    off = np.subtract(found.settings["center"], [float(row["x"]), float(row["y"])])
    assert np.linalg.norm(off) < float(row["radius"])


def test_a_lesion_under_another_name_and_a_wrong_depth_are_warned_of():
    named = eit.Anatomy(labels(), {"fat": 1, "gland": 2, "tumour": 3}, spacing=0.001, origin=-0.064)
    deep, sweep = eit.disk(0.06, 16, 0.012, cell_size=0.005), body("carcinoma").measure(HERTZ)
    with (
        pytest.warns(eit.EitWarning, match="'tumour' is not in the library.* name it 'lesion'"),
        pytest.warns(eit.EitWarning, match="far from every tissue.* depth"),
    ):
        eit.find_tissue(deep, sweep, "carcinoma", anatomy=named)
