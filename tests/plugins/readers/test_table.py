import warnings
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

import eitopt as eit
from eitopt import limits, testing


@pytest.fixture(scope="module")
def rows(adjacent):
    def pair(row):
        return int(row.argmax()) + 1, int(row.argmin()) + 1

    places = np.argwhere(np.isfinite(adjacent.voltages))
    return [
        [
            *pair(adjacent.currents[i]),
            *pair(adjacent.sense[j]),
            0.001,
            float(adjacent.voltages[i, j]),
        ]
        for i, j in places
    ]


def text(rows, header="source,sink,plus,minus,current,voltage"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def read(folder, content, **options):
    (folder / "data.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return eit.read_measurements(folder / "data.txt", **options)


SPELLINGS = {
    "plain": text,
    "letters": lambda rows: text(rows, "A, b, M, N, I, V"),
    "units": lambda rows: text(
        [[*r[:4], 1000, 1e3 * r[5]] for r in rows],
        "Source,SINK,plus,minus,current (µA),voltage [mV]",
    ),
    "a row of units": lambda rows: text(
        [["#", "-", "", "", "[µA]", "mV"], *([*r[:4], 1000, 1e3 * r[5]] for r in rows)]
    ),
    "columns in another order": lambda rows: text(
        [["x", *r[::-1]] for r in rows], "remark,V,I,N,M,B,A"
    ),
    "shuffled": lambda rows: text([rows[i] for i in np.random.default_rng(0).permutation(208)]),
    "decimal commas": lambda rows: text(rows).replace(",", ";").replace(".", ","),
    "tabs": lambda rows: text(rows).replace(",", "\t"),
    "byte-order mark and CRLF": lambda rows: text(rows).replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda rows: text(rows).encode("utf-16"),
    "title and blank rows": lambda rows: "Tank 3, Monday\n\n" + text(rows).replace("\n", "\n,,,\n"),
    "a current for each row": lambda rows: text(
        [[*r[:4], (1 + i / 99) * r[4], (1 + i / 99) * r[5]] for i, r in enumerate(rows)]
    ),
    "unmeasured": lambda rows: text([*rows, [1, 2, 1, 2, 0.001, ""]]),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling_changes_nothing(tmp_path, rows, adjacent, same_body, spelling):
    same_body(read(tmp_path, SPELLINGS[spelling](rows)), adjacent)


def test_two_units_for_one_column_are_refused(tmp_path, rows):
    content = text([["", "", "", "", "A", "mV"], *rows], "A,B,M,N,I,V (V)")
    with pytest.raises(eit.EitError, match="row 2: the voltage has another unit"):
        read(tmp_path, content)


def test_noise_is_in_the_unit_of_the_values(tmp_path, rows):
    content = text([[*r[:5], 1e3 * r[5], 0.004] for r in rows], "A,B,M,N,I,V (mV),noise")
    data = read(tmp_path, content)
    assert data.noise[np.isfinite(data.voltages)] == pytest.approx(4e-6)


def test_two_frames_of_different_bodies_are_warned_of(tmp_path, rows):
    with pytest.warns(eit.EitWarning, match="if the body changed"):
        read(tmp_path, text([*rows, *([*r[:5], 1.1 * r[5]] for r in rows)]))


def test_an_option_for_another_format_is_warned_of(tmp_path, rows):
    with pytest.warns(eit.EitWarning, match="option current does not apply"):
        read(tmp_path, text(rows), current=0.005)


def test_a_workbook_with_a_title_and_another_sheet(tmp_path, rows, adjacent, same_body):
    book = Workbook()
    book.active.append(["About this tank"])
    sheet = book.create_sheet()
    for row in ["Monday"], [], ["A", "B", "M", "N", "I (A)", "V (V)"], *rows:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    same_body(eit.read_measurements(tmp_path / "a.xlsx"), adjacent)
    testing.check_reader(eit.plugins()["reader"]["table"](), tmp_path / "a.xlsx")


def test_the_layout_by_electrode(tmp_path):
    data = read(
        tmp_path,
        "pattern,electrode,current (mA),voltage\n"
        + "1,1,1,0.2\n1,2,-1,\n1,3,0,0\n2,3,2,0.5\n2,1,-2,-0.3\n",
    )
    assert data.currents == pytest.approx(1e-3 * np.array([[1, -1, 0], [-2, 0, 2]]))
    assert data.voltages == pytest.approx(
        np.array([[0.2, np.nan, 0], [-0.3, np.nan, 0.5]]), nan_ok=True
    )


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ([3, 3, 5, 6, 0.001, 0.1], "source and sink are both electrode 3"),
        ([3, 4, 16, 17, 0.001, 0.1], "electrode 17"),
        ([0, 4, 5, 6, 0.001, 0.1], "no electrode 0"),
        ([3, 4, 5, 9999999, 0.001, 0.1], "the limit"),
        ([3, 4, 5, 6, 0, 0.1], "current is missing or zero"),
        ([3, 4, 5, 6, 0.001, "high"], "'high' is not a number"),
        ([3, 4, 5, 6, 0.001, '"1,234"'], "another decimal sign"),
        ([3, 4, 5, 6, 0, "001", 0, 1], "comma both its delimiter"),
        ([3, 4, 5, 6, 0.001, "(0.1)"], "is not a number"),
        ([3, 4, 5], "truncated"),
        (["#REF!", 4, 5, 6, 0.001, 0.1], "'#REF!' is not a number"),
    ],
)
def test_a_bad_row_is_named(tmp_path, rows, row, complaint):
    with pytest.raises(eit.EitError, match=f"data.txt: row 42.*{complaint}"):
        read(tmp_path, text([*rows[:40], row, *rows[40:]]))


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (
            "pattern,electrode,current,voltage\n1,1,1,1\n1,2,-1,1\n2,1,1,1\n2,2,1,1\n",
            "row 4.*sum to zero",
        ),
        ("source,sink,plus,minus,voltage\n1,2,3,4,1\n", "lacks the column current"),
        ("A,B,M,N,I,V (ohm)\n1,2,3,4,1,1\n", "unit 'ohm'"),
        ("A,B,M,N,I,V\n", "no rows"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, content, complaint):
    with pytest.raises(eit.EitError, match=complaint):
        read(tmp_path, content)


def test_complex_voltages(tmp_path, rows, adjacent, same_body):
    with pytest.warns(eit.EitWarning, match="real part"):
        data = read(tmp_path, text([[*r[:5], f"{r[5]}+0.5i"] for r in rows]))
    same_body(data, adjacent)
    assert "real part" in data.notes[0]


def test_frames_are_averaged_or_one_is_chosen(tmp_path, rows):
    noise = np.random.default_rng(0).normal(0, 1e-5, (25, 208))
    frames = [[f + 1, *r[:5], r[5] + noise[f, i]] for f in range(25) for i, r in enumerate(rows)]
    content, clean = text(frames, "frame,A,B,M,N,I,V"), read(tmp_path, text(rows))
    mean, tenth = read(tmp_path, content), read(tmp_path, content, frame=9)
    assert np.nanstd(mean.voltages - clean.voltages) == pytest.approx(2e-6, rel=0.15)
    assert np.median(mean.noise[np.isfinite(mean.voltages)]) == pytest.approx(2e-6, rel=0.05)
    assert np.nansum(tenth.voltages - clean.voltages) == pytest.approx(noise[9].sum())
    with pytest.raises(eit.EitError, match="25 frames"):
        read(tmp_path, content, frame=25)


def test_the_limit_holds_for_the_unpacked_size(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(3 * 2**20))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**20)
    with pytest.raises(eit.EitError, match="3 MiB of content is past the limit"):
        eit.read_measurements(tmp_path / "a.xlsx")


