import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import eitopt as eit
from eitopt import testing


def sciospec_text(offset=0.0):
    """Four of six channels, two frequencies; the voltage tells injection, frequency and channel."""
    header = ["12", "2", "frame", "2025.02.12. 13:19:58", "1000", "2000", "1", "2", "0.005", "20"]
    header += [
        "MeasurementChannels: 1,2,3,4",
        "MeasurementChannelsIndependentFromInjectionPattern: 1,2,3,4,5,6",
    ]
    for i in 1, 2, 3:
        header.append(f"{i} {i + 1}")
        header += [
            "\t".join(f"{i + f / 10 + c / 100 + offset}\t0.5" for c in range(1, 7)) for f in (1, 2)
        ]
    return "\n".join(header) + "\n"


def test_a_sciospec_frame_and_folder(tmp_path):
    for number, offset in (10, 0.002), (2, 0.0):
        (tmp_path / f"frame_{number}.eit").write_text(sciospec_text(offset))
    (tmp_path / "setup.setUp").write_text("settings")
    first, mean = (
        eit.read_measurements(tmp_path, frame=0, frequency=1),
        eit.read_measurements(tmp_path),
    )
    assert first.currents[1] == pytest.approx([0, 0.005, -0.005, 0])
    assert first.voltages[1] == pytest.approx([2.21, 2.22, 2.23, 2.24])
    assert mean.voltages[1] == pytest.approx([2.111, 2.121, 2.131, 2.141])
    assert mean.noise == pytest.approx(0.001)
    assert "real part" in first.notes[0]


@pytest.mark.parametrize("order", ["electrode", "drive"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_bare_list_is_read_once_it_is_described(tmp_path, adjacent, same_body, order, sign):
    rows = [np.roll(row, -i * (order == "drive")) for i, row in enumerate(adjacent.voltages)]
    values = sign * np.ravel(rows)
    np.savetxt(file := tmp_path / "list.txt", values[np.isfinite(values)])
    for given_ in {}, {"protocol": "adjacent"}:
        with pytest.raises(eit.EitError, match=r"bare list of 208 numbers.*protocol.*order"):
            eit.read_measurements(file, **given_)
    same_body(eit.read_measurements(file, protocol="adjacent", order=order, current=1e-3), adjacent)
    with pytest.warns(eit.EitWarning, match="no current was given"):
        eit.read_measurements(file, protocol="adjacent", order=order)
    testing.check_reader(
        eit.plugins()["reader"]["list"](), file, protocol="adjacent", order=order, current=1
    )


@pytest.mark.filterwarnings("ignore::eitopt.EitWarning")
@pytest.mark.parametrize(
    ("reader", "pattern", "shape", "current"),
    [
        ("act3", "act3/ACT*.txt", (31, 32), 2e-4),
        ("act3", "act3/*.mat", (31, 32), 2e-4),
        ("act5", "act5/*.mat", (31, 32), None),
        ("kit4", "kit4/*.mat", (79, 16), None),
        ("ktc2023", "ktc2023/[dr]*.mat", (76, 31), None),
        ("sciospec", "sciospec/*.eit", (16, 16), 5e-3),
    ],
)
def test_published_files_open_in_si(data_folder, reader, pattern, shape, current):
    files = sorted(data_folder.glob(pattern))
    testing.check_reader(eit.plugins()["reader"][reader](), files[0])
    for data in map(eit.read_measurements, files):
        assert data.voltages.shape == shape
        assert 1e-4 < data.currents.max() < 1e-2
        assert current is None or data.currents.max() == pytest.approx(current)
        assert 0.05 < np.abs(data.voltages).max() < 5
        assert eit.check(None, data).reciprocity_error < 0.1


def test_the_act3_patterns_are_those_of_its_file(data_folder):
    patterns = np.loadtxt(data_folder / "act3" / "ssout1.dat").reshape(31, 32)
    data = eit.read_measurements(data_folder / "act3" / "ACT2000r.txt")
    assert data.currents / 2e-4 == pytest.approx(patterns, abs=1e-4)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "no format that is read"),
        (b"\x33\0\0\0\0\0---Draeger EIT-Software\0", "Dräger"),
        (b"MATLAB 5.0 MAT-file".ljust(200), "truncated or damaged"),
        (b"MATLAB 7.3 MAT-file", "truncated or damaged"),
        (sciospec_text()[:-20].encode(), "line 21 .*truncated"),
    ],
    ids=range(6),
)
def test_a_bad_file_is_refused_by_name(tmp_path, content, complaint):
    (tmp_path / "bad.eit").write_bytes(content)
    with pytest.raises(eit.EitError, match=f"bad.eit: .*{complaint}"):
        eit.read_measurements(tmp_path / "bad.eit")


