import numpy as np
import pytest
from scipy.io import loadmat

import eitopt as eit
from eitopt.plots.series import slice_point

TIMES = np.arange(0, 19, 0.1)
AIR = (1 - np.cos(np.pi * TIMES / 2)) / 2


@pytest.fixture(scope="module")
def joined(patient, tmp_path_factory):
    """Two files of one patient, whose lungs hold more air in the second, read as a folder."""
    folder = tmp_path_factory.mktemp("patient")
    for name, level in ("step 2", 0), ("step 10", 4):
        eit.write_measurements(patient.recording(TIMES, AIR + level), folder / f"{name}.csv")
    return eit.read_recording(folder).replace(chest=True)


@pytest.mark.slow
def test_a_folder_keeps_its_files_and_no_breath_spans_two(chest, joined):
    assert joined.starts == (0, 190)
    assert joined.times == pytest.approx(np.arange(380) / 10)
    series = eit.difference(chest, joined, smoothing=0.1)
    found = eit.breathing(series)
    assert found.times[:, 1] == pytest.approx([2, 6, 10, 14, 21, 25, 29, 33], abs=0.15)
    assert found.by_breath["file"].tolist() == [1] * 4 + [2] * 4
    assert found.depths == pytest.approx(found.depths[0], rel=0.02)
    _, second = series.files()
    assert second.change == pytest.approx(series.change[190:])
    whole = found.waveforms["whole"]
    assert whole[190] - whole[189] > 3 * found.depths[0]  # the smoothing stops at the boundary


def test_the_reference_sets_only_a_chest_s_zero(chest, joined):
    low, high = joined.files()
    own, other = eit.difference(chest, high), eit.difference(chest, high, reference=low)
    assert eit.breathing(other).depths == pytest.approx(eit.breathing(own).depths, rel=1e-6)
    level = -other.mean(np.ones(len(chest.cells))).mean()
    assert level == pytest.approx(4 * eit.breathing(own).depths.mean(), rel=0.05)


@pytest.mark.slow
def test_slices_keep_their_times_files_and_faults(chest, joined, tmp_path):
    values = joined.values.copy()
    values[200:210] = np.nan
    with pytest.warns(eit.EitWarning, match=r"frames 201 to 210 \(20.0 to 20.9 s\)"):
        series = eit.difference(chest, joined.replace(values=values))
    for part in joined.between(14.95, 24.95), series.between(14.95, 24.95), series[150:250]:
        assert (len(part), part.starts, part.times[0]) == (100, (0, 40), pytest.approx(15))
    assert np.array_equal(joined[150:250:2].values, joined.values[150:250:2], equal_nan=True)
    assert series[150:250:4].bad_spans == ((13, 15, "frames", None),)
    assert (series[:190].starts, series[:190].bad_spans) == ((0,), ())
    for suffix in "h5", "png", "gif":
        series[150:250].save(tmp_path / f"a.{suffix}")
    stored = eit.load(tmp_path / "a.h5")
    assert (stored.starts, stored.bad_spans[0].start) == ((0, 40), 50)
    with pytest.raises(eit.EitError, match=r"times run from 0 to 37.9 s"):
        series.between(50, 60)
    with pytest.raises(eit.EitError, match="give a slice"):
        joined[3]


def test_files_of_two_protocols_are_not_joined(tmp_path, coarse_mesh):
    for name in "adjacent", "skip-2":
        frame = eit.simulate(eit.Model(coarse_mesh, 0.01), 0.2, name)
        recording = eit.Recording(frame, [[frame.voltages]] * 2, times=[0, 1])
        eit.write_measurements(recording, tmp_path / f"{name}.csv")
    with pytest.raises(eit.EitError, match="file 2 has other patterns or channels than file 1"):
        eit.read_recording(tmp_path)


def test_a_grid_of_pixels(chest, patient, tmp_path):
    """Only the right ventral lung breathes, and it is drawn at the upper left."""
    series = eit.difference(
        chest, patient.recording(TIMES, np.outer(AIR, [1, 0, 0, 0])), reference=0
    )
    grid = series.grid()
    assert grid.shape == (190, 32, 32)
    assert np.isnan(grid[:, 0, 0]).all()
    assert np.unravel_index(np.nanargmin(grid[20]), (32, 32)) == pytest.approx((13, 8.5), abs=2)
    series.save(tmp_path / "a.npy")
    series.save(tmp_path / "a.mat", pixels=16)
    assert np.array_equal(np.load(tmp_path / "a.npy"), grid, equal_nan=True)
    stored = loadmat(tmp_path / "a.mat")
    assert stored["times"].ravel() == pytest.approx(TIMES)
    place = stored["x"][6, 4], stored["y"][6, 4]
    assert stored["change"][6, 4] == pytest.approx(series.sample(place), abs=1e-6)


def test_a_thorax_is_drawn_at_its_belt():
    mesh = eit.cylinder(0.14, 0.4, 16, 0.02, rings=(0.05,), cell_size=0.06)
    x, _, z = mesh.centers.T
    point = slice_point(mesh, np.exp(-(((x - 0.07) / 0.05) ** 2)) * (1 - 2 * z))
    assert point[[0, 2]] == pytest.approx([0.07, 0.05], abs=0.02)
