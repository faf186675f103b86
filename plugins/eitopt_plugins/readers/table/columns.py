"""A table's columns as numbers in SI units."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from eitopt import EitError
from eitopt.plugin import Array, warn
from eitopt_plugins.readers.table import header
from eitopt_plugins.readers.table.rows import Row

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_PLAIN = str.maketrans({"\u2212": "-", "\xa0": None, "\u202f": None, " ": None, "'": None})
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:([.,])\d{3})(?:\1\d{3})*(?!\1)[.,]\d+")


class Columns:
    """The cells under each name that a table's header has.

    Attributes:
        rows: (r,) the number of each row that is not blank.
        notes: What was done to the values.
    """

    def __init__(self, table: Iterator[Row]) -> None:
        top, titles = next(table, (0, []))
        self._places: dict[str, int] = {}
        self._units: dict[str, str] = {}
        for place, title in enumerate(titles):
            if parsed := header.parse(title):
                if parsed[0] in self._places:
                    raise EitError(f"row {top}: two columns are named {parsed[0]}")
                self._places[parsed[0]], self._units[parsed[0]] = place, parsed[1]
        self._cells, numbers, width = [], list[int](), len(titles)
        needed = max(self._places.values(), default=0) + 1
        for number, cells in table:
            if not numbers and (units := header.units(cells)):
                self._take_units(number, units)
                continue
            filled = [cell is not None and str(cell).strip() != "" for cell in cells]
            if not any(filled) or list(cells) == list(titles) or str(cells[0]).startswith("#"):
                continue
            if isinstance(cells, list) and (len(cells) < needed - 1 or any(filled[width:])):
                raise EitError(
                    f"row {number} has {len(cells)} cells and the header {width}: is the file "
                    "truncated, or is a comma both its delimiter and its decimal sign?"
                )
            numbers.append(number)
            self._cells.append([*cells, *[None] * (needed - len(cells))])
        if not numbers:
            raise EitError("the table has no rows below its header")
        self.rows, self.notes = np.array(numbers), list[str]()

    def _take_units(self, number: int, units: dict[int, str]) -> None:
        for name, place in self._places.items():
            if place in units:
                if self._units[name] not in ("", units[place]):
                    raise EitError(f"row {number}: the {name} has another unit than in the header")
                self._units[name] = units[place]

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def require(self, valid: Array, complaint: str | Callable[[int], str]) -> None:
        """Refuse the table at the first row that is not valid."""
        for index in np.flatnonzero(~valid)[:1]:
            words = complaint if isinstance(complaint, str) else complaint(index)
            raise EitError(f"row {self.rows[index]}: {words}")

    def words(self, name: str) -> list[str]:
        """The cells as text; empty where there is no such column."""
        cells = [row[self._places[name]] if name in self else None for row in self._cells]
        return ["" if cell is None else str(cell).strip() for cell in cells]

    def labels(self, name: str) -> Array:
        """Each row's index among the column's distinct values, numbers in their order."""
        words = np.array([word.lower().removesuffix(".0") for word in self.words(name)])
        if name in self:
            self.require(words != "", f"the {name} is missing")
        return np.unique(np.char.zfill(words, 12), return_inverse=True)[1]

    def numbers(self, name: str, symbol: str = "") -> Array:
        """The column in SI, for the base unit `symbol`, with NaN for an empty cell."""
        words = self.words(name)
        parsed = [_number(word) for word in words]
        self.require(
            np.array([value is not None for value in parsed]),
            lambda index: f"the {name} {words[index][:40]!r} is not a number",
        )
        points = np.array(["." in word and "," not in word for word in words])
        commas = np.array(["," in word and "." not in word for word in words])
        if points.any() and commas.any():
            rarer = min(points, commas, key=np.count_nonzero)
            self.require(~rarer, f"the {name} has another decimal sign than the other rows")
        values = np.array(parsed)
        if np.iscomplexobj(values):
            self.notes.append(f"the {name}s are complex; their real part is used")
            warn(self.notes[-1])
        self.require(~(np.abs(values) > 1e30), f"the {name} is infinite")
        unit = self._units[name]
        if name == "noise" and not unit:  # that of what it disturbs
            unit = self._units["voltage" if symbol == "V" else "current"]
        return values.real * (header.to_si(unit, symbol, name) if symbol else 1)


def _number(word: str) -> Any:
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
