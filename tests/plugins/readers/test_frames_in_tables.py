"""Every value of a table lands in its own frame, whatever is missing."""

import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

import eitopt as eit

PLAN = eit.protocol("adjacent", 8)
PLACES = np.argwhere(PLAN.used)


def log(frames, before=lambda frame, row: [], titles=(), dropped=()):
    """A table in which each value tells its frame and its place."""
    lines = [[*titles, "source", "sink", "plus", "minus", "current", "voltage"]]
    for frame in frames:
        for row, (i, j) in enumerate(PLACES):
            if (frame, row) not in dropped:
                ends = i + 1, (i + 1) % 8 + 1, j + 1, (j + 1) % 8 + 1
                lines.append([*before(frame, row), *ends, 0.001, frame + (row + 1) / 100])
    return lines


def read(folder, lines, **options):
    (folder / "a.csv").write_text("\n".join(",".join(map(str, line)) for line in lines))
    return eit.read_recording(folder / "a.csv", **options)


def assert_frames(recording, frames, missing=0):
    values = recording.values.reshape(len(recording), -1)
    assert [set(np.floor(row[np.isfinite(row)])) for row in values] == [{n} for n in frames]
    assert np.isfinite(values).sum() == len(frames) * len(PLACES) - missing


CLOCKS = {
    "none": (lambda frame, row: [], []),
    "of the frame": (lambda frame, row: [frame / 2], ["time"]),
    "of each row": (lambda frame, row: [frame / 2 + row / 100], ["time"]),
    "coarser than a frame": (lambda frame, row: [frame // 2], ["time"]),
    "coarser than a row": (lambda frame, row: [4 * frame + row // 10], ["time"]),
}


@given(
    st.sets(st.tuples(st.integers(0, 5), st.sampled_from([0, 1, 17, 38, 39])), max_size=8),
    st.sampled_from(list(CLOCKS)),
)
def test_missing_rows_shift_nothing(tmp_path_factory, dropped, clock):
    recording = read(tmp_path_factory.mktemp("log"), log(range(6), *CLOCKS[clock], dropped))
    assert_frames(recording, range(6), len(dropped))
    if clock != "none":
        period = 4 if clock == "coarser than a row" else 0.5
        assert recording.times == pytest.approx(period * np.arange(6), abs=0.03)


def test_rows_on_either_side_of_a_pause_are_two_frames(tmp_path):
    dropped = {(3, row) for row in range(20, 40)} | {(9, row) for row in range(20)}
    frames = [0, 1, 2, 3, 9, 10, 11]
    assert_frames(read(tmp_path, log(frames, *CLOCKS["of each row"], dropped)), frames, 40)


def test_a_row_that_is_logged_twice_makes_no_frame(tmp_path):
    lines = log(range(3))
    with pytest.warns(eit.EitWarning, match="repeat others within a frame are averaged"):
        assert_frames(read(tmp_path, [*lines[:60], *lines[59:]]), range(3))


@pytest.mark.parametrize("name", ["adjacent", "trigonometric"])
@pytest.mark.parametrize("times", [None, np.arange(5) / 2])
def test_a_frame_that_lacks_a_frequency_keeps_the_others_in_place(tmp_path, name, times):
    plan = eit.protocol(name, 8)
    values = plan.blank().measured + np.arange(1, 11).reshape(5, 2, 1, 1)
    values[1, 1] = values[3, 0] = np.nan
    recording = eit.Recording(plan, values, times=times, frequencies=[1e4, 1e5])
    eit.write_measurements(recording, tmp_path / "a.csv")
    back = eit.read_recording(tmp_path / "a.csv").values
    assert np.nansum(back, (2, 3)) == pytest.approx(np.nansum(values, (2, 3)))
    assert np.nanmax(eit.read_measurements(tmp_path / "a.csv", frame=2, frequency=1).measured) == 6
    with pytest.raises(eit.EitError, match="frame 2 has no value at this frequency"):
        eit.read_measurements(tmp_path / "a.csv", frame=1, frequency=1)


@pytest.mark.parametrize("a_file_for_each_frequency", [False, True])
def test_so_does_a_folder(tmp_path, a_file_for_each_frequency):
    values = PLAN.blank().measured + np.arange(1, 9).reshape(4, 2, 1, 1)
    values[1, 0] = np.nan
    recording = eit.Recording(PLAN, values, frequencies=[1e4, 1e5])
    for row, column in np.argwhere(np.isfinite(values).any(axis=(2, 3))):
        part = (
            recording.frame(row, column) if a_file_for_each_frequency else recording[row : row + 1]
        )
        name = f"{row}-{column * a_file_for_each_frequency}.csv"
        eit.write_measurements(part, tmp_path / name, overwrite=True)
    back = eit.read_recording(tmp_path).values
    assert np.nansum(back, (2, 3)) == pytest.approx(np.nansum(values, (2, 3)))


@pytest.mark.parametrize("title", ["frame", "time"])
def test_missing_frames_leave_a_gap_at_any_frame_rate(tmp_path, title):
    lines = log([1, 2, 7, 8], lambda frame, row: [frame], [title])
    assert read(tmp_path, lines, frame_rate=2).times == pytest.approx([0, 0.5, 3, 3.5])
    eit.write_measurements(read(tmp_path, lines)[1:], tmp_path / "b.csv")
    assert eit.read_recording(tmp_path / "b.csv", frame_rate=1).times == pytest.approx([0, 5, 6])


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("time (h)", [0, 1 / 3600, 2 / 3600]),
        ("Time (hh:mm:ss)", ["23:59:59", "00:00:00", "00:00:01"]),
        ("time", ["12:59:59.5 PM", "1:00:00.5 PM", "1:00:01.5 PM"]),
        ("time", ["59:59.0", "00:00.0", "00:01.0"]),
        ("timestamp", ["01.02.2026 23:59:59", "02.02.2026 00:00:00", "02.02.2026 00:00:01"]),
        ("time", ["2/1/2026 23:59:59", "2/2/2026 0:00:00", "2/2/2026 0:00:01"]),
        ("time", ["2026-01-31T23:59:59Z", "2026-02-01T00:00:00Z", "2026-02-01T01:00:01+01:00"]),
    ],
)
def test_times_as_people_write_them(tmp_path, title, cells):
    recording = read(tmp_path, log(range(3), lambda frame, row: [cells[frame]], [title]))
    assert recording.times == pytest.approx([0, 1, 2])


def test_clock_times_in_a_workbook(tmp_path):
    book = Workbook()
    for line in log(range(3), lambda frame, row: [datetime.time(9, 30, 2 * frame)], ["time"]):
        book.active.append(line)
    book.save(tmp_path / "a.xlsx")
    assert eit.read_recording(tmp_path / "a.xlsx").times == pytest.approx([0, 2, 4])


@pytest.mark.parametrize("row", [0, 17])
@pytest.mark.parametrize("numbered", [False, True])
def test_one_bad_time_costs_no_other(tmp_path, row, numbered):
    def before(*place):
        return ["error" if place == (2, row) else place[0] / 2, place[0]]

    with pytest.warns(eit.EitWarning, match=f"row {82 + row}: 'error' is no time"):
        recording = read(tmp_path, log(range(4), before, ["time", "frame" if numbered else "-"]))
    assert_frames(recording, range(4))
    assert recording.times == pytest.approx([0, 0.5, 1, 1.5])


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("real (ohm),imaginary (ohm)", "3,-4"),
        ("R (Ω),X (Ω)", "3,-4"),
        ("Re(Z),Im(Z)", "3,-4"),
        ("Z real [kOhm],Z imag [kOhm]", "0.003,-0.004"),
        ("|Z| (Ohm),phase (rad)", f"5,{np.angle(3 - 4j)}"),
        ("impedance", "3-4i"),
    ],
)
def test_complex_impedances_need_no_current(tmp_path, titles, cells):
    content = f"A,B,M,N,{titles}\n1,2,3,4,{cells}\n2,3,4,1,{cells}\n"
    (tmp_path / "a.csv").write_text(content, encoding="utf-8")
    frame = eit.read_recording(tmp_path / "a.csv").frame(0)
    impedances = frame.voltages[np.isfinite(frame.voltages)] / frame.currents.max()
    assert impedances == pytest.approx([3 - 4j] * 2)


