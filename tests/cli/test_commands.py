import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import eitopt as eit
from eitopt.cli import main
from eitopt.cli.output import describe_inclusions

TANK = str(Path(__file__).parent / "tank-1.toml")
DISK = "--radius 0.1 --electrode-width 0.024 --cell-size 0.014"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, adjacent):
    """Runs a command in a folder that has a.csv, and returns its status and its two streams."""
    monkeypatch.chdir(tmp_path)
    eit.write_measurements(adjacent, "a.csv")
    return lambda line: (
        main([TANK if word == "TANK" else word for word in line.split()]),
        *capsys.readouterr(),
    )


def test_from_a_simulation_to_its_inclusion(run):
    assert (
        run("simulate b.xlsx --tank TANK --cell-size 0.004 --inclusion=-0.04,0.02,0.02,0.05")[0]
        == 0
    )
    status, out, err = run("detect b.xlsx --tank TANK --json -o b.vtu")
    ((found,),) = (each["inclusions"] for each in json.loads(out))
    assert (status, err) == (0, "")
    assert found["center"] == pytest.approx([-0.04, 0.02], abs=0.002)
    assert Path("b.vtu").exists()


@pytest.mark.slow
def test_flags_choose_the_parts(run):
    status, out, _ = run(
        f"reconstruct a.csv {DISK} --parameterization pca:samples=60 --optimizer ipopt"
    )
    assert status == 0
    assert "wrote a.h5, a.png" in out
    assert eit.load("a.h5").settings["parameterization"]["samples"] == 60
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_loose_file_is_a_plugin(run, own_registry):
    Path("mine.py").write_text(
        (Path(__file__).parents[2] / "examples/fibre_prior/fibre_prior.py").read_text("utf-8"),
        "utf-8",
    )
    status, out, _ = run(f"reconstruct a.csv {DISK} --prior fibres:ratio=2 --plugin mine.py --json")
    assert status == 0
    assert json.loads(out)[0]["variances"]["fibres"] > 0
    assert "fibres" in run("plugins --plugin mine.py")[1]
    Path("bad.py").write_text("import nothing_of_the_kind")
    status, _, err = run(f"reconstruct a.csv {DISK} --plugin bad.py")
    assert status
    assert "the plugin bad.py failed to load" in err


@pytest.mark.slow
def test_many_files_run_side_by_side_and_a_bad_one_stops_no_other(run):
    Path("b.csv").write_text("")
    Path("c.csv").write_text(Path("a.csv").read_text())
    status, _, err = run(f"segment a.csv b.csv c.csv {DISK} --jobs 2 -o out-{{name}}.h5")
    assert (status, err) == (1, "error: b.csv: the file is empty\n")
    assert eit.load("out-a.h5").sample((0.04, 0.02), "segmentation") == 2
    assert eit.load("out-c.h5").cost == eit.load("out-a.h5").cost


def test_check_and_plugins(run):
    assert "no fault found" in run(f"check a.csv {DISK}")[1]
    assert json.loads(run("check a.csv --json")[1])[0]["values"] == 208
    assert "level-set" in json.loads(run("plugins --json")[1])["parameterization"]


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("reconstruct a.csv", "describe the body"),
        ("reconstruct a.csv --radius 0.1", "needs electrode_width"),
        ("reconstruct a.csv --radius wide", "--radius"),
        ("reconstruct a.csv --tank a.csv", "not TOML"),
        (f"reconstruct a.csv {DISK} --electrodes 8", "row 7: there is no electrode 9"),
        (f"reconstruct a.csv {DISK} --optimizer newton", "known: gauss-newton"),
        (f"reconstruct a.csv {DISK} -o a.csv --overwrite", "is a data file"),
        (f"reconstruct a.csv a.csv {DISK}", "two results would go to"),
        (f"reconstruct a.csv {DISK} -o a.doc", "the formats are"),
        (f"detect missing.csv {DISK}", "missing.csv: there is no such file"),
        ("simulate a.csv", "already exists"),
        ("simulate b.csv --inclusion 40,20,10,1", "is it in m?"),
    ],
)
def test_a_users_error_is_one_line(run, line, complaint):
    status, out, err = run(line)
    assert status == (2 if "wide" in line else 1)  # bad usage, or bad input
    assert (out, err.count("\n")) == ("", 1)
    assert complaint in err
    assert [file.name for file in Path().iterdir()] == ["a.csv"]


