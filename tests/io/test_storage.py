import csv
import errno
import os
import signal
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from openpyxl import load_workbook
from scipy.io import loadmat

import eitopt as eit
from eitopt.io.tables import write_table

VERSION_1 = Path(__file__).parent / "result-1.h5"


@pytest.fixture(scope="module")
def result(coarse_mesh, adjacent, fine_model):
    return eit.detect(coarse_mesh, adjacent, reference=eit.simulate(fine_model, 0.2, noise=1e-4))


def assert_equal(a, b):
    if is_dataclass(a):
        for field in fields(a):
            assert_equal(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, tuple):
        for pair in zip(a, b, strict=True):
            assert_equal(*pair)
    else:
        np.testing.assert_equal(a, b)


def test_a_result_comes_back_whole(tmp_path, result):
    result.save(tmp_path / "a.h5")
    loaded = eit.load(tmp_path / "a.h5")
    assert loaded.versions["numpy"] == np.__version__
    assert_equal(replace(loaded, versions={}), replace(result, composition=None))
    assert os.listdir(tmp_path) == ["a.h5"]  # noqa: PTH208


def test_version_1_opens_plots_and_starts_a_run():
    old = eit.load(VERSION_1)
    (found,) = old.inclusions
    assert found.center == pytest.approx((0.04, 0.02), abs=0.005)
    assert found.significance > 4
    assert old.fields == ("conductivity", "segmentation", "detectable_radius")
    assert old.reference.electrodes == 8
    assert len(old.plot().axes) == 5  # two maps, their colour bars, and the convergence
    problem = eit.ProblemFit(eit.Model(old.mesh, old.contact_impedance), old.measurements)
    new = eit.solve(problem, optimizer=eit.optimizer("lbfgsb", max_iterations=0), initial=old)
    assert new.conductivity == pytest.approx(old.conductivity)


def test_version_2_opens_with_its_blocks_and_its_posterior():
    old = eit.load(VERSION_1.with_name("result-2.h5"))
    assert old.blocks["gains"] == pytest.approx(np.linspace(0.9, 1.1, 8))
    assert old.fields[-3:] == ("std", "low", "high")
    assert old.high / old.low == pytest.approx(np.exp(2 * 1.96 * old.std), rel=1e-3)
    assert old.calibrated.noise.min() > 0


def test_version_3_opens_with_its_evidence_and_the_posterior_of_its_own_fit():
    old = eit.load(VERSION_1.with_name("result-3.h5"))
    assert old.log_evidence > 0
    assert old.variances["tikhonov"] == 1
    assert old.inclusions[0].hole == pytest.approx(0.349, abs=0.001)
    low, high = eit.posterior(old).interval((-0.08, 0))
    assert 0.18 < low < 0.2 < high < 0.22


def test_version_1_has_a_posterior():
    with pytest.warns(eit.EitWarning, match="the posterior is that of reconstruct's image"):
        low, high = eit.posterior(eit.load(VERSION_1)).interval((-0.04, -0.02))
    assert 0.1 < low < 0.2 < high < 0.4


def test_a_newer_or_damaged_file_is_refused(tmp_path):
    (file := tmp_path / "a.h5").write_bytes(VERSION_1.read_bytes())
    with h5py.File(file, "r+") as stored:
        stored.attrs["format_version"] = 99
    with pytest.raises(eit.EitError, match=r"a\.h5: it has format version 99"):
        eit.load(file)
    file.write_bytes(VERSION_1.read_bytes()[:5000])
    with pytest.raises(eit.EitError, match="truncated or damaged"):
        eit.load(file)


@pytest.mark.parametrize("name", ["a.h5", "a.vtu", "a.npy", "a.csv", "a.png", "a.mat"])
def test_no_silent_overwrite_and_no_half_written_file(tmp_path, monkeypatch, result, name):
    (file := tmp_path / name).write_text("precious")
    with pytest.raises(eit.EitError, match="already exists"):
        result.save(file)

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(eit.EitError, match="No space left"):
        result.save(file, overwrite=True)
    assert list(tmp_path.iterdir()) == [file]
    assert file.read_text() == "precious"


