"""A table's rows, from its header on, out of text or a workbook."""

import csv
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from io import StringIO
from itertools import chain, islice
from typing import Any

import numpy as np

from eitopt.errors import EitError, warn
from eitopt.io.containers import is_npz
from eitopt.io.source import Source
from eitopt.limits import check_bytes

Row = tuple[int, Sequence[Any]]
"""A row's number, as an editor shows it, and its cells."""

IsHeader = Callable[[Sequence[Any]], bool]

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_PLAIN = str.maketrans({"\u2212": "-", "\xa0": None, "\u202f": None, " ": None, "'": None})
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:([.,])\d{3})(?:\1\d{3})*(?!\1)[.,]\d+")
_TITLE = re.compile(r"[#\s]*([a-z]+)[\s_/]*(?:[(\[](.*)[)\]]|(?<=[\s_/])([cm]?m))?\s*")
_WIDEST = 256  # columns, past which a row is first checked to be empty as a whole
_TITLE_ROWS = 200  # how far down the header may be
_UNCOMPUTED = re.compile(rb'<c r="(\w+)"[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def has_table(source: Source, is_header: IsHeader) -> bool:
    """Whether the file is a workbook, or text with such a header."""
    return _is_workbook(source) or _delimiter(source.text, is_header) is not None


def table_rows(source: Source, is_header: IsHeader) -> Iterator[Row]:
    """The header, then each row below it; nothing if there is no header."""
    if _is_workbook(source):
        return iter(_sheet_rows(source, is_header))
    return _from_header(
        _text_rows(source.text, _delimiter(source.text, is_header) or ","), is_header
    )


def titled(cells: Sequence[Any], names: Collection[str]) -> dict[str, tuple[int, str]]:
    """Find in a header the place and the unit of each column that has one of these `names`."""
    titles = (_TITLE.fullmatch(str(cell).replace("\ufeff", "").lower()) for cell in cells[:200])
    return {
        title[1]: (place, re.sub(r"[\s·*.-]", "", title[2] or title[3] or ""))
        for place, title in enumerate(titles)
        if title and title[1] in names
    }


def records(
    rows: Iterable[Row], titles: Sequence[Any], columns: Mapping[str, tuple[int, str]]
) -> Iterator[tuple[int, dict[str, str]]]:
    """Give each row's number and its words in the `columns`, but no blank row or comment."""
    for number, cells in rows:
        words = ["" if cell is None else str(cell).strip() for cell in cells]
        if not any(words) or words[0].startswith("#") or list(cells) == list(titles):
            continue
        if any(words[len(titles) :]):
            raise EitError(
                f"row {number}: it has more cells than the header: is a comma a decimal sign?"
            )
        words += [""] * len(titles)
        yield number, {name: words[place] for name, (place, _) in columns.items()}


def _from_header(rows: Iterable[Row], is_header: IsHeader) -> Iterator[Row]:
    rest = iter(rows)
    for row in islice(rest, _TITLE_ROWS):
        if is_header(row[1]):
            yield row
            yield from rest
            return


def _delimiter(text: str, is_header: IsHeader) -> str | None:
    for line in text[: 2**16].split("\n")[:_TITLE_ROWS]:
        for delimiter in "\t;,| ":
            if is_header(next(_text_rows(line, delimiter), (0, []))[1]):
                return delimiter
    return None


def _text_rows(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        text = re.sub(r" +(?=[(\[])", "", text)  # a unit stays with its name
    # StringIO takes four bytes a character, so it gets a few lines at a time.
    blocks = (StringIO(each[0]) for each in re.finditer(r"(?s).{1,65536}[^\n]*\n?", text))
    reader = csv.reader(chain.from_iterable(blocks), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise EitError(f"row {reader.line_num}: {error}") from None


def _is_workbook(source: Source) -> bool:
    return source.head.startswith(b"PK\x03\x04") and not is_npz(source.head)


def _sheet_rows(source: Source, is_header: IsHeader) -> list[Row]:
    import openpyxl

    try:
        with source.path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that it drops
            with zipfile.ZipFile(file) as archive:
                check_bytes(sum(member.file_size for member in archive.infolist()))
                sheets = [n for n in archive.namelist() if n.startswith("xl/worksheets/sheet")]
                uncomputed = [m[1] for n in sheets if (m := _UNCOMPUTED.search(archive.read(n)))]
            tables = {}
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                if rows := list(_from_header(enumerate(_cells(sheet), start=1), is_header)):
                    tables[sheet.title] = rows
    except EitError:
        raise
    except Exception as error:
        raise EitError(f"this is not an xlsx workbook, or a damaged one ({error})") from None
    if uncomputed:
        warn(f"the formula in {uncomputed[0].decode()} has no value; open and save the workbook")
    if len(tables) > 1:
        warn(f"of the sheets {', '.join(tables)}, only the first is read")
    return next(iter(tables.values()), [])


def cell_number(word: str) -> Any:
    """A float, a complex number, NaN for a missing value, or None for what is no number."""
    if word.lower() in _MISSING:
        return np.nan
    word = word.translate(_PLAIN)
    if grouped := _GROUPED.fullmatch(word):
        word = word.replace(grouped[1], "")
    # Python would also read 1_000, and an accountant's negative (1.5) as a positive complex number.
    kind = complex if word.rstrip(")")[-1:] in "ij" else float
    text = word.replace("i", "j") if kind is complex else word
    try:
        return None if "_" in text else kind(text.replace(",", "."))
    except ValueError:
        return None


def _cells(sheet: Any) -> Iterator[Sequence[Any]]:
    """A sheet's rows without their empty ends, which may run to the last column."""
    total = 0
    for row in islice(sheet.values, 2**20):
        if len(row) > _WIDEST and row[_WIDEST:].count(None) == len(row) - _WIDEST:
            row = row[:_WIDEST]
        end = len(row)
        while end and row[end - 1] is None:
            end -= 64 if row[max(end - 64, 0) : end].count(None) == 64 else 1
        check_bytes(total := total + 16 * end)
        yield tuple(row[:end])
