"""The names of a table's columns."""

import re
from collections.abc import Mapping, Sequence
from typing import Any
from unicodedata import normalize

from eitopt import EitError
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
        "resistance": "r z impedance",
        "frequency": "f freq",
        "time": "t timestamp datetime",
        "real": "re",
        "imaginary": "im imag reactance x",
        "magnitude": "mag abs modulus",
        "phase": "arg",
    }.items()
    for alias in aliases.split()
}
_TITLE = re.compile(
    r"[#\s]*(?:(?:voltage|v|u|impedance|z)[\s_]*(?=re|im|mag|abs|phase))?"
    r"\|?([a-z]+)\|?(?:[\s_]+(?:part|voltage|z)|\([vuz]\)(?=\s*[(\[/,]))?"
    r"(?:[\s_/]*[(\[]\s*(.*?)\s*[)\]]|[\s_/,]+(?:in\s+)?(.+?))?\s*"
)
_NEEDS = {"f": "Hz", "x": "Ω", "z": "Ω"}  # the unit without which a letter is something else
_UNIT_TITLE = re.compile(r"(?:(voltage|current)[\s_]*)?units?")


def parse(cell: Any) -> tuple[str, str] | None:
    """Give a column's name and its unit as written, or None for a column that is not ours."""
    if match := _UNIT_TITLE.fullmatch(plain(cell)):
        return f"{match[1] or ''} unit".strip(), ""
    if not (match := _TITLE.fullmatch(plain(cell))):
        return None
    name, unit = _ALIASES.get(match[1], match[1]), match[2] or match[3] or ""
    if unit == "z" and name in COMPLEX:  # as in Re(Z)
        unit = "ω"
    if name == "time" and re.fullmatch(r"(?:[ymd./ -]*[ t])?[hms]+:[hms:.,0f]+|utc|iso.*", unit):
        unit = ""
    # Outside brackets, only a unit may follow a name; and a lone letter may be anything.
    if (match[3] and not symbol_of(unit)) or _NEEDS.get(match[1]) not in (None, symbol_of(unit)):
        return None
    return (name, unit) if name in _KNOWN else None


def renamed(cells: Sequence[Any], names: Mapping[str, str]) -> list[Any]:
    """Give a header our names for its columns. `names` has the file's title for each of ours."""
    titles = {}
    for ours, title in names.items():
        if (parsed := parse(ours)) is None:
            raise EitError(f"{ours!r} is not one of the columns {', '.join(sorted(_KNOWN))}")
        titles[plain(title)] = parsed
    taken, header = {name for name, _ in titles.values()}, []
    for cell in cells:
        text = plain(cell)
        bare, unit = _split(text)
        if found := titles.get(text) or titles.get(bare):
            unit = found[1] or (unit if found[0] in WITH_UNITS else "")
            header.append(f"{found[0]} ({unit})" if unit else found[0])
        else:
            header.append(f"other {cell}" if (parse(cell) or [""])[0] in taken else cell)
    return header


def _split(title: str) -> tuple[str, str]:
    """Give a title without its unit, and that unit."""
    if found := re.fullmatch(r"(.*?)[\s_/]*[(\[]\s*(.*?)\s*[)\]]", title):
        return found[1], found[2]
    found = re.fullmatch(r"(.*?)[\s_/,]+([^\s_/,]+)", title)
    return (found[1], found[2]) if found and symbol_of(found[2]) else (title, "")


def has_titles(cells: Sequence[Any], names: Mapping[str, str]) -> bool:
    """Tell whether a row has all the titles that the user has named."""
    texts = {each for cell in cells[:200] for each in (plain(cell), _split(plain(cell))[0])}
    return texts >= set(map(plain, names.values())) and is_header(renamed(cells, names))


def meant(title: str) -> str | None:
    """Guess a column from its title's unit, if only one column has such a unit."""
    unit = re.split(r"[\s_/,(\[]+", plain(title).rstrip(")] "))[-1]
    return {"Hz": "frequency", "rad": "phase"}.get(symbol_of(unit) or "")


def is_header(cells: Sequence[Any]) -> bool:
    """Tell whether a row names enough columns to be meant as the header."""
    return len({parsed[0] for cell in cells[:200] if (parsed := parse(cell))}) >= 3


def plain(cell: Any) -> str:
    """Give a cell's text in lower case, with single spaces."""
    return " ".join(normalize("NFKC", str(cell)[:200]).replace("\ufeff", "").lower().split())