@pytest.mark.parametrize("name", ["image.jpg", "r.stl", "r.h5.gz", "r.mha"])
def test_a_suffix_of_another_format_is_refused(tmp_path, result, name):
    with pytest.raises(eit.EitError, match="the formats are"):
        result.save(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_exports_hold_the_image(tmp_path, result):
    for name in "a.vtu", "a.npy", "a.csv":
        result.save(tmp_path / name)
    assert np.array_equal(
        meshio.read(tmp_path / "a.vtu").cell_data["conductivity"][0], result.conductivity
    )
    grid = np.load(tmp_path / "a.npy")
    assert np.array_equal(grid, np.genfromtxt(tmp_path / "a.csv", delimiter=","), equal_nan=True)
    assert np.isnan(grid[0, 0])
    assert np.argwhere(grid > 0.3).mean(axis=0) == pytest.approx((128 - 25.6, 128 + 51.2), abs=4)


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
@pytest.mark.parametrize("name", ["adjacent", "trigonometric", "rotations", "mixed"])
def test_measurements_come_back_from_a_table(tmp_path, coarse_mesh, same_body, name, suffix):
    mixed = eit.Protocol(eit.protocol("trigonometric", 16).patterns, np.diff(np.eye(16), axis=0))
    data = eit.simulate(
        eit.Model(coarse_mesh, 0.1), 0.2, mixed if name == "mixed" else name, noise=0.01
    )
    eit.write_measurements(data, tmp_path / f"a{suffix}")
    back = eit.read_measurements(tmp_path / f"a{suffix}")
    same_body(back, data)
    assert np.nanmax(back.noise) == pytest.approx(data.noise.max())


def test_text_stays_text(tmp_path):
    for name in "a.csv", "a.xlsx":
        write_table([["=1+1", "-x", 'a,"b"\nc', -1.5]], tmp_path / name, overwrite=False)
    with (tmp_path / "a.csv").open(newline="") as file:
        assert next(csv.reader(file)) == ["'=1+1", "'-x", 'a,"b"\nc', "-1.5"]
    cell = load_workbook(tmp_path / "a.xlsx").active["A1"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_matlab_and_a_grid_with_coordinates_place_the_tumour(tmp_path, result):
    result.save(tmp_path / "a.mat")
    result.save(tmp_path / "a.csv", coordinates=True)
    held, table = loadmat(tmp_path / "a.mat"), np.genfromtxt(tmp_path / "a.csv", delimiter=",")
    for x, y, grid in (
        (held["x"], held["y"], held["grid"]),
        (table[0, 1:], table[1:, 0], table[1:, 1:]),
    ):
        rows, columns = np.nonzero(grid > 0.3)
        assert (x[columns].mean(), y[rows].mean()) == pytest.approx((0.04, 0.02), abs=0.003)
    middles = held["nodes"][held["elems"].astype(int) - 1].mean(axis=1)
    inside = held["conductivity"].ravel() > 0.3
    assert middles[inside].mean(axis=0) == pytest.approx((0.04, 0.02), abs=0.004)


def test_a_changed_number_does_not_load(tmp_path, result):
    result.save(file := tmp_path / "a.h5")
    with h5py.File(file, "r+") as stored:
        stored["inclusions/0/radius"][()] *= 2
    with pytest.raises(eit.EitError, match="damaged"):
        eit.load(file)


def test_ctrl_c_lets_a_save_finish(tmp_path, monkeypatch, result):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        result.save(tmp_path / "a.h5")
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert eit.load(tmp_path / "a.h5").cost == result.cost


def test_a_full_disk_under_a_workbook(tmp_path, monkeypatch, adjacent):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(eit.EitError, match="No space left"):
        eit.write_measurements(adjacent, tmp_path / "a.xlsx")
    assert not list(tmp_path.iterdir())
