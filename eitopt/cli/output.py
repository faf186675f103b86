"""Results on standard output; warnings and errors on standard error."""

import json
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
        center = ", ".join(f"{1e3 * x:z.1f}" for x in each["center"])
        volume = f", volume {1e6 * each['volume']:.3g} ml" if len(each["center"]) == 3 else ""
        lines.append(
            f"  {number}. at ({center}) ± {1e3 * max(each['center_error']):.2g} mm, "
            f"radius {1e3 * each['radius']:.1f} ± {1e3 * each['radius_error']:.2g} mm{volume}, "
            f"{each['conductivity']:.3g} ± {each['conductivity_error']:.2g} S/m, "
            f"significance {each['significance']:.0f}"
        )
    return "\n".join(lines) or "  no inclusion found"
