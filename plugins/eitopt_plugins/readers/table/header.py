"""The names of a table's columns."""

import re
from collections.abc import Sequence
from typing import Any
from unicodedata import normalize

from eitopt_plugins.readers.table.units import symbol_of

FOUR_POINT = "source", "sink", "plus", "minus", "current", "voltage"
PER_ELECTRODE = "pattern", "electrode", "current", "voltage"
COMPLEX = "real", "imaginary", "magnitude", "phase"
WITH_UNITS = "current", "voltage", *COMPLEX, "resistance", "noise", "frequency", "time"
_KNOWN = {*FOUR_POINT, *PER_ELECTRODE, *WITH_UNITS, "frame", "drive"}
_ALIASES = dict(zip("abmniv", FOUR_POINT, strict=True)) | {
    alias: name
    for name, aliases in {
        "voltage": "u",
        "resistance": "r",
        "frequency": "f freq",
        "time": "t",
        "real": "re",
        "imaginary": "im imag",
        "magnitude": "mag abs modulus",
        "phase": "arg",
    }.items()
    for alias in aliases.split()
}
_TITLE = re.compile(
    r"[#\s]*(?:(?:voltage|v|u)[\s_]+(?=re|im|mag|abs|phase))?([a-z]+)(?:[\s_]+(?:part|voltage))?"
    r"(?:[\s_/]*[(\[]\s*(.*?)\s*[)\]]|[\s_/,]+(?:in\s+)?(.+?))?\s*"
)
_UNIT_TITLE = re.compile(r"(?:(voltage|current)[\s_]*)?units?")


def parse(cell: Any) -> tuple[str, str] | None:
    """The column's name and its unit as written, or None for a column that is not ours."""
    if match := _UNIT_TITLE.fullmatch(plain(cell)):
        return f"{match[1] or ''} unit".strip(), ""
    if not (match := _TITLE.fullmatch(plain(cell))):
        return None
    name, unit = _ALIASES.get(match[1], match[1]), match[2] or match[3] or ""
    # Outside brackets, only a unit may follow a name; and a lone letter may be anything.
    if (match[3] and not symbol_of(unit)) or (match[1] == "f" and symbol_of(unit) != "Hz"):
        return None
    return (name, unit) if name in _KNOWN else None


def meant(title: str) -> str | None:
    """The column that a title's unit suggests, if only one has such a unit."""
    unit = re.split(r"[\s_/,(\[]+", plain(title).rstrip(")] "))[-1]
    return {"Hz": "frequency", "rad": "phase"}.get(symbol_of(unit) or "")


def is_header(cells: Sequence[Any]) -> bool:
    """Whether a row names enough columns to be meant as the header."""
    return len({parsed[0] for cell in cells[:200] if (parsed := parse(cell))}) >= 3


def plain(cell: Any) -> str:
    """Its text in lower case, with single spaces."""
    return " ".join(normalize("NFKC", str(cell)[:200]).replace("\ufeff", "").lower().split())
