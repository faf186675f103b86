import contextlib
import struct
import warnings

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import eitopt as eit


@pytest.fixture(scope="module")
def frames(coarse_mesh, one_tumour):
    """(3, 16, 16) adjacent voltages, which grow by 1 % a frame."""
    return (
        eit.simulate(eit.Model(coarse_mesh, 0.01), one_tumour).voltages
        * np.array([1, 1.01, 1.02])[:, None, None]
    )


def from_the_drive(frames):
    return np.hstack([np.roll(frames[:, d], -d, axis=1)[:, 2:15] for d in range(16)])


def goemf(frames):
    rest = np.full((len(frames), 48), 0.001 / 0.00512)
    return np.hstack([np.abs(from_the_drive(frames)), rest]).astype("<f4").tobytes()


def sheffield(frames):
    d, j = np.nonzero(np.triu(np.isfinite(frames[0])))
    factors = np.array([849, 213, 87, 45, 28, 21, 19, 21, 28, 45, 87, 213, 849])[j - d - 2]
    return (np.abs(frames[[1, 0, 1, 2]][:, d, j]) / factors).astype("<f4").tobytes()


def draeger(frames, version=51):
    text = b"\r\n---Draeger EIT-Software V1.20---\r\nName : Secret\r\nFrequency [kHz]:  100\r\n"
    text += b"Framerate [Hz]:    20\r\nAmplitude [uA]:    1000\r\n"
    records = [
        (bytes(8) + (-1e3 * each).tobytes()).ljust(5495, b"\0") for each in from_the_drive(frames)
    ]
    return struct.pack("<3i", version, len(text) + 4, 0) + text + b"".join(records)


def swisstom(frames, version=3):
    header = struct.pack(">i2qi", version, 14 * 10**11, 14 * 10**11, 3).ljust(2024, b"\0")
    header += struct.pack(">3f4x2i", 10, 5, 100, 4, 32)
    counts = np.arange(2048, dtype="<i4").tobytes()
    records = [
        struct.pack(">qi", 100 * n, 8552) + (bytes(328) + counts).ljust(8552, b"\0")
        for n in range(3)
    ]
    return header.ljust(2264, b"\0") + b"".join(records)


def on_electrodes(recording):
    """The values, as if every channel were electrode j less j + 1."""
    return recording.values[:, 0] * recording.protocol.sense[0, 0]


@pytest.mark.parametrize("device", [goemf, sheffield, draeger])
def test_a_device_gives_back_its_frames_and_those_before_a_cut(tmp_path, frames, device):
    (tmp_path / "a").write_bytes(device(frames))
    recording = eit.read_recording(tmp_path / "a")
    read = np.isfinite(recording.values[0, 0])
    assert read.sum() == (104 if device is sheffield else 208)
    assert on_electrodes(recording)[:, read] == pytest.approx(frames[:, read], rel=1e-5)
    assert "Secret" not in str(vars(recording))
    (tmp_path / "a").write_bytes(device(frames)[:-5])
    with pytest.warns(eit.EitWarning, match="cut off in the middle of a frame; the 2 whole"):
        assert len(eit.read_recording(tmp_path / "a").values) == 2


def test_the_users_frame_rate_wins_and_an_unknown_scale_is_said(tmp_path, frames, coarse_mesh):
    (tmp_path / "a.get").write_bytes(goemf(frames))
    assert eit.read_recording(tmp_path / "a.get").times is None
    (tmp_path / "a.prl").write_text("Framerate = 10 per second")
    rates = [
        1 / eit.read_recording(tmp_path / "a.get", frame_rate=each).times[1] for each in (None, 44)
    ]
    assert rates == pytest.approx([10, 44])
    with pytest.warns(eit.EitWarning, match="in arbitrary units"):
        eit.calibrate(coarse_mesh, eit.read_measurements(tmp_path / "a.get", frame=1))


@pytest.mark.parametrize(
    ("device", "version", "name"),
    [(draeger, 32, "Dräger's format 32"), (swisstom, 4, "Swisstom's version 4")],
)
def test_a_version_without_a_sample_is_refused_by_name(tmp_path, frames, device, version, name):
    (tmp_path / "a.eit").write_bytes(device(frames, version))
    with pytest.raises(eit.EitError, match=f"{name} is not read"):
        eit.read_recording(tmp_path / "a.eit")


