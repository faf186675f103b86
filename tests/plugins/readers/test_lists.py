import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

import eitopt as eit

NAMED = {"protocol": "adjacent", "order": "electrode", "current": 1e-3}


@pytest.fixture(scope="module")
def every(coarse_mesh, one_tumour):
    """(16, 16) adjacent voltages, with those on driven electrodes."""
    return eit.simulate(
        eit.Model(coarse_mesh, 0.01), one_tumour, eit.protocol("adjacent", 16, driven=True)
    ).voltages


USED = eit.protocol("adjacent", 16).used


def text(rows, before="", between=" "):
    return "".join(
        before.format(n) + between.join(map(str, row)) + "\n" for n, row in enumerate(rows)
    )


@pytest.mark.parametrize("count", [1, 3, 4, 13])
@pytest.mark.parametrize(
    "write",
    [
        lambda v: text(v[:, USED]),
        lambda v: text(v[:, USED].T, between=","),
        lambda v: text(v[:, USED].reshape(-1, 13), "row{}: "),
        lambda v: (
            "Tank 2, in volts\n# a remark\n\n" + text(v[:, USED].reshape(-1, 13), between=";")
        ),
        lambda v: text(np.where(USED, np.abs(v), 0).reshape(-1, 256)),
        lambda v: text(np.where(USED, v, 9.99).reshape(-1, 256).T),
        lambda v: text(v.reshape(-1, 16), "magnitudes: "),
    ],
    ids=["rows", "columns", "patterns", "title", "zeros", "overloads", "driven"],
)
def test_a_list_in_any_usual_layout(tmp_path, every, write, count):
    frames = every * (1 + 0.01 * np.arange(count))[:, None, None]
    (tmp_path / "a.txt").write_text(write(frames))
    recording = eit.read_recording(tmp_path / "a.txt", **NAMED)
    assert recording.values[:, 0, USED] == pytest.approx(frames[:, USED])
    assert np.isnan(recording.values[:, 0, ~USED]).all() != ("magnitudes" in write(frames))


def test_two_whole_numbers_are_no_decimal(tmp_path, every):
    counts = np.round(-1e5 * every[USED] * [[1], [1.01]]).astype(int)
    (tmp_path / "a.csv").write_text(text(counts.T, between=","))
    assert (
        np.abs(eit.read_recording(tmp_path / "a.csv", **NAMED).values[:, 0, USED]).tolist()
        == counts.tolist()
    )
    (tmp_path / "a.csv").write_text(
        "\n".join(f"{-1e3 * x:.4f}".replace(".", ",") for x in every[USED])
    )
    assert np.abs(
        eit.read_measurements(tmp_path / "a.csv", **NAMED).voltages[USED]
    ) == pytest.approx(-1e3 * every[USED], rel=1e-3)


def test_a_list_in_a_workbook_whose_rows_run_to_the_last_column(tmp_path, every):
    book = openpyxl.Workbook()
    for number, row in enumerate(every[USED].reshape(16, 13), start=1):
        book.active.append(["V", *row])
        book.active.cell(number, 16384).number_format = "0"
    book.save(tmp_path / "a.xlsx")
    assert eit.read_measurements(tmp_path / "a.xlsx", **NAMED).voltages[USED] == pytest.approx(
        every[USED]
    )


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda v: text(np.c_[v, -v / 2]), "real and imaginary parts"),
        (lambda v: text(np.ones((208, 13))), "layout is ambiguous"),
        (lambda v: text(np.c_[np.tile([1, 2, 3, 4], (208, 1)), v]), "Give it a header"),
        (lambda v: text(v[:200, None]), "200 numbers are no whole frames"),
        (lambda v: text([["#DIV/0!", *v[1:]], v, v]), "line 1: .*DIV"),
        (lambda v: text([[*v[1:], "over"], v, v]).replace("-", "\u2212"), "line 1: .*over"),
    ],
)
def test_what_stays_in_doubt_is_refused(tmp_path, every, write, cause):
    (tmp_path / "a.txt").write_text(write(every[USED]))
    with pytest.raises(eit.EitError, match=cause):
        eit.read_measurements(tmp_path / "a.txt", **NAMED)


def test_manchesters_lists_are_complex(data_folder):
    frame = eit.read_recording(data_folder / "manchester" / "water_1.txt", current=3e-4).frame()
    assert (frame.frequency, frame.voltages[0, 2]) == (1e4, 0.030931 - 0.00214j)


@pytest.mark.parametrize(
    "table",
    [
        "A,B,M,N,I,V\n,,,,mA,mVrms\n1,2,3,4,2,6",
        "A,B,M,N,I,V\n,,,,milliampere,millivolt\n1,2,3,4,2,6",
        "A,B,M,N,I,V\n# 1-16,1-16,1-16,1-16,mA,mV\n1,2,3,4,2,6",
        "A,B,M,N,I (mA),V,Unit\n1,2,3,4,2,6,mV",
        "A,B,M,N,I,current unit,V,voltage_unit\n1,2,3,4,2000,µA,6,mV",
        "A,B,M,N,I (mA peak),V (mV p-p)\n1,2,3,4,2,12",
        f"A,B,M,N,current_mA_rms,V [mVpk]\n1,2,3,4,2,{6 * 2**0.5}",
        "id,A,B,M,N,I,V\n#1,1,2,3,4,0.002,0.006",
        "A;B;M;N;Current, mA;Voltage, mV\n1;2;3;4;2;6",
        "A,B,M,N,R [kOhm]\n1,2,3,4,0.003",
        "4\n# x y z\n0 0 0\n1\n# a b m n i r u\n1 2 3 4 0.002 3 0\n0",
        "A,B,M,N,I,U\n1,2,3,4,0.002,0.006",
    ],
)
def test_a_tables_units_and_names(tmp_path, table):
    (tmp_path / "a.csv").write_text(table, encoding="utf-8")
    data = eit.read_measurements(tmp_path / "a.csv")
    assert data.voltages.item() / data.currents.max() == pytest.approx(3)


