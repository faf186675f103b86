"""Results on standard output; warnings and errors on standard error."""

import cmath
import codecs
import json
import math
import sys
import unicodedata
from typing import Any

SPELT = "eitopt-spelt"
"""The handler of encoding errors that writes a symbol's name in its place."""

_NAMES = {"Ω": "ohm", "−": "-"}


def _spelt(error: Any) -> tuple[str, int]:
    symbol = error.object[error.start]
    name = unicodedata.name(symbol, "")
    usual = name.split()[-1].lower() if name.startswith("GREEK") else ascii(symbol)[1:-1]
    return _NAMES.get(symbol, usual), error.start + 1


codecs.register_error(SPELT, _spelt)


def complain(kind: str, message: object) -> None:
    """Print a warning or an error on one line."""
    print(f"{kind}: {' '.join(str(message).split())}", file=sys.stderr)


def print_json(value: Any) -> None:
    """`value` as strict JSON, with null for what is not finite."""
    text = json.dumps(value, default=_plain)
    print(json.dumps(json.loads(text, parse_constant=lambda _: None), indent=2))


def _plain(value: Any) -> Any:
    return [value.real, value.imag] if isinstance(value, complex) else value.tolist()


def describe_inclusions(inclusions: list[dict[str, Any]]) -> str:
    """Write a line for each inclusion, with its standard errors."""
    lines = []
    for number, each in enumerate(inclusions, start=1):
        known = each["center_error"] is not None
        center = _with_error(
            [1e3 * x for x in each["center"]], known and 1e3 * max(each["center_error"])
        )
        radius = _with_error([1e3 * each["radius"]], known and 1e3 * each["radius_error"])
        volume = f", volume {1e6 * each['volume']:.2g} ml" if len(each["center"]) == 3 else ""
        volume += f", hollow out to {each['hole']:.0%} of that" if each.get("hole") else ""
        value = each.get("admittivity")
        phase = "" if value is None else f"phase {math.degrees(cmath.phase(value)):.0f}°, "
        lines.append(
            f"  {number}. at {center} mm, radius {radius} mm{volume}, "
            f"{_with_error([each['conductivity']], each['conductivity_error'])} S/m, "
            f"{phase}significance {each['significance']:.0f}"
        )
    return "\n".join(lines) or "  no inclusion found"


def _with_error(values: list[float], error: float | None) -> str:
    """Format the values to the error's second digit, or to three digits if there is no error."""
    error = error or 0
    places = 1 - math.floor(math.log10(error)) if 0 < error < math.inf else 3
    *texts, last = (f"{round(each, places):z.{max(places, 0)}f}" for each in (*values, error))
    texts = texts if error else [f"{each:z.3g}" for each in values]
    return (texts[0] if len(texts) == 1 else f"({', '.join(texts)})") + f" ± {last}" * bool(error)
