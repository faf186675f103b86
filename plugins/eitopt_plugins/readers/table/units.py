"""Units as people write them."""

import re
from math import pi

from eitopt import EitError

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9}
_SPELT = {
    "kilo": "k",
    "milli": "m",
    "micro": "u",
    "nano": "n",
    "volts?": "v",
    "amp(?:ere|ère)?s?": "a",
    "ohms?": "ω",
    "hertz": "hz",
}
_PEAKS = {"rms": 2**0.5, "eff": 2**0.5, "peak": 1.0, "pk": 1.0, "p": 1.0, "pp": 0.5, "pkpk": 0.5}
_OTHERS = {
    "Hz": {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9},  # no device runs at millihertz
    "s": dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0)
    | {"ms": 1e-3, "msec": 1e-3, "msecond": 1e-3, "mseconds": 1e-3, "us": 1e-6, "μs": 1e-6}
    | dict.fromkeys(["min", "mins", "minute", "minutes"], 60.0)
    | dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600.0)
    | dict.fromkeys(["d", "day", "days"], 86400.0),
    "rad": {"rad": 1.0, "radian": 1.0, "radians": 1.0, "mrad": 1e-3}
    | dict.fromkeys(["°", "deg", "degree", "degrees"], pi / 180),
}
_ELECTRIC = re.compile(rf"([{''.join(_PREFIXES)}]?)([vaω])({'|'.join(_PEAKS)})?")


def symbol_of(unit: str) -> str | None:
    """Give the SI symbol that a lower-case unit is a multiple of, or None if it is unknown."""
    if match := _ELECTRIC.fullmatch(_short(unit)):
        return match[2].upper()
    return next((symbol for symbol, known in _OTHERS.items() if _short(unit) in known), None)


def to_si(unit: str, symbol: str, column: str) -> float:
    """Give the factor from `unit` to `symbol`, which is 1 if there is no unit."""
    if not unit:
        return 1.0
    if symbol_of(unit) != symbol:
        known = ", ".join(_OTHERS.get(symbol, ())) or f"{symbol}, m{symbol} or µ{symbol}"
        raise EitError(f"the unit {unit!r} of {column} is not {known}")
    match = _ELECTRIC.fullmatch(_short(unit))
    return _PREFIXES[match[1]] if match else _OTHERS[symbol][_short(unit)]


def to_peak(unit: str) -> float | None:
    """Give the factor to a sine's amplitude, if the unit says rms, peak or peak to peak."""
    match = _ELECTRIC.fullmatch(_short(unit))
    return _PEAKS.get(match[3]) if match else None


def _short(unit: str) -> str:
    unit = re.sub(r"[\s_.,()\[\]-]", "", unit.replace("peak to peak", "pp"))
    for spelt, short in _SPELT.items():
        unit = re.sub(spelt, short, unit)
    return unit
