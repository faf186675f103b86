"""The two layouts of a table, as frames of measurements."""

from typing import Any

import numpy as np

from eitopt import EitError, Measurements, Protocol, Recording
from eitopt.plugin import MAX_ELECTRODES, Array, check_electrodes
from eitopt_plugins.readers.table.columns import Columns
from eitopt_plugins.readers.table.header import COMPLEX, FOUR_POINT, PER_ELECTRODE
from eitopt_plugins.readers.table.placing import Places

_NOMINAL = 1e-3  # A: the current that resistances are stated for, which changes no image
_IMBALANCE = 0.02  # of a pattern's total current


def frames_of(columns: Columns, electrodes: int | None) -> list[Measurements] | Recording:
    """Give the table as a recording; or as a list of frames, if those have different patterns."""
    present = {*filter(columns.__contains__, (*FOUR_POINT, *PER_ELECTRODE))}
    if any(name in columns for name in COMPLEX):  # they stand for what was measured
        present.add("current" if "voltage" in map(str.lower, columns.words("drive")) else "voltage")
    if _by_resistance(columns):
        present |= {"current", "voltage"}
    absent = [
        [name for name in each if name not in present] for each in (FOUR_POINT, PER_ELECTRODE)
    ]
    if all(absent):
        fewest = absent[len(absent[1]) < len(absent[0])]
        unknown = ", ".join(repr(each[:20]) for each in columns.ignored[:10])
        raise EitError(
            f"the header lacks the column {', '.join(fewest)}. A table needs "
            f"{', '.join(FOUR_POINT)}; or {', '.join(PER_ELECTRODE)}"
            + f". Not understood: {unknown}; name them with `columns`"
            * bool(unknown)
        )
    return (_per_electrode if absent[0] else _four_point)(columns, electrodes)


def _by_resistance(columns: Columns) -> bool:
    """Tell whether a four-point table has impedances, and no voltages but perhaps zeros."""
    parts = {columns.symbol(name) for name in COMPLEX[:3] if name in columns}
    if "source" not in columns or not ("Ω" in parts or ("resistance" in columns and not parts)):
        return False
    return "voltage" not in columns or not np.nan_to_num(columns.numbers("voltage", "V")).any()


def _four_point(columns: Columns, electrodes: int | None) -> Recording:
    (source, sink, plus, minus), m = _electrodes(columns, FOUR_POINT[:4], electrodes)
    columns.require(source != sink, lambda i: f"source and sink are both electrode {sink[i] + 1}")
    columns.require(plus != minus, lambda i: f"plus and minus are both electrode {plus[i] + 1}")
    current = columns.numbers("current", "A") if "current" in columns else np.zeros(len(source))
    is_ratio = _by_resistance(columns)
    if is_ratio:
        current = np.where(np.abs(current) > 0, current, _NOMINAL)
        voltage = columns.measured("resistance", "Ω") * current
    else:
        voltage = columns.measured("voltage", "V")
    columns.require((np.abs(current) > 1e-30) | np.isnan(voltage), "the current is missing or zero")
    current = np.where(np.abs(current) > 1e-30, current, np.nan)
    patterns, pattern = _pairs(source, sink, m)
    sense, channel = _pairs(plus, minus, m)
    # Each row may state its own current: scale them all to the pattern's largest.
    amplitude = np.full(len(patterns), 1e-30)
    np.fmax.at(amplitude, pattern, np.abs(current))
    scale = amplitude[pattern] / current
    places, cells = Places(columns, pattern * len(sense) + channel), (pattern, channel, len(sense))
    noise = None
    if "noise" in columns:
        in_ohms = is_ratio and columns.symbol("noise") != "V"
        stated = _noise(columns, "Ω" if in_ohms else "V", voltage) * (current if in_ohms else 1)
        noise = places.table(np.abs(scale * stated), *cells)
    plan = Protocol(patterns * amplitude[:, None], sense)
    return places.recording(plan, places.table(scale * voltage, *cells), noise)


