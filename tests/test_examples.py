"""Runs each example, in its reduced form if it has one, in an empty folder."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import eitopt as eit

FOLDER = Path(__file__).parents[1] / "examples"
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:bad values are left out")]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, own_registry):
    """Returns what an example printed."""

    def example(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(FOLDER)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments or ["--quick"])])
        runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return example


def numbers(pattern, text):
    return [float(each) for each in re.findall(pattern, text)]


def column(name, printed):
    """The numbers under a heading of the printed table."""
    lines = printed.splitlines()
    first = next(index for index, line in enumerate(lines) if "  N_sigma" in line)
    start, rows = lines[first].index(name), [line for line in lines[first + 1 :] if "  " in line]
    return np.array([float(row[start:].split()[0]) for row in rows])


def test_every_example_has_a_test():
    tested = (
        Path(__file__).read_text() + (FOLDER.parent / "tests/learning/test_layers.py").read_text()
    )
    names = {file.stem for file in FOLDER.glob("*.py")} - {"setting", "pages"}  # see tests/pages
    assert {name for name in names if not re.search(f'"{name}(.py)?"', tested)} == set()


# The best uniform image of the paper's phantom has N_σ = 0.31.
def test_compare_optimizers(run, tmp_path):
    errors = column("N_sigma", run("compare_optimizers"))
    assert len(errors) == 5
    assert errors.max() < 0.265
    assert (tmp_path / "compare_optimizers.csv").read_text().count("\n") == 6


def test_compare_parameterizations(run):
    p0, pca, inclusions, level_set = column("N_sigma", run("compare_parameterizations")).reshape(
        4, 2
    )
    assert max(*p0, *inclusions) < 0.19
    assert max(pca) < 0.26
    assert level_set[1] < 0.22  # the one under total variation


def test_custom_plugin(run):
    (error,) = numbers(r"N_σ = ([\d.]+)", run("custom_plugin"))
    assert error < 0.22


def test_paper_beta(run):
    printed = run("paper_beta")
    (free, held), voltages = column("N_sigma", printed), column("N_U", printed)
    assert held < min(free, 0.255)
    assert voltages[1] < 1e-4 * voltages[0]


def test_paper_kappa(run):
    *central, forward = numbers(r"\d\.\de-\d+", run("paper_kappa"))
    assert len(central) == 3
    assert max(central) < 1e-7
    assert forward < 1e-3


def test_paper_model(run, reference):
    voltages = numbers(r"(?m)(-?\d\.\d{4})$", run("paper_model"))
    assert voltages == pytest.approx(reference("phantom").voltages, abs=2e-3)


def test_paper_pca(run):
    printed = run("paper_pca")
    few, some, most = numbers(r"(\d+) components", printed)
    assert few <= 3 < some < most < 60  # of 60 samples
    with_few, with_all = column("N_sigma", printed).reshape(2, 3)
    assert with_all[1:].max() < 0.265 < with_few.min()  # two components cannot draw the tumours


def test_paper_stages(run):
    printed = run("paper_stages")
    assert numbers(r"N_U ([\d.]+),", printed)[0] < 0.01
    j, k, held = column("N_sigma", printed)
    assert j > 0.31 > 0.27 > k > held


def test_chest_phantom(data_folder, run, monkeypatch):
    monkeypatch.setenv("EITOPT_DATA", str(data_folder))
    heart, *lungs, between, saline = numbers(r"([\d.]+) S/m", run("chest_phantom"))
    assert 0.55 <= heart <= 0.95
    assert 0.14 <= min(lungs) <= max(lungs) <= 0.30
    assert 0.30 <= min(between, saline) <= max(between, saline) <= 0.50


def test_a_package_of_its_own_images_a_tank_with_ruined_values(data_folder, tmp_path):
    pip = "-m", "pip", "install", "-q", "--no-index", "--no-build-isolation", "--target"
    subprocess.run([sys.executable, *pip, tmp_path / "site", FOLDER / "cauchy_fit"], check=True)
    printed = subprocess.check_output(
        [sys.executable, FOLDER / "ruined_values.py"],
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site"), "EITOPT_DATA": str(data_folder)},
        cwd=tmp_path,
        text=True,
    )
    plain, *robust = np.reshape(numbers(r"\d\.\d*", printed), (3, 5))
    for figures in robust:
        assert figures[:2].min() > 1.6 > plain[:2].min()  # least squares does not show both
        assert figures[2:4] == pytest.approx(1, abs=0.2)
        assert figures[4] <= 0.45


def test_a_prior_in_a_package_of_its_own(tmp_path):
    pip = "-m", "pip", "install", "-q", "--no-index", "--no-build-isolation", "--target"
    subprocess.run([sys.executable, *pip, tmp_path / "site", FOLDER / "fibre_prior"], check=True)
    printed = subprocess.check_output(
        [sys.executable, FOLDER / "own_prior.py"],
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        cwd=tmp_path,
        text=True,
    )
    along, variance, across, _, error, held = numbers(r"-?\d+\.\d+", printed)
    assert along > across + 10
    assert 0.03 < variance < 0.12  # it starts from 1
    assert error < 0.035
    assert held > 0.95


def test_anisotropic_tumour(run):
    isotropic, tensor = numbers(r"N_σ ([\d.]+)", run("anisotropic_tumour"))
    assert tensor < 0.2 < isotropic


def test_breast_3d(run):
    large, small = numbers(r"([\d.]+) mm from", run("breast_3d"))
    assert large < 2
    assert small < 2


def test_carcinoma_3d(run):
    printed = run("carcinoma_3d")
    malignant, benign = numbers(r"carcinoma (-?[\d.]+),", printed)
    assert malignant > 2 > 0 > benign
    assert numbers(r"(\d+) mm from", printed)[0] < 9


def test_act5_box(data_folder, run, monkeypatch):
    monkeypatch.setenv("EITOPT_DATA", str(data_folder))
    (miss,) = numbers(r"([\d.]+) mm from", run("act5_box"))
    assert miss < 20


def test_ktc2023_at_its_hardest_level(data_folder, run, tmp_path):
    for name in "ref.mat", "data1.mat":
        shutil.copy(data_folder / "ktc2023" / name, tmp_path)
    run("ktc2023", ".", "out", 7)
    truth = loadmat(data_folder / "ktc2023" / "true1.mat")["truth"]
    assert eit.ktc_score(loadmat(tmp_path / "out" / "1.mat")["reconstruction"], truth) > 0.9


def test_methods_paper(data_folder, run, tmp_path, monkeypatch):
    monkeypatch.setenv("EITOPT_DATA", str(data_folder))
    mine, noser, difference = numbers(r"\| 1 +\| (-?[\d.]+)", run("methods_paper"))
    assert min(mine, noser) > 0.6
    assert difference == pytest.approx(noser - mine, abs=0.002)
    assert "noser - mine" in (tmp_path / "methods.tex").read_text()
    assert (tmp_path / "methods.png").exists()


def test_the_levels_keep_the_challenges_values(data_folder):
    tanks = eit.cases("ktc2023", data_folder / "ktc2023", levels=range(1, 8))[::4]
    counts = [eit.check(None, each.reference).values for each in tanks]
    assert counts == [2356, 1624, 1404, 1200, 1012, 630, 513]


def test_virtual_trial(run, tmp_path):
    rows = [line.split("|")[2:] for line in run("virtual_trial").splitlines()[2:]]
    assert [row[0].strip() for row in rows] == ["cup", "cup", "plates", "plates"]
    assert all(" to " in healthy[5] and " to " in ill[4] for healthy, ill in (rows[:2], rows[2:]))
    assert len(list((tmp_path / "runs").iterdir())) == 4


def test_peep_trial(run, tmp_path, data_folder):
    printed = run("peep_trial")
    assert "7 steps" in printed
    table = np.loadtxt(tmp_path / "peep_trial.csv", delimiter=",", skiprows=1)
    peep, breaths, _, collapse, overdistension = table.T
    assert peep.tolist() == [30, 25, 20, 15, 10, 5, 0]
    assert breaths.min() >= 3
    assert (np.diff(collapse) >= 0).all()
    assert (np.diff(overdistension) <= 0).all()
    assert numbers(r"([\d.]+) a minute", printed) == pytest.approx([42.1] * 7, rel=0.03)
