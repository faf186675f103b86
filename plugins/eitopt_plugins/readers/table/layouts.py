"""The two layouts of a table, as frames of measurements."""

from typing import Any

import numpy as np

from eitopt import EitError, Measurements, Protocol, Recording
from eitopt.plugin import MAX_ELECTRODES, Array, check_electrodes
from eitopt_plugins.readers.table.columns import Columns, in_pieces
from eitopt_plugins.readers.table.header import COMPLEX, FOUR_POINT, PER_ELECTRODE
from eitopt_plugins.readers.table.placing import Places, ranked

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
    (patterns, pattern), (sense, channel) = _drives_and_channels(columns, electrodes)
    places = Places(columns, pattern.astype(np.int32) * len(sense) + channel)
    current = columns.numbers("current", "A") if "current" in columns else np.zeros(len(pattern))
    if is_ratio := _by_resistance(columns):
        current = np.where(np.abs(current) > 0, current, _NOMINAL)
        voltage = columns.measured("resistance", "Ω") * current
    else:
        voltage = columns.measured("voltage", "V")
    current[in_pieces(lambda each: abs(each) <= 1e-30, current)] = np.nan
    columns.require(~np.isnan(current) | np.isnan(voltage), "the current is missing or zero")
    # Each row may state its own current: scale them all to the pattern's largest.
    highest, lowest = np.full((2, len(patterns)), 1e-30)
    np.fmax.at(highest, pattern, current)
    np.fmin.at(lowest, pattern, current)
    amplitude, cells, noise = np.maximum(highest, -lowest), (pattern, channel, len(sense)), None
    if "noise" in columns:
        in_ohms = is_ratio and columns.symbol("noise") != "V"
        stated = _noise(columns, "Ω" if in_ohms else "V", voltage) / (1 if in_ohms else current)
        noise = places.table(np.abs(stated), *cells) * amplitude[:, None]
    with np.errstate(invalid="ignore"):
        voltage /= current
    del current
    values = places.table(voltage, *cells)
    del voltage
    values *= amplitude[:, None]
    return places.recording(Protocol(patterns * amplitude[:, None], sense), values, noise)


def _drives_and_channels(columns: Columns, electrodes: int | None) -> list[tuple[Array, Array]]:
    (source, sink, plus, minus), m = _electrodes(columns, FOUR_POINT[:4], electrodes)
    columns.require(source != sink, lambda i: f"source and sink are both electrode {sink[i] + 1}")
    columns.require(plus != minus, lambda i: f"plus and minus are both electrode {plus[i] + 1}")
    return [_pairs(source, sink, m), _pairs(plus, minus, m)]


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
    """Read the named columns as electrodes from 0, with -1 if empty, and count the body's."""
    most = count or MAX_ELECTRODES
    numbers = np.zeros((len(names), columns.count), np.int16)
    valid = np.zeros(numbers.shape, bool)
    for column, name in enumerate(names):
        given = columns.numbers(name)
        known = in_pieces(lambda each: (each >= 1) & (each <= most) & (each % 1 == 0), given)
        np.copyto(numbers[column], given, "unsafe", known)
        valid[column] = known | (optional & np.isnan(given))
        del given
    for row, column in np.argwhere(~valid.T)[:1]:
        number = columns.numbers(names[column])[row]
        fault = f"there is no electrode {number:g}: they count from 1 to {most}" + ", the limit" * (
            not count
        )
        columns.require(
            valid.all(axis=0), f"the {names[column]} is missing" if np.isnan(number) else fault
        )
    highest = int(numbers.max())
    uses = np.sum([np.bincount(each, minlength=highest + 1)[1:] for each in numbers], axis=0)
    check_electrodes(count or highest)
    if count is None and uses[-1] <= 2 and np.median(uses[uses > 0]) >= 7:
        columns.require(
            (numbers != highest).all(axis=0),
            f"electrode {highest} stands alone, the others end at {np.flatnonzero(uses)[-2] + 1}. "
            "If it is meant, state the number of electrodes",
        )
    return np.subtract(numbers, 1, out=numbers), count or highest


def _pairs(first: Array, second: Array, m: int) -> tuple[Array, Array]:
    """Give the distinct pairs as rows of +1 and -1, and which of them each table row has."""
    keys, own = ranked(first.astype(np.int32) * m + second, np.int16 if m * m < 2**15 else np.int32)
    return np.eye(m)[keys // m] - np.eye(m)[keys % m], own


def _noise(columns: Columns, symbol: str, measured: Array) -> Array:
    noise = columns.numbers("noise", symbol)
    columns.require((noise > 0) | np.isnan(measured), "the noise must be positive")
    return noise
