"""The names and units of a table's columns."""

import re
from collections.abc import Sequence
from math import pi
from typing import Any
from unicodedata import normalize

from eitopt import EitError

FOUR_POINT = "source", "sink", "plus", "minus", "current", "voltage"
PER_ELECTRODE = "pattern", "electrode", "current", "voltage"
COMPLEX = "real", "imaginary", "magnitude", "phase"
_KNOWN = {*FOUR_POINT, *PER_ELECTRODE, *COMPLEX, "frame", "noise", "drive", "frequency", "time"}
_ALIASES = dict(zip("abmniv", FOUR_POINT, strict=True)) | {
    alias: name
    for name, aliases in {
        "frequency": "f freq",
        "time": "t",
        "real": "re",
        "imaginary": "im imag",
        "magnitude": "mag abs modulus",
        "phase": "arg",
    }.items()
    for alias in aliases.split()
}
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9}
_OTHER_UNITS = {
    "Hz": {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9},  # no device runs at millihertz
    "s": {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "min": 60.0},
    "rad": {"rad": 1.0, "radian": 1.0, "radians": 1.0, "mrad": 1e-3}
    | dict.fromkeys(["°", "deg", "degree", "degrees"], pi / 180),
}
_UNIT = "|".join([".?[av]", *(unit for each in _OTHER_UNITS.values() for unit in each)])
_TITLE = re.compile(
    r"[#\s]*(?:(?:voltage|v|u)[\s_]+(?=re|im|mag|abs|phase))?([a-z]+)(?:[\s_]+(?:part|voltage))?"
    rf"(?:[\s_/]*[(\[]\s*(.*?)\s*[)\]]|[\s_/]+(?:in\s+)?({_UNIT}))?\s*"
)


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
    found = {place: word for place, word in words.items() if re.fullmatch(_UNIT, word)}
    return {} if any(re.search(r"\d", word) for word in words.values()) else found


def to_si(unit: str, symbol: str, column: str) -> float:
    """The factor from `unit`, a multiple of `symbol`, to SI."""
    if known := _OTHER_UNITS.get(symbol):
        if unit and unit not in known:
            raise EitError(f"the unit {unit!r} of {column} is none of {', '.join(known)}")
        return known.get(unit, 1.0)
    prefix = unit.removesuffix(symbol.lower())
    if unit and (prefix == unit or prefix not in _PREFIXES):
        raise EitError(f"the unit {unit!r} of {column} is not {symbol}, m{symbol} or µ{symbol}")
    return _PREFIXES[prefix]


def _plain(cell: Any) -> str:
    return " ".join(normalize("NFKC", str(cell)).replace("\ufeff", "").lower().split())
