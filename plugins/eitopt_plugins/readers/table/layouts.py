"""The two layouts of a table, as frames of measurements."""

from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np

from eitopt import EitError, Measurements, Recording
from eitopt.plugin import MAX_ELECTRODES, Array, check_electrodes, check_memory, recording_of
from eitopt_plugins.readers.table.columns import Columns
from eitopt_plugins.readers.table.header import COMPLEX, FOUR_POINT, PER_ELECTRODE

_NOMINAL = 1e-3  # A: the current that resistances are stated for, which changes no image
_IMBALANCE = 0.02  # of a pattern's total current


def frames_of(columns: Columns, electrodes: int | None) -> list[Measurements] | Recording:
    """A frame for each `frame`, `time` and `frequency`, and for each repetition of a row."""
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
            + f". Not understood: {unknown}"
            * bool(unknown)
        )
    frames = (_per_electrode if absent[0] else _four_point)(columns, electrodes)
    if (seconds := _seconds(columns)) is None:
        return frames
    recording, moments = recording_of(frames), _moments(columns)
    times = np.full(moments.max() + 1, np.inf)
    np.minimum.at(times, moments, seconds)
    if len(times) == 1:  # each row has its own time, and a repeated row begins a new frame
        times = np.sort(seconds)[:: -(-len(seconds) // len(recording.values))]
    if len(times) != len(recording.values) or (np.diff(times) <= 0).any():
        return recording.replace(notes=(*recording.notes, "its times do not rise with its frames"))
    return recording.replace(times=times)


def _by_resistance(columns: Columns) -> bool:
    """Whether a four-point table has resistances, and no voltages but perhaps zeros."""
    if (
        "resistance" not in columns
        or "source" not in columns
        or any(map(columns.__contains__, COMPLEX))
    ):
        return False
    return "voltage" not in columns or not np.nan_to_num(columns.numbers("voltage", "V")).any()


def _seconds(columns: Columns) -> Array | None:
    """Each row's time, from numbers or ISO dates. None for any other, as it is not needed."""
    if "time" not in columns:
        return None
    with suppress(EitError):
        seconds = columns.numbers("time", "s")
        return seconds if np.isfinite(seconds).all() else None
    with suppress(ValueError, TypeError):
        dates = [datetime.fromisoformat(each) for each in columns.words("time")]
        first = min(dates)
        return np.array([(each - first).total_seconds() for each in dates])
    return None


def _moments(columns: Columns) -> Array:
    """Each row's frame: by that column, or else by its time, if many rows share each."""
    if "frame" not in columns and (seconds := _seconds(columns)) is not None:
        times, index = np.unique(seconds, return_inverse=True)
        if len(times) <= len(seconds) / 4:
            return index
    return columns.labels("frame")


def _four_point(columns: Columns, electrodes: int | None) -> list[Measurements]:
    (source, sink, plus, minus), m = _electrodes(columns, FOUR_POINT[:4], electrodes)
    columns.require(source != sink, lambda i: f"source and sink are both electrode {sink[i] + 1}")
    columns.require(plus != minus, lambda i: f"plus and minus are both electrode {plus[i] + 1}")
    current = columns.numbers("current", "A") if "current" in columns else np.zeros(len(source))
    if _by_resistance(columns):
        current = np.where(np.abs(current) > 0, current, _NOMINAL)
        voltage = columns.numbers("resistance", "Ω") * current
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
    cells = _frames(columns), pattern, channel
    noises = _noises(columns, "V", voltage, cells, len(sense), np.abs(scale))
    frames = (
        _scattered(scale * voltage, cells, len(sense)),
        noises,
        _frequencies(columns, cells, len(sense), len(noises)),
    )
    return [
        Measurements(
            patterns * amplitude[:, None],
            values,
            sense=sense,
            noise=noise,
            notes=columns.notes,
            frequency=hertz,
        )
        for values, noise, hertz in zip(*frames, strict=True)
    ]


def _per_electrode(columns: Columns, electrodes: int | None) -> list[Measurements]:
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

    frame, pattern = _frames(columns), columns.labels("pattern")
    width = m if sense is None else len(sense)
    inputs = _scattered(imposed, (frame, pattern, electrode), m)
    outputs = _scattered(measured, (frame, pattern, channel), width)
    if len(inputs) != len(outputs) or (len(inputs) > frame.max() + 1 and np.isnan(inputs).any()):
        key = (frame * (pattern.max() + 1) + pattern) * (m + 1) + electrode + 1
        columns.require((_repetition(key) == 0) | (electrode < 0), "it repeats an earlier row")
        raise EitError("some channels are listed more often than their pattern's currents")
    if drive == "current":
        inputs = np.nan_to_num(inputs)
        net, total = inputs.sum(axis=2), np.abs(inputs).sum(axis=2)
        columns.require(
            (np.abs(net) <= _IMBALANCE * total).all(axis=0)[pattern],
            lambda i: f"the currents of pattern {columns.words('pattern')[i]} do not sum to zero",
        )
    noises = _noises(columns, read[1], measured, (frame, pattern, channel), width)
    frequencies = _frequencies(columns, (frame, pattern, channel), width, len(noises))
    pairs = zip(*((inputs, outputs) if drive == "current" else (outputs, inputs)), strict=True)
    return [
        Measurements(
            *each, sense=sense, drive=drive, noise=noise, notes=columns.notes, frequency=hertz
        )
        for each, noise, hertz in zip(pairs, noises, frequencies, strict=True)
    ]


def _frames(columns: Columns) -> Array:
    """Each row's index among the pairs of frame and frequency."""
    if "frequency" not in columns:
        return _moments(columns)
    hertz = columns.numbers("frequency", "Hz")
    columns.require(hertz > 0, "the frequency is missing, or not positive")
    keys = _moments(columns) * len(hertz) + np.unique(hertz, return_inverse=True)[1]
    return np.unique(keys, return_inverse=True)[1]


def _frequencies(columns: Columns, cells: Any, width: int, count: int) -> Array:
    """Each frame's in Hz, or NaN."""
    if "frequency" not in columns:
        return np.full(count, np.nan)
    return np.fmax.reduce(_scattered(columns.numbers("frequency", "Hz"), cells, width), axis=(1, 2))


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


def _repetition(keys: Array) -> Array:
    """How many earlier entries have the same key."""
    order = np.argsort(keys, kind="stable")
    counts = np.empty(len(keys), dtype=int)
    counts[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return counts


def _scattered(values: Array, cells: tuple[Array, Array, Array], width: int) -> Array:
    """(frames, p, width) the values at their (frame, pattern, column), less those of column -1."""
    p, listed = cells[1].max() + 1, cells[2] >= 0
    frame, pattern, column = (each[listed] for each in cells)
    if not listed.any():
        raise EitError("the table lacks currents or voltages")
    if (again := _repetition((frame * p + pattern) * width + column)).any():
        frame = frame * (again.max() + 1) + again
    frame = np.searchsorted(np.unique(frame), frame)
    check_memory(8.0 * 6 * (frame.max() + 1) * p * width)
    table = np.full((frame.max() + 1, p, width), np.nan, values.dtype)
    table[frame, pattern, column] = values[listed]
    return table


def _noises(
    columns: Columns, symbol: str, measured: Array, cells: Any, width: int, scale: Any = 1
) -> list[Any]:
    """Each frame's standard deviations, or None for each."""
    if "noise" not in columns:
        return [None] * len(_scattered(measured, cells, width))
    noise = columns.numbers("noise", symbol)
    columns.require((noise > 0) | np.isnan(measured), "the noise must be positive")
    return list(_scattered(scale * noise, cells, width))
