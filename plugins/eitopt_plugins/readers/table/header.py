"""The names and units of a table's columns."""

import re
from collections.abc import Sequence
from typing import Any
from unicodedata import normalize

from eitopt import EitError

FOUR_POINT = "source", "sink", "plus", "minus", "current", "voltage"
PER_ELECTRODE = "pattern", "electrode", "current", "voltage"
_KNOWN = {*FOUR_POINT, *PER_ELECTRODE, "frame", "noise", "drive"}
_ALIASES = dict(zip("abmniv", FOUR_POINT, strict=True))
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9}
_TITLE = re.compile(r"[#\s]*([a-z]+)(?:[\s_/]*[(\[]\s*(.*?)\s*[)\]]|[\s_/]+(?:in\s+)?(.?[av]))?\s*")


def parse(cell: Any) -> tuple[str, str] | None:
    """The column's name and its unit as written, or None for a column that is not ours."""
    match = _TITLE.fullmatch(_plain(cell))
    name = match and _ALIASES.get(match[1], match[1])
    return (str(name), match[2] or match[3] or "") if match and name in _KNOWN else None


def is_header(cells: Sequence[Any]) -> bool:
    """Whether a row names enough columns to be meant as the header."""
    return len({parsed[0] for cell in cells[:200] if (parsed := parse(cell))}) >= 3


def units(cells: Sequence[Any]) -> dict[int, str]:
    """The unit in each place, if the row holds units and nothing else; if not, empty."""
    words = {place: _plain(cell or "").strip("#-–()[] ") for place, cell in enumerate(cells)}
    found = {place: word for place, word in words.items() if re.fullmatch(".?[av]", word)}
    return {} if any(re.search(r"\d", word) for word in words.values()) else found


def to_si(unit: str, symbol: str, column: str) -> float:
    """The factor from `unit`, a multiple of `symbol`, to SI."""
    prefix = unit.removesuffix(symbol.lower())
    if unit and (prefix == unit or prefix not in _PREFIXES):
        raise EitError(f"the unit {unit!r} of {column} is not {symbol}, m{symbol} or µ{symbol}")
    return _PREFIXES[prefix]


def _plain(cell: Any) -> str:
    return " ".join(normalize("NFKC", str(cell)).replace("\ufeff", "").lower().split())
