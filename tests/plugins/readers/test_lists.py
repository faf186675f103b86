import numpy as np
import openpyxl
import pytest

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