def _per_electrode(columns: Columns, electrodes: int | None) -> list[Measurements] | Recording:
    drives = {word.lower() or "current" for word in columns.words("drive")}
    if drives not in ({"current"}, {"voltage"}):
        raise EitError("the drive must be 'current' in every row, or 'voltage' in every row")
    drive: Any = drives.pop()
    names = ["electrode", *(name for name in ("plus", "minus") if name in columns)]
    if len(names) == 2:
        raise EitError("the header needs both of the columns plus and minus, or neither")
    (electrode, *pair), m = _electrodes(columns, names, electrodes, optional=len(names) > 1)
    given, read = [("current", "A"), ("voltage", "V")][:: 1 if drive == "current" else -1]
    imposed, measured = columns.numbers(*given), columns.measured(*read)
    columns.require(
        np.isfinite(imposed) == (electrode >= 0), f"the {drive} or electrode is missing"
    )
    sense, channel = None, electrode
    if pair:
        named = (pair[0] >= 0) & (pair[1] >= 0) & (pair[0] != pair[1])
        columns.require(named | np.isnan(measured), "a voltage needs a plus and another minus")
        channel = np.full(len(named), -1)
        sense, channel[named] = _pairs(pair[0][named], pair[1][named], m)

    pattern, width = columns.labels("pattern")[0], m if sense is None else len(sense)
    places = Places(
        columns, (pattern.astype(int) * (m + 1) + electrode + 1) * (width + 1) + channel + 1
    )
    inputs = places.table(imposed, pattern, electrode, m)
    # A row that one frame lacks had the drive that it has in the others.
    usual = np.ma.median(np.ma.masked_invalid(inputs.reshape(-1, *inputs.shape[2:])), axis=0)
    inputs = np.where(np.isnan(inputs), usual.filled(0 if drive == "current" else np.nan), inputs)
    if drive == "current":
        net, total = inputs.sum(axis=-1), np.abs(inputs).sum(axis=-1)
        columns.require(
            (np.abs(net) <= _IMBALANCE * total).all(axis=(0, 1))[pattern],
            lambda i: f"the currents of pattern {columns.words('pattern')[i]} do not sum to zero",
        )
    outputs, noise = places.table(measured, pattern, channel, width), None
    if "noise" in columns:
        noise = places.table(_noise(columns, read[1], measured), pattern, channel, width)
    return places.frames(Protocol(inputs[0, 0], sense, drive), inputs, outputs, noise)


def _electrodes(
    columns: Columns, names: Any, count: int | None, optional: bool = False
) -> tuple[Array, int]:
    """The named columns counted from 0, with -1 for an empty cell; and the body's number."""
    most = count or MAX_ELECTRODES
    numbers = np.zeros((len(names), len(columns.rows)), np.int32)
    valid = np.zeros(numbers.shape, bool)
    for column, given in enumerate(map(columns.numbers, names)):
        known = (given >= 1) & (given <= most) & (given % 1 == 0)
        numbers[column, known], valid[column] = given[known], known | (optional & np.isnan(given))
    for row, column in np.argwhere(~valid.T)[:1]:
        number = columns.numbers(names[column])[row]
        fault = f"there is no electrode {number:g}: they count from 1 to {most}" + ", the limit" * (
            not count
        )
        columns.require(
            valid.all(axis=0), f"the {names[column]} is missing" if np.isnan(number) else fault
        )
    uses, highest = np.bincount(numbers.ravel())[1:], int(numbers.max())
    check_electrodes(count or highest)
    if count is None and uses[-1] <= 2 and np.median(uses[uses > 0]) >= 7:
        columns.require(
            (numbers != highest).all(axis=0),
            f"electrode {highest} stands alone, the others end at {np.flatnonzero(uses)[-2] + 1}. "
            "If it is meant, state the number of electrodes",
        )
    return numbers - 1, count or highest


def _pairs(first: Array, second: Array, m: int) -> tuple[Array, Array]:
    """The distinct pairs as rows of +1 and -1, and which of them each row of the table has."""
    keys = np.unique(codes := first * m + second)
    return np.eye(m)[keys // m] - np.eye(m)[keys % m], np.searchsorted(keys, codes)


def _noise(columns: Columns, symbol: str, measured: Array) -> Array:
    noise = columns.numbers("noise", symbol)
    columns.require((noise > 0) | np.isnan(measured), "the noise must be positive")
    return noise