def test_the_user_names_columns_with_other_titles(tmp_path):
    lines = log(range(2), lambda frame, row: [7], ["V"])
    lines[0][1:] = "I+", "I-", "V+", "V-", "Drive", "Reading [mV]"
    with pytest.raises(eit.EitError, match="`columns`"):
        read(tmp_path, lines)
    names = dict(zip(log([])[0], lines[0][1:], strict=True)) | {"voltage": "reading"}
    recording = read(tmp_path, lines, columns=names)
    assert_frames(recording.replace(values=1e3 * recording.values), range(2))
    with pytest.raises(eit.EitError, match=r"no header with the titles .*Lesung"):
        read(tmp_path, lines, columns=names | {"voltage": "Lesung"})
    with pytest.raises(eit.EitError, match="'volts' is not one of the columns"):
        read(tmp_path, lines, columns={"volts": "Reading"})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_long_table_with_a_micro_sign_in_every_row(tmp_path, encoding):
    for padding in range(3):  # so that the file's first block ends within a character
        lines = log(range(60), lambda frame, row: ["µ" * 9, "µV"], ["x" * padding, "unit"])
        content = "\n".join(",".join(map(str, line)) for line in lines)
        (tmp_path / "a.csv").write_text(content, encoding=encoding)
        assert np.nanmax(eit.read_recording(tmp_path / "a.csv").values) == pytest.approx(59.4e-6)


def test_a_spreadsheet_s_dates_are_not_taken_for_seconds(tmp_path):
    lines = log(range(3), lambda frame, row: [46023.5 + frame / 86400], ["time"])
    with pytest.raises(eit.EitError, match="may be a spreadsheet's dates"):
        read(tmp_path, lines)
    lines[0][0] = "time (d)"
    assert read(tmp_path, [["```"], *lines, ["```"]]).times == pytest.approx([0, 1, 2], abs=1e-5)