def test_help_imports_no_numerics():
    code = "import sys, eitopt.cli; eitopt.cli.main(['--help']); sys.exit('numpy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0
    assert "reconstruct" in done.stdout


def test_check_fails_on_data_that_would_be_refused(run, adjacent):
    eit.write_measurements(adjacent.replace(voltages=-adjacent.voltages), "b.csv")
    status, out, _ = run(f"check b.csv {DISK}")
    assert status == 1
    assert "flipped" in out


@pytest.mark.slow
def test_detect_states_its_limit_and_the_depth_that_it_assumed(run):
    out = run(f"detect a.csv {DISK}")[1]
    radii = 1e3 * eit.load("a.h5").detectable_radius
    assert f"would show is {radii.min():.1f} to {radii.max():.1f} mm" in out
    assert "depth of 1 m" in out


@pytest.mark.slow
def test_a_list_as_an_option_and_a_folder_for_each_file(run):
    parts = "--parameterization level-set:materials=[0.1,0.5],fit_materials=false"
    assert run(f"reconstruct a.csv {DISK} {parts} -o out/{{name}}")[0] == 0
    assert eit.load("out/a/a.h5").materials[1:] == pytest.approx([0.1, 0.5], rel=0.05)
    assert [folder.name for folder in Path("out").iterdir()] == ["a"]


@pytest.mark.parametrize(
    ("command", "cause"), [("detect", "needs --reference"), ("check", "No such option")]
)
def test_a_reference_frame_without_a_reference_is_refused(run, command, cause):
    status, _, err = run(f"{command} a.csv {DISK} --reference-frame 1")
    assert status != 0
    assert cause in err
    assert not Path("a.h5").exists()


@pytest.mark.slow
def test_the_reference_may_be_a_frame_of_the_same_file(run, fine_model):
    eit.write_measurements(water := eit.simulate(fine_model, 0.2), "water.csv")
    Path("b.csv").write_text(Path("water.csv").read_text() + Path("a.csv").read_text())
    assert run(f"detect b.csv {DISK} --frame 2 --reference b.csv --reference-frame 1")[0] == 0
    result = eit.load("b.h5")
    assert np.nansum(result.reference.voltages) == pytest.approx(np.nansum(water.voltages))
    assert len(result.inclusions) == 1


def test_export_writes_a_saved_result_again(run):
    saved = Path(__file__).parents[1] / "io" / "result-1.h5"
    Path("r.h5").write_bytes(saved.read_bytes())
    assert run("export r.h5 r.npy r.mat")[0] == 0
    assert np.array_equal(np.load("r.npy"), eit.load(saved).grid(), equal_nan=True)
    assert "the formats are" in run("export r.h5 r.doc")[2]


@pytest.mark.parametrize("output", ["x" * 300 + ".png", "a.csv/out.png", "missing/out.png"])
def test_an_output_that_cannot_be_written_is_refused_before_the_work(run, monkeypatch, output):
    monkeypatch.setattr(eit, "reconstruct", lambda *_, **__: pytest.fail("it was solved"))
    status, _, err = run(f"reconstruct a.csv {DISK} -o {output}")
    assert (status, err[:19]) == (1, "error: cannot write")


@pytest.mark.parametrize("digits", [400, 5000])
def test_an_endless_number_in_a_tank_file(run, digits):
    Path("t.toml").write_text(f"electrode_width = 0.02\nradius = {'9' * digits}")
    status, _, err = run("check a.csv --tank t.toml")
    assert (status, err.count("\n")) == (1, 1)


