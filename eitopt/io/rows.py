"""A table's rows, from its header on, out of text or a workbook."""

import csv
import re
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import islice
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
_MARKDOWN = re.compile(r"(?:```.*|[-:| ]*---[-:| ]*)\s*")  # its fences and rules are no rows
_UNIT = re.compile(r"[(\[]?(?:[cm]?m|[kM]?Hz)[)\]]?")
_TITLE_ROWS = 200  # how far down the header may be
_ZIP, _EXCEL_97 = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_UNCOMPUTED = re.compile(rb'<c r="(\w+)"[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def has_table(source: Source, is_header: IsHeader) -> bool:
    """Tell whether the file is a workbook, or text with a row that `is_header` accepts."""
    return _is_workbook(source) or _delimiter(source.opening, is_header) is not None


def table_rows(source: Source, is_header: IsHeader) -> Iterator[Row]:
    """Give the header and then each row below it, or nothing if there is no header."""
    if _is_workbook(source):
        return iter(_sheet_rows(source, is_header))
    delimiter = _delimiter(source.opening, is_header) or ","
    return _from_header(_text_rows(source.lines(), delimiter), is_header)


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
    is_first = True
    for number, cells in rows:
        words = [str(cell).strip() for cell in cells]
        if not any(words) or words[0].startswith("#") or list(cells) == list(titles):
            continue
        if any(words[len(titles) :]):
            raise EitError(
                f"row {number}: it has more cells than the header. Is a title missing, or is a "
                "comma a decimal sign?"
            )
        words += [""] * len(titles)
        own = {name: words[place] for name, (place, _) in columns.items()}
        if is_first and all(_UNIT.fullmatch(word) for word in list(own.values())[-2:]):
            raise EitError(f"row {number} seems to hold units: put them in the titles, as x (mm)")
        is_first = False
        yield number, own


def _from_header(rows: Iterable[Row], is_header: IsHeader) -> Iterator[Row]:
    rest = iter(rows)
    for row in islice(rest, _TITLE_ROWS):
        if is_header(row[1]):
            yield row
            yield from rest
            return


def _delimiter(text: str, is_header: IsHeader) -> str | None:
    for line in text.split("\n")[:_TITLE_ROWS]:
        for delimiter in "\t;,| ":
            if is_header(next(_text_rows([line], delimiter), (0, []))[1]):
                return delimiter
    return None


def _text_rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        lines = (re.sub(r" +(?=[(\[])", "", line) for line in lines)  # a unit stays with its name
    lines = ("" if line[:1] in "`|-:" and _MARKDOWN.fullmatch(line) else line for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise EitError(f"row {reader.line_num}: {error}") from None


def _is_workbook(source: Source) -> bool:
    return source.head.startswith((_ZIP, _EXCEL_97)) and not is_npz(source.head)


def _sheet_rows(source: Source, is_header: IsHeader) -> list[Row]:
    from python_calamine import CalamineWorkbook

    tables = {}
    try:
        if source.head.startswith(_ZIP):
            _check_archive(source)
        with source.path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name, load_merged_cells=False)
            last_row, last_column = sheet.end or (0, 0)
            check_bytes(8 * last_row * last_column)
            cells = enumerate(map(tuple, sheet.to_python(skip_empty_area=False)), start=1)
            if rows := list(_from_header(cells, is_header)):
                tables[name] = rows
    except (EitError, KeyboardInterrupt):
        raise
    except BaseException as error:  # as which the library reports some kinds of damage
        raise EitError(f"this is not a workbook, or a damaged one ({error})") from None
    if len(tables) > 1:
        warn(f"of the sheets {', '.join(tables)}, only the first is read")
    return next(iter(tables.values()), [])


def _check_archive(source: Source) -> None:
    """Refuse a workbook that unpacks past the limit, and warn of a formula that has no value."""
    with zipfile.ZipFile(source.path) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            if "worksheets/" in name and (cell := _UNCOMPUTED.search(archive.read(name))):
                warn(f"the formula in {cell[1].decode()} has no value; open and save the workbook")


def cell_number(word: str) -> Any:
    """Parse a cell as a float or a complex number. A missing value is NaN, and other text None."""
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