@pytest.mark.parametrize(
    "table", ["A,B,M,N,I,V\n,,,,mA,counts\n1,2,3,4,2,6", "A,B,M,N,I,V,unit\n1,2,3,4,2,6,counts"]
)
def test_a_unit_that_is_not_understood_is_refused(tmp_path, table):
    (tmp_path / "a.csv").write_text(table)
    with pytest.raises(eit.EitError, match="the unit 'counts'"):
        eit.read_measurements(tmp_path / "a.csv")


@pytest.mark.parametrize(("mode", "minus"), [(1, None), (2, 1), (3, 3), (4, 5), (None, None)])
def test_sciospecs_measure_modes_and_its_shortest_header(tmp_path, mode, minus):
    middle = ["a", "2025.02.12. 13:19:58", 1e3, 1e3, 1, 1, 0.005, 20]
    header = [9, *middle] if mode is None else [16, 2, *middle, 0, 1, 1, mode, 1, 1]
    (tmp_path / "a.eit").write_text("\n".join(map(str, [*header, "1 2", "1 0 " * 8])))
    data = eit.read_measurements(tmp_path / "a.eit")
    assert data.currents.max() == 0.005
    assert (None if data.sense is None else data.sense[0].argmin()) == minus


@pytest.mark.parametrize("label", ["Injection {0}-{0}: ", "{}: ", "12:00:0{}: ", "t={}s:\t"])
def test_lines_that_start_with_a_label_and_a_colon(tmp_path, every, label):
    for rows in every[USED].reshape(16, 13), every[USED][None]:
        (tmp_path / "a.txt").write_text("Electrodes: 16\n" + text(rows, label))
        read = eit.read_measurements(tmp_path / "a.txt", **NAMED)
        assert read.voltages[USED] == pytest.approx(every[USED])


def test_labelled_lines_of_magnitudes_and_phases_are_not_two_frames(tmp_path, every):
    (tmp_path / "a.txt").write_text(text([every[USED]], "mag: ") + text([every[USED]], "phase: "))
    with pytest.raises(eit.EitError, match="two parts of complex values"):
        eit.read_measurements(tmp_path / "a.txt", **NAMED)


@pytest.mark.parametrize(("count", "skip", "size"), [(16, 0, 104), (16, 0, 176), (32, 4, 736)])
@pytest.mark.parametrize("frames", [1, 2])
def test_a_shortened_list(tmp_path, one_tumour, count, skip, size, frames):
    plan = eit.protocol("skip", count, skip=skip)
    model = eit.Model(eit.disk(0.1, count, 0.01, cell_size=0.02), 0.01)
    values = eit.simulate(model, one_tumour, plan).voltages
    ends = np.arange(count)[:, None] + [0, skip + 1]
    apart = (ends[:, None, :, None] - ends[None, :, None, :] + 1) % count
    used = np.triu(plan.used) if size == 104 else (apart > 2).all(axis=(2, 3))
    assert used.sum() == size
    np.savetxt(tmp_path / "a.txt", np.tile(values[used], frames))
    named = NAMED | {"protocol": f"skip-{skip}", "electrodes": count if frames > 1 else None}
    recording = eit.read_recording(tmp_path / "a.txt", **named)
    assert recording.values[:, 0, used] == pytest.approx(np.tile(values[used], (frames, 1)))


@pytest.mark.parametrize("size", [104, 176])
def test_a_truncated_list_is_not_taken_for_a_shortened_one(tmp_path, every, size):
    np.savetxt(tmp_path / "a.txt", every[USED][:size])
    with pytest.raises(eit.EitError, match="truncated"):
        eit.read_measurements(tmp_path / "a.txt", **NAMED)


def test_positions_in_the_place_of_electrodes_are_named(tmp_path):
    places = [[a, a + 1, m, m + 1] for a in range(8) for m in range(a + 2, 9)]
    rows = [[2.5 * x - 11.25 for x in each] + [-1 / n, 0.5] for n, each in enumerate(places, 1)]
    (tmp_path / "a.dat").write_text("% xA (m), xB, xM, xN, V/I\n" + text(rows))
    with pytest.raises(eit.EitError, match="four electrodes, or their positions"):
        eit.read_measurements(tmp_path / "a.dat")


def test_matlab_4_and_the_fields_of_structs(tmp_path, every):
    savemat(tmp_path / "4.mat", {"v": every[USED]}, format="4")
    savemat(tmp_path / "5.mat", {"vh": {"meas": every[USED]}, "vi": {"meas": 2 * every[USED]}})
    with h5py.File(tmp_path / "7.mat", "w", userblock_size=512) as file:
        file["vh/meas"], file["vi/meas"] = every[USED][None], 2 * every[USED][None]
        references = [
            [file.create_dataset(f"#refs#/{n}", data=n * every[USED]).ref] for n in (2, 1)
        ]
        file.create_dataset("all/meas", data=references, dtype=h5py.ref_dtype)
    with (tmp_path / "7.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    for name, variable in (4, None), (5, "vh.meas"), (5, "vh"), (7, "vh.meas"), (7, "all(2).meas"):
        read = eit.read_measurements(tmp_path / f"{name}.mat", variable=variable, **NAMED)
        assert read.voltages[USED] == pytest.approx(every[USED])
    with pytest.raises(eit.EitError, match=r"among vh\.meas \(208,\), vi\.meas"):
        eit.read_measurements(tmp_path / "5.mat", **NAMED)
