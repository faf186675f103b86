"""Rows of numbers and text as CSV, TSV, xlsx, LaTeX or Markdown."""

import csv
import re
from collections.abc import Iterable, Sequence
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from eitopt.errors import EitError
from eitopt.io.atomic import writing

TABLES = ".csv", ".tsv", ".xlsx"


def write_table(rows: Iterable[Sequence[Any]], path: str | PathLike[str], overwrite: bool) -> None:
    """Write rows of numbers and text. NaN is an empty cell, and no text becomes a formula."""
    suffix = Path(path).suffix.lower()
    if suffix not in TABLES:
        raise EitError(f"cannot write {path}: a table's name ends in .csv, .tsv or .xlsx")
    cleaned = ([_plain(cell) for cell in row] for row in rows)
    with writing(path, overwrite) as partial:
        if suffix == ".xlsx":
            _write_workbook(cleaned, partial)
            return
        with partial.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, delimiter="," if suffix == ".csv" else "\t")
            writer.writerows([_inert(cell) for cell in row] for row in cleaned)


def _plain(cell: Any) -> Any:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return None if isinstance(cell, float) and np.isnan(cell) else cell


def _inert(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell


def _write_workbook(rows: Iterable[Sequence[Any]], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = Workbook()
    for number, row in enumerate(rows, start=1):
        for column, value in enumerate(row, start=1):
            cell = book.worksheets[0].cell(number, column)
            cell.value = ILLEGAL_CHARACTERS_RE.sub(" ", value) if isinstance(value, str) else value
            if isinstance(value, str):
                cell.data_type = "s"
    book.save(content := BytesIO())  # a zip file does not survive a disk that fills up under it
    path.write_bytes(content.getvalue())


def as_text(rows: Sequence[Sequence[str]], style: str) -> str:
    """Lay out a header and rows of text as "plain", "html", "latex" or "github" Markdown.

    No cell becomes markup.
    """
    from tabulate import tabulate

    cells = [[" ".join(cell.split()) for cell in row] for row in rows]
    if style == "github":
        cells = [[re.sub(r"[\\|*_`\[\]<>&$~]", r"\\\g<0>", cell) for cell in row] for row in cells]
    text = tabulate(cells, "firstrow", style, disable_numparse=True)
    if style == "latex":  # which takes a row's first [ or * for an option of the line break
        return re.sub(r"(?m)^ (?=[\[*])", " {}", text).replace("|", r"\textbar{}")
    return str(text)


def write_markup(rows: Sequence[Sequence[str]], path: str | PathLike[str], overwrite: bool) -> None:
    """Write a header and rows of text as a LaTeX table, for .tex, or else as Markdown."""
    text = as_text(rows, "latex" if Path(path).suffix.lower() == ".tex" else "github")
    with writing(path, overwrite) as partial:
        partial.write_text(text + "\n", encoding="utf-8")
