"""Results on standard output; warnings and errors on standard error."""

import cmath
import json
import math
import sys
from typing import Any


def complain(kind: str, message: object) -> None:
    """One line of warning or error."""
    print(f"{kind}: {' '.join(str(message).split())}", file=sys.stderr)


def print_json(value: Any) -> None:
    """`value` as strict JSON, with null for what is not finite."""
    text = json.dumps(value, default=_plain)
    print(json.dumps(json.loads(text, parse_constant=lambda _: None), indent=2))


def _plain(value: Any) -> Any:
    return [value.real, value.imag] if isinstance(value, complex) else value.tolist()


def describe_inclusions(inclusions: list[dict[str, Any]]) -> str:
    """A line for each inclusion, with its standard errors."""
    lines = []
    for number, each in enumerate(inclusions, start=1):
        center = _with_error([1e3 * x for x in each["center"]], 1e3 * max(each["center_error"]))
        radius = _with_error([1e3 * each["radius"]], 1e3 * each["radius_error"])
        volume = f", volume {1e6 * each['volume']:.2g} ml" if len(each["center"]) == 3 else ""
        value = each.get("admittivity")
        phase = "" if value is None else f"phase {math.degrees(cmath.phase(value)):.0f}°, "
        lines.append(
            f"  {number}. at {center} mm, radius {radius} mm{volume}, "
            f"{_with_error([each['conductivity']], each['conductivity_error'])} S/m, "
            f"{phase}significance {each['significance']:.0f}"
        )
    return "\n".join(lines) or "  no inclusion found"


def _with_error(values: list[float], error: float) -> str:
    """The error to two digits, and the values to the same place."""
    places = 1 - math.floor(math.log10(error)) if 0 < error < math.inf else 3
    *texts, last = (f"{round(each, places):z.{max(places, 0)}f}" for each in (*values, error))
    return f"{texts[0] if len(texts) == 1 else '(' + ', '.join(texts) + ')'} ± {last}"