@settings(max_examples=200)
@given(st.data())
def test_damage_gives_measurements_or_an_error(tmp_path_factory, damage, data):
    file, pairs = tmp_path_factory.getbasetemp() / "damaged-frame", np.diff(np.eye(4))
    if data.draw(st.booleans()):
        file.write_text(sciospec_text())
    else:
        savemat(file, {"CurrentPattern": pairs, "MeasPattern": pairs, "Uel": np.eye(3)}, False)
        file.write_bytes(b"MATLAB".ljust(116) + file.read_bytes()[116:])  # without its date
    file.write_bytes(data.draw(damage(file.read_bytes())))
    with warnings.catch_warnings(action="ignore", category=eit.EitWarning):
        try:
            assert np.isfinite(eit.read_measurements(file).measured).any()
        except eit.EitError as error:
            assert "damaged-frame" in str(error)


def test_a_sciospec_folder_keeps_its_times(tmp_path):
    for number, stamp in (1, "13:19:59.950"), (2, "13:20:00.000"), (100, "13:20:04.900"):
        (tmp_path / f"a_{number:05}.eit").write_text(sciospec_text().replace("13:19:58", stamp))
    assert eit.read_recording(tmp_path).times == pytest.approx([0, 0.05, 4.95])
    assert eit.read_recording(tmp_path, frame_rate=10).times == pytest.approx([0, 0.1, 9.9])


def test_an_excel_97_workbook():
    data = eit.read_measurements(Path(__file__).with_name("excel-97.xls"))
    assert data.voltages[np.isfinite(data.voltages)] == pytest.approx([-9.5e-3, -4.25e-3])


def test_a_khu_folder(tmp_path, coarse_mesh, one_tumour):
    drives = np.eye(16) - np.roll(np.eye(16), 5, axis=1)
    amperes = 40.506e-6 * (8.66 + 23 * 391 / 1024) / 2 / 2
    plan = eit.Protocol(amperes * drives, np.eye(16) - np.roll(np.eye(16), -1, axis=1))
    volts = eit.simulate(eit.Model(coarse_mesh, 0.01), one_tumour, plan).voltages
    gains = np.random.default_rng(0).integers(50, 250, (16, 16))
    rows = [
        [p, k, 0, {1: 2, -1: 3, 0: 0}[drives[p, k]], 3, 1, 135, 0, 0, gains[p, k], *[0] * 7]
        for p, k in np.ndindex(16, 16)
    ]
    np.savetxt(tmp_path / "ProjectionTableSendLog.txt", rows, "%d", header="ProjIndex", comments="")
    (tmp_path / "EITScanSetting.txt").write_text("Gain\t1000\nCurrent level\t1\n")
    (tmp_path / "0Scan.txt").write_text("1\t2\t3\n")
    for number in 1, 2, 10:
        counts = number * volts.ravel() * 32768 * 0.2 * gains.ravel()
        scan = np.column_stack([np.arange(256) % 16, np.arange(256) == 3, counts, 0 * counts])
        np.savetxt(tmp_path / f"{number}Scan.txt", scan, delimiter="\t", newline="\r\n")
    recording = eit.read_recording(tmp_path)
    first = recording.frame(0)
    read = np.isfinite(first.voltages)
    assert (first.frequency, read.sum(), read[0, 3]) == (1125, 16 * 12 - 1, False)
    assert first.currents == pytest.approx(plan.patterns)
    assert recording.values[:, 0, read] == pytest.approx(np.outer([1, 2, 10], volts[read]))
    (tmp_path / "2Scan.txt").write_text("0\t0\t1\t1\n")
    with pytest.raises(eit.EitError, match=r"2Scan\.txt: it has 1 rows.*truncated"):
        eit.read_recording(tmp_path)


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (np.array([0.5]).tobytes().ljust(4358, b"\0") * 3, "Dräger .bin.*images"),
        (np.array([0.5]).tobytes().ljust(4382, b"\0") * 3, "Dräger .bin.*images"),
        ((b"-1000," * 1029 + b"0\n") * 3, "Timpel.*images"),
        (b"\2" + bytes(8) + b"\x40\1" + bytes(5000), "Sentec .zri.*images"),
        (b"\4\0\0\0" + bytes(5000), "LQ4"),
        (b"---Draeger EIT-Software---\r\n" + bytes(5000), "old Dräger .get"),
    ],
    ids=range(6),
)
def test_a_file_that_cannot_be_imaged_is_named(tmp_path, content, named):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(eit.EitError, match=named):
        eit.read_recording(tmp_path / "a")
