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
    match = _TITLE.fullmatch(
        " ".join(normalize("NFKC", str(cell)).replace("\ufeff", "").lower().split())
    )
    name = match and _ALIASES.get(match[1], match[1])
    return (str(name), match[2] or match[3] or "") if match and name in _KNOWN else None


def is_header(cells: Sequence[Any]) -> bool:
    """Whether a row names enough columns to be meant as the header."""
    return len({parsed[0] for cell in cells[:200] if (parsed := parse(cell))}) >= 3


def to_si(unit: str, symbol: str, column: str) -> float:
    """The factor from `unit`, a multiple of `symbol`, to SI."""
    prefix = unit.removesuffix(symbol.lower())
    if unit and (prefix == unit or prefix not in _PREFIXES):
        raise EitError(f"the unit {unit!r} of {column} is not {symbol}, m{symbol} or µ{symbol}")
    return _PREFIXES[prefix]
