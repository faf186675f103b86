"""A series is saved whole, or not at all."""

import signal
import subprocess
import sys

import h5py
import meshio
import numpy as np
import pytest
from PIL import Image

import eitopt as eit


@pytest.fixture(scope="module")
def series(patient, chest):
    times = 0.06 * np.arange(40)
    return eit.difference(chest, patient.recording(times, np.sin(3 * times) ** 2))


def test_changed_coefficients_do_not_load(series, tmp_path):
    series.save(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["coefficients"][10] *= -1
    with pytest.raises(eit.EitError, match="checksum"):
        eit.load(tmp_path / "a.h5")


@pytest.mark.skipif(sys.platform == "win32", reason="it limits a file's size as Unix does")
def test_a_full_disk_gives_an_error_and_leaves_nothing(series, tmp_path):
    series.save(tmp_path / "a.h5")
    script = """if True:
        import resource, eitopt
        series = eitopt.load("a.h5")
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        for name in "b.h5", "b.xdmf":
            try:
                series.save(name)
            except eitopt.EitError as error:
                print(error)
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout.count(b"cannot write")) == (0, 2)
    assert [each.name for each in tmp_path.iterdir()] == ["a.h5"]


def test_ctrl_c_is_raised_once_the_file_is_whole(series, tmp_path, monkeypatch):
    update = h5py.File.update
    monkeypatch.setattr(
        h5py.File, "update", lambda *given: (signal.raise_signal(signal.SIGINT), update(*given))
    )
    with pytest.raises(KeyboardInterrupt):
        series.save(tmp_path / "a.h5")
    assert np.array_equal(eit.load(tmp_path / "a.h5").coefficients, series.coefficients)


@pytest.mark.skipif(sys.platform == "win32", reason="its names have no colon")
def test_an_xdmf_file_with_a_colon_in_its_name(series, tmp_path):
    series.save(tmp_path / "12:30.xdmf")
    with meshio.xdmf.TimeSeriesReader(tmp_path / "12:30.xdmf") as reader:
        reader.read_points_cells()
        assert reader.read_data(7)[2]["change"][0] == pytest.approx(series.change[7], abs=1e-6)


def test_a_gif_plays_in_real_time(series, tmp_path):
    series.save(tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as movie:
        assert movie.info["duration"] == 60


def test_an_imager_keeps_to_the_memory_limit(patient, chest, monkeypatch):
    monkeypatch.setenv("EITOPT_MEMORY_GB", "0.008")
    with pytest.raises(eit.EitError, match="GB of memory"):
        eit.DifferenceImager(chest, patient.recording(np.zeros(1), [0]).frame(0))
