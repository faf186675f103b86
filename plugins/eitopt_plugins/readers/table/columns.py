"""A table's columns as numbers in SI units."""

import re
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np

from eitopt import EitError
from eitopt.plugin import Array, Row, cell_number, pieces, warn
from eitopt_plugins.readers.arrays import COMMENT
from eitopt_plugins.readers.table import header, units

_ID = re.compile(r"#\s?[A-Za-z]{0,3}\d+")
_NUMBERED = re.compile(r"(\D*)(\d{1,15})(?:[.,]0*)?")
_QUANTITIES = {"V": "voltage", "A": "current", "Ω": "resistance"}
_BATCH = 1024  # rows, which are kept as one compressed string for each column
_TEMPORARY_BYTES = 64  # about what a function of rows needs for each
_NOT_PLAIN = re.compile(r"[^-+.eE0-9\0]")


class Columns:
    """The cells under each name that a table's header has.

    Attributes:
        count: r, the number of rows that are not blank.
        ignored: The titles that are not understood.
        notes: What was done to the values.
    """

    def __init__(self, table: Iterator[Row], names: Mapping[str, str]) -> None:
        top, titles = next(table, (0, []))
        if not titles:
            raise EitError(
                "no sheet has the columns source, sink, plus, minus, current and voltage, or "
                "pattern, electrode, current and voltage. If yours have other titles, name them "
                "with `columns`, or as in --column source=I+"
            )
        self._places: dict[str, int] = {}
        self._units: dict[str, str] = {}
        self.ignored: list[str] = []
        head = list(islice(table, _BATCH))
        rows, repeated = _filled(head, titles), titles
        if _text(titles[0]) == "#" and rows and len(rows[len(rows) // 2][1]) < len(titles):
            titles = titles[1:]  # it marks the header, and is no column
        for place, title in enumerate(header.renamed(titles, names)):
            if parsed := header.parse(title):
                if parsed[0] in self._places and parsed[0] not in ("time", "resistance"):
                    raise EitError(f"row {top}: two columns are named {parsed[0]}")
                self._places[parsed[0]], self._units[parsed[0]] = place, parsed[1]
            elif _is_filled(title):
                self.ignored.append(_text(title))
        self._ids, self._width = self._have_ids(rows), len(titles)
        self._packed: dict[str, list[bytes]] = {name: [] for name in self._places}
        self._lines, self.count = list[bytes](), 0
        for batch in chain([head], iter(lambda: list(islice(table, _BATCH)), [])):
            if not self.count or not self._are_regular(batch, repeated):
                batch = list(self._values(_filled(batch, repeated), first=not self.count))
            if batch:
                lines, cells = zip(*batch, strict=True)
                steps = np.diff(lines, prepend=0).astype(np.int32)  # which compress well
                self._lines.append(zlib.compress(steps.tobytes(), 1))
                self.count += len(lines)
                columns = list(zip(*cells, strict=False))
                for name, place in self._places.items():
                    text = _join(columns[place]).encode(errors="replace")
                    self._packed[name].append(zlib.compress(text, 1))
        if not self.count:
            raise EitError("the table has no rows below its header")
        self.notes = list[str]()
        for title in self.ignored:
            if (meant := header.meant(title)) and meant not in self:
                self.notes.append(
                    f"the column {title[:40]!r} is ignored; if it is the {meant}, name it so"
                )
                warn(self.notes[-1])

    def _are_regular(self, rows: list[Row], titles: Sequence[Any]) -> bool:
        """Tell quickly whether `_filled` and `_values` would change nothing."""
        firsts = {cells[0] if len(cells) == self._width else None for _, cells in rows}
        return all(
            _is_filled(each) and each != titles[0] and not _text(each).startswith(("#", "%"))
            for each in firsts
        )

    def _values(self, rows: list[Row], first: bool) -> Iterator[Row]:
        """Keep the rows that are no comments or units, and pad each up to the last known column."""
        needed, width = max(self._places.values(), default=0) + 1, self._width
        for number, cells in rows:
            start = _text(cells[0])
            if first and self._took_units(number, cells, width):
                continue
            if COMMENT.match(start) and not (self._ids and _ID.fullmatch(start)):
                continue
            if len(cells) == 1 and start == "0":  # pyGIMLi's count of what follows the data
                continue
            if isinstance(cells, list) and (
                len(cells) < needed - 1 or any(map(_is_filled, cells[width:]))
            ):
                raise EitError(
                    f"row {number} has {len(cells)} cells and the header {width}: is the file "
                    "truncated, or is a comma both its delimiter and its decimal sign?"
                )
            first = False
            yield number, [*cells[:needed], *[None] * (needed - len(cells))]

    def _have_ids(self, rows: list[Row]) -> bool:
        """Tell whether first cells like #1 name their rows, and do not comment them out."""
        first = [_text(cells[0]) for _, cells in rows]
        is_value = any(self._places.get(name) == 0 for name in (*header.FOUR_POINT, "electrode"))
        return not is_value and sum(bool(_ID.fullmatch(each)) for each in first) > len(first) / 2

    def _took_units(self, number: int, cells: Sequence[Any], width: int) -> bool:
        """Take a row as the units, if it is one. A unit that is not understood is refused later."""
        if len(cells) == width + 1 and _text(cells[0]) == "#":
            cells = cells[1:]
        words = {
            name: header.plain(_text(cells[place])).strip("#-–()[] ")
            for name, place in self._places.items()
            if name in header.WITH_UNITS and place < len(cells)
        }
        words = {name: word for name, word in words.items() if word}
        if any(cell_number(word) is not None for word in words.values()) or not any(
            map(units.symbol_of, words.values())
        ):
            return False
        for name, word in words.items():
            if self._units[name] not in ("", word):
                raise EitError(f"row {number}: the {name} has another unit than in the header")
            self._units[name] = word
        return True

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def require(self, valid: Array, complaint: str | Callable[[int], str]) -> None:
        """Refuse the table at the first row that is not valid."""
        if not valid[index := int(valid.argmin())]:
            words = complaint if isinstance(complaint, str) else complaint(index)
            raise EitError(f"row {self.line(index)}: {words}")

    def line(self, index: int) -> int:
        """Give the number that an editor shows for the row with this index."""
        batches = (np.frombuffer(zlib.decompress(each), np.int32) for each in self._lines)
        return int(np.concatenate([each.cumsum() for each in batches])[index])

    def words(self, name: str) -> list[str]:
        """Give a column's cells as text, which is empty if there is no such column."""
        return list(self._words(name)) if name in self else [""] * self.count

    def _words(self, name: str) -> Iterator[str]:
        return chain.from_iterable(map(str.strip, each.split("\0")) for each in self._batches(name))

    def _batches(self, name: str) -> Iterator[str]:
        return (zlib.decompress(each).decode() for each in self._packed[name])

    def distinct(self, name: str) -> tuple[list[str], Array]:
        """Give a column's distinct words in the order of their coming, and each row's index."""
        indices = {word: index for index, word in enumerate(dict.fromkeys(self._words(name)))}
        each = map(indices.__getitem__, self._words(name))
        return list(indices), np.fromiter(each, np.int32, self.count)

    def labels(self, name: str) -> tuple[Array, Array | None]:
        """Give each row's rank among a column's labels, and their numbers if they are numbered."""
        if name not in self:
            return np.zeros(self.count, np.int32), None
        words, index = self.distinct(name)
        if "" in words:
            self.require(index != words.index(""), f"the {name} is missing")
        found = [_NUMBERED.fullmatch(word) for word in words]
        is_numbered = all(found) and len({each[1].lower() for each in found if each}) == 1
        keys: list[Any] = [word.lower().zfill(12) for word in words]
        if is_numbered:
            keys = [int(each[2]) for each in found if each]
        distinct, ranks = np.unique(keys, return_inverse=True)
        return ranks.astype(np.min_scalar_type(len(distinct)))[
            index
        ], distinct if is_numbered else None

    def symbol(self, name: str) -> str | None:
        """Give the SI unit of which a column's unit is a multiple, if it states one."""
        return units.symbol_of(self._units.get(name, ""))

    def factor(self, name: str, symbol: str) -> float:
        """Give the factor from a column's unit to the SI unit `symbol`."""
        return units.to_si(self._units[name], symbol, name)

    def numbers(self, name: str, symbol: str = "") -> Array:
        """Give a column in SI, for the base unit `symbol`, with NaN for an empty cell."""
        values = self._parsed(name)
        if np.iscomplexobj(values) and (symbol not in _QUANTITIES or name == "noise"):
            self.require(values.imag == 0, f"the {name} is complex")
            values = values.real
        self.require(in_pieces(lambda each: ~(abs(each) > 1e30), values), f"the {name} is infinite")
        unit = self._units[name]
        if not unit and name in ("noise", "imaginary"):  # that of what it goes with
            own = "real", "magnitude", _QUANTITIES[symbol]
            unit = next((self._units[each] for each in own if each in self), "")
        return np.multiply(values, self._factors(name, unit, symbol) if symbol else 1, out=values)

    def _parsed(self, name: str) -> Array:
        if name not in self:
            return np.full(self.count, np.nan)
        values, flags, end = np.empty(self.count), np.empty((3, self.count), bool), 0
        for own, *kinds in map(_numbers, self._batches(name)):
            values = values.astype(np.result_type(values, own), copy=False)
            part = slice(end, end := end + len(own))
            values[part], flags[:, part] = own, kinds
        readable, points, commas = flags
        self.require(
            readable, lambda index: f"the {name} {self.words(name)[index][:40]!r} is not a number"
        )
        if points.any() and commas.any():
            rarer = min(points, commas, key=np.count_nonzero)
            self.require(~rarer, f"the {name} has another decimal sign than the other rows")
        return values

    def _factors(self, name: str, unit: str, symbol: str) -> Array:
        """Give each row's factor to SI. A voltage becomes rms or peak, as its current is."""
        own = self._row_units(unit, symbol, name)
        factors = {each: units.to_si(each, symbol, name) for each in set(own)}
        scale = np.array([factors[each] for each in own])
        if symbol == "V" and "current" in self:
            currents = self._row_units(self._units["current"], "A", "current")
            count = max(len(own), len(currents))
            pairs = list(
                zip(*(each * (count // len(each)) for each in (own, currents)), strict=True)
            )
            peaks = {pair: [units.to_peak(each) for each in pair] for pair in set(pairs)}
            ratios = {pair: a / b if a and b else 1 for pair, (a, b) in peaks.items()}
            scale = scale * [ratios[each] for each in pairs]
        return scale

    def _row_units(self, unit: str, symbol: str, name: str) -> list[str]:
        """Give each row's unit from a column of units, or else the header's unit once."""
        quantity = _QUANTITIES.get(symbol)
        column = next((each for each in (f"{quantity} unit", "unit") if each in self), None)
        if quantity is None or column is None:
            return [unit]
        words = self.words(column)
        known = {each: header.plain(each) for each in set(words)}
        if column == "unit":  # it is of whichever quantity its symbol is
            for word in filter(None, known.values()):
                if units.symbol_of(word) not in ("V", "A", "Ω"):
                    raise EitError(f"the unit {word!r} in the column unit is not understood")
            known = {each: word * (units.symbol_of(word) == symbol) for each, word in known.items()}
        if unit and any(
            word and units.to_si(word, symbol, name) != units.to_si(unit, symbol, name)
            for word in known.values()
        ):
            raise EitError(f"the {name} has another unit in the column {column} than in the header")
        return [known[each] or unit for each in words]

    def measured(self, name: str, symbol: str) -> Array:
        """Give the values of that column, or of a pair of columns that holds complex ones."""
        given = {each for each in (name, *header.COMPLEX) if each in self}
        if given == {name, "phase"} and not self._is_angle():
            self.notes.append("the column phase has no unit, deg or rad, and is ignored")
            warn(self.notes[-1])
            given = {name}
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

    def _is_angle(self) -> bool:
        """Tell whether the phase has a unit, or is beyond a turn in radians and so in degrees."""
        sizes = [abs(each) for each in map(cell_number, self.words("phase")) if each is not None]
        return bool(self._units["phase"]) or any(each > 2 * np.pi + 1e-6 for each in sizes)

    def _phases(self) -> Array:
        """Give the phases in radians."""
        if self._units["phase"]:
            return self.numbers("phase", "rad")
        if not self._is_angle():
            raise EitError("the phase needs its unit: phase (deg) or phase (rad)")
        self.notes.append("the phases have no unit, and are taken to be in degrees")
        return np.radians(self.numbers("phase"))


def in_pieces(function: Callable[..., Array], *columns: Array) -> Array:
    """Apply a function of rows to long `columns`, so that its temporary arrays stay small."""
    result = np.empty(len(columns[0]), function(*(each[:1] for each in columns)).dtype)
    for part in pieces(result, row_bytes=_TEMPORARY_BYTES):
        result[part] = function(*(each[part] for each in columns))
    return result


def _filled(rows: list[Row], titles: Sequence[Any]) -> list[Row]:
    """Keep the rows that are neither blank nor the header again."""
    return [row for row in rows if any(map(_is_filled, row[1])) and list(row[1]) != list(titles)]


def _join(cells: Sequence[Any]) -> str:
    with suppress(TypeError):  # a workbook's cells need not be text
        if (joined := "\0".join(cells)).count("\0") == len(cells) - 1:
            return joined
    return "\0".join(_text(cell).replace("\0", "\ufffd") for cell in cells)


def _numbers(joined: str) -> tuple[Array, Array, Array, Array]:
    """Parse the cells, and mark which are numbers, have a decimal point, or a decimal comma."""
    words = joined.split("\0")
    if not _NOT_PLAIN.search(joined):
        with suppress(ValueError):
            points = np.zeros(len(words), bool)
            if "." in joined:
                points = np.array(["." in word for word in words])
            return np.array(words, float), np.ones_like(points), points, np.zeros_like(points)
    parsed = [cell_number(word.strip()) for word in words]
    return (
        np.array([np.nan if each is None else each for each in parsed]),
        np.array([each is not None for each in parsed]),
        np.array(["." in word and "," not in word for word in words]),
        np.array(["," in word and "." not in word for word in words]),
    )


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell).strip()


def _is_filled(cell: Any) -> bool:
    return cell is not None and str(cell).strip() != ""