@settings(max_examples=200)
@given(st.data())
def test_damage_gives_measurements_or_an_error(tmp_path_factory, damage, rows, data):
    by_electrode = [
        [p, e, (e == p) - (e == p + 1), 0.1 * e] for p in (1, 2, 3) for e in (1, 2, 3, 4)
    ]
    tables = text(rows[:30]), text(by_electrode, "pattern,electrode,current,voltage")
    content = data.draw(damage(data.draw(st.sampled_from(tables)).encode()))
    with warnings.catch_warnings(action="ignore", category=eit.EitWarning):
        try:
            assert np.isfinite(read(tmp_path_factory.getbasetemp(), content).measured).any()
        except eit.EitError as error:
            assert "data.txt" in str(error)


def test_a_long_table_with_an_odd_row_far_down(tmp_path, rows, adjacent, same_body):
    lines = text(rows * 45).splitlines()
    lines[5000:5000] = ["", lines[0], "# a pause"]
    same_body(read(tmp_path, "\n".join(lines).encode()), adjacent)
    lines[9000] += "x"
    with pytest.raises(eit.EitError, match=r"row 9001: the voltage .* is not a number"):
        read(tmp_path, "\n".join(lines).encode())


def test_titles_that_are_not_understood_are_named(tmp_path, rows):
    with pytest.raises(eit.EitError, match=r"needs source, sink, .* Not understood: 'src', 'snk'"):
        read(tmp_path, text(rows, "src,snk,plus,minus,current,voltage"))
    longer = text([[*row, 10] for row in rows], "A,B,M,N,I,V,f_exc (kHz)")
    with pytest.warns(eit.EitWarning, match=r"'f_exc \(kHz\)' is ignored; if it is the frequency"):
        read(tmp_path, longer)