def test_ctrl_c_at_start_up_is_quiet(monkeypatch):
    class Interrupted:
        def find_spec(self, *_):
            raise KeyboardInterrupt

    monkeypatch.delitem(sys.modules, "eitopt.cli.commands", raising=False)
    monkeypatch.setattr(sys, "meta_path", [Interrupted()])
    status = main(["--help"])
    monkeypatch.undo()
    assert status == 130


def test_figures_end_where_their_errors_do():
    found = {"center": (0.0401234, -0.00001), "center_error": (0.0012, 0.001), "significance": 9}
    found |= {"radius": 0.0001234, "radius_error": 8.6e-6}
    text = describe_inclusions([found | {"conductivity": 123.4, "conductivity_error": 45}])
    assert "(40.1, 0.0) ± 1.2 mm, radius 0.1234 ± 0.0086 mm, 123 ± 45 S/m" in text


@pytest.mark.parametrize(
    "line",
    [
        "difference a.csv --real",
        "difference a.csv --contact-impedance 0.1",
        "frequency-difference a.csv --contact-impedance 0.1",
    ],
)
def test_a_flag_that_a_command_would_ignore_is_refused(run, line):
    status, _, err = run(line)
    assert status == 2
    assert "No such option" in err


def test_any_method_makes_an_image(run):
    status, out, _ = run(f"image noser:exponent=1 a.csv {DISK} -o a.h5")
    assert (status, "misfit" in out) == (0, True)
    result = eit.load("a.h5")
    assert result.sample([(0.04, 0.02)])[0] > 1.4 * result.sample([(-0.04, -0.02)])[0]
    assert "known:" in run(f"image nose a.csv {DISK}")[2]


@pytest.mark.slow
def test_a_benchmark_writes_its_tables_and_its_figure(run):
    outputs = "-o t.tex -o t.csv -o t.png -o t.html"
    status, out, _ = run(
        f"benchmark random:count=2 noser one-step --metric Dice --jobs 1 {outputs}"
    )
    assert (status, "one-step - noser" in out) == (0, True)
    assert Path("t.tex").read_text().startswith("\\begin{tabular}")
    assert len(Path("t.csv").read_text().splitlines()) == 5
    assert Path("t.png").read_bytes().startswith(b"\x89PNG")
    assert "exists" in run("benchmark paper noser -o t.html")[2]


def test_view_writes_the_page_of_a_result_or_of_a_tank(run):
    run(f"image noser a.csv {DISK} -o a.h5")
    assert run("view a.h5")[:2] == (0, "Wrote a.html\n")
    assert "An image by noser" in Path("a.html").read_text()
    assert run("view TANK -o tank.html")[0] == 0
    assert "with 16 electrodes" in Path("tank.html").read_text()
    assert run("view a.csv -o b.html")[0] == run("view a.h5")[0] == 1


def test_check_reads_a_file_once(run, monkeypatch):
    from eitopt.io import read

    files, original = [], read.read_file
    monkeypatch.setattr(read, "read_file", lambda *given: files.append(1) or original(*given))
    assert run(f"check a.csv {DISK}")[0] == 0
    assert len(files) == 1


@pytest.mark.parametrize("command", ["check", "image one-step"])
def test_a_bad_first_file_stops_no_other(run, command):
    Path("bad.csv").write_text("nothing of use")
    status, out, err = run(f"{command} bad.csv a.csv {DISK}{' --jobs 1' * (command != 'check')}")
    assert (status, "a.csv: " in out, "bad.csv" in err) == (1, True, True)


def test_an_image_without_a_posterior_is_still_written(run):
    status, _, err = run(f"image one-step a.csv {DISK} --posterior")
    assert (status, "no statistical model" in err) == (0, True)
    assert eit.load("a.h5").sample((0.04, 0.02)) > 0.25