def version_73(path, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["v"] = array.T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


SAVERS = {
    "a.mat": lambda path, array: savemat(path, {"v": array}),
    "b.mat": version_73,
    "a.npy": np.save,
    "a.npz": lambda path, array: np.savez(path, v=array),
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("layout", ["rows", "columns", "EIDORS", "cube"])
def test_an_array_is_laid_out_by_shape_and_reciprocity(tmp_path, frames, name, layout):
    listed, full = from_the_drive(frames), np.abs(np.nan_to_num(frames))
    SAVERS[name](
        tmp_path / name,
        {"rows": listed, "columns": -listed.T, "EIDORS": full.reshape(3, -1).T, "cube": full}[
            layout
        ],
    )
    assert on_electrodes(eit.read_recording(tmp_path / name)) == pytest.approx(frames, nan_ok=True)


def test_several_arrays_need_a_name_and_no_pickle_is_loaded(tmp_path, frames):
    np.savez(tmp_path / "a.npz", a=from_the_drive(frames), b=from_the_drive(frames[:1]))
    with pytest.raises(eit.EitError, match=r"`variable`, among a \(3, 208\), b"):
        eit.read_recording(tmp_path / "a.npz")
    assert eit.read_measurements(tmp_path / "a.npz", variable="b").voltages == pytest.approx(
        frames[0], nan_ok=True
    )
    np.save(tmp_path / "a.npy", np.array([{}] * 20))
    with pytest.raises(eit.EitError, match="Python objects"):
        eit.read_recording(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("title", "stamps"),
    [
        ("time (ms)", ["0", "50", "100"]),
        ("t", ["0", "0.05", "0.1"]),
        ("Time", [f"2026-01-01T10:00:00.{n}" for n in ("00", "05", "10")]),
    ],
)
def test_a_tables_time_column(tmp_path, frames, title, stamps):
    d, j = np.nonzero(np.isfinite(frames[0]))
    rows = [
        f"{t},{a + 1},{(a + 1) % 16 + 1},{b + 1},{(b + 1) % 16 + 1},0.001,{v[a, b]}"
        for t, v in zip(stamps, frames, strict=True)
        for a, b in zip(d, j, strict=True)
    ]
    (tmp_path / "a.csv").write_text("\n".join([f"{title},A,B,M,N,I,V", *rows[::-1]]))
    recording = eit.read_recording(tmp_path / "a.csv")
    assert recording.times == pytest.approx([0, 0.05, 0.1])
    assert recording.values[:, 0] == pytest.approx(frames, nan_ok=True)


def test_a_recordings_times_are_written(tmp_path, frames):
    eit.write_measurements(
        eit.Recording("adjacent", frames[:, None], times=[0, 0.5, 2]), tmp_path / "a.csv"
    )
    assert list(eit.read_recording(tmp_path / "a.csv").times) == [0, 0.5, 2]


@pytest.mark.parametrize("device", [goemf, sheffield, draeger, swisstom])
@given(data=st.data())
def test_a_damaged_file_gives_values_or_an_error(tmp_path_factory, frames, damage, device, data):
    path = tmp_path_factory.mktemp("d") / "a"
    path.write_bytes(data.draw(damage(device(frames))))
    with (
        warnings.catch_warnings(action="ignore", category=eit.EitWarning),
        contextlib.suppress(eit.EitError),
    ):
        assert not np.isinf(eit.read_recording(path).values).any()


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("goemf/P04P-1016.get", 220, [0.39600, 0.15353, 0.10843]),
        ("goemf/CHB_CONV05-ref.get", 1320, [0.92638, 0.21839, 0.04512]),
        ("sheffield/1-control.RAW", 240, [1016.4 * 849, 1574.4 * 213, 1125.2 * 87]),
        ("draeger/ID_SC_10_60.eit", 60, [0.04165234, 0.01142750]),
        ("swisstom/r-phantom.eit", 100, [20234603 * 2.048 / 2**20 / 360_000]),
        ("sciospec/adjacent.h5", 255, [1.26164]),
    ],
)
def test_the_published_samples(data_folder, name, count, first):
    values = eit.read_recording(data_folder / name).values
    assert len(values) == count
    assert np.abs(values[0][np.isfinite(values[0])].real[: len(first)]) == pytest.approx(
        first, rel=2e-4
    )


def test_the_fast_mode_does_not_get_the_usual_frame_rate(tmp_path, frames):
    (tmp_path / "a.prl").write_text("Framerate = 13 per second\n")
    (tmp_path / "a.get").write_bytes(goemf(np.triu(np.nan_to_num(frames))))
    recording = eit.read_recording(tmp_path / "a.get")
    assert recording.times is None
    assert "wrong for the fast mode" in " ".join(recording.notes)


def test_a_recording_with_electrodes_in_two_planes(tmp_path):
    rings = eit.cylinder(0.1, 0.2, 8, 0.02, rings=(-0.05, 0.05), cell_size=0.05)
    zigzag = [rings.electrodes[n // 2 + 8 * (n % 2)] for n in range(16)]
    values = eit.simulate(eit.Model(eit.Mesh(rings.points, rings.cells, zigzag), 0.01), 1).voltages
    (tmp_path / "a.get").write_bytes(goemf(values[None]))
    read = eit.read_recording(tmp_path / "a.get").values[0, 0]
    assert np.abs(read) == pytest.approx(np.abs(values), rel=1e-5, nan_ok=True)
