"""A table's columns as numbers in SI units."""

from collections.abc import Callable, Iterator

import numpy as np

from eitopt import EitError
from eitopt.plugin import Array, Row, cell_number
from eitopt_plugins.readers.table import header


class Columns:
    """The cells under each name that a table's header has.

    Attributes:
        rows: (r,) the number of each row that is not blank.
        notes: What was done to the values.
    """

    def __init__(self, table: Iterator[Row]) -> None:
        top, titles = next(table, (0, []))
        if not titles:
            raise EitError(
                "no sheet has the columns source, sink, plus, minus, current and voltage, or "
                "pattern, electrode, current and voltage"
            )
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
        parsed = [cell_number(word) for word in words]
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
        if symbol not in ("V", "A") or name == "noise":
            self.require(values.imag == 0, f"the {name} is complex")
            values = values.real
        self.require(~(np.abs(values) > 1e30), f"the {name} is infinite")
        unit = self._units[name]
        if not unit and name in ("noise", "imaginary"):  # that of what it goes with
            own = ("real", "magnitude", "voltage" if symbol == "V" else "current")
            unit = next((self._units[each] for each in own if each in self), "")
        return values * (header.to_si(unit, symbol, name) if symbol else 1)

    def measured(self, name: str, symbol: str) -> Array:
        """The voltages or currents, from that column or from a pair that holds complex ones."""
        given = {each for each in (name, *header.COMPLEX) if each in self}
        first = next((each for each in ("real", "magnitude", name) if each in given), name)
        if given <= {name} or given == {"real"}:
            return self.numbers(first, symbol)
        if "imaginary" in given and first != "magnitude" and first in given:
            return self._part(first, symbol) + 1j * self._part("imaginary", symbol)
        if "phase" in given and (first := "magnitude" if "magnitude" in given else name) in given:
            return self._part(first, symbol) * np.exp(1j * self._phases())
        raise EitError(
            f"the header has {' and '.join(sorted(given))}; complex {name}s need the columns real "
            "and imaginary, or magnitude and phase"
        )

    def _part(self, name: str, symbol: str) -> Array:
        values = self.numbers(name, symbol)
        self.require(values.imag == 0, f"the {name} is complex")
        return values.real

    def _phases(self) -> Array:
        """In radians. Without a unit they must be beyond a turn in radians, and so in degrees."""
        if self._units["phase"]:
            return self.numbers("phase", "rad")
        if np.nanmax(np.abs(values := self.numbers("phase")), initial=0) <= 2 * np.pi + 1e-6:
            raise EitError("the phase needs its unit: phase (deg) or phase (rad)")
        self.notes.append("the phases have no unit, and are taken to be in degrees")
        return np.radians(values)
