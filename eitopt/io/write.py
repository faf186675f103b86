"""Measurements as a table that can be read back."""

from collections.abc import Iterable, Iterator
from itertools import zip_longest
from os import PathLike
from typing import Any

import numpy as np

from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.io.tables import write_table
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.recording import Recording


def write_measurements(
    measurements: Measurements | Recording, path: str | PathLike[str], *, overwrite: bool = False
) -> None:
    """Write a frame or a recording as a table that can be read back: .csv, .tsv or .xlsx."""
    if isinstance(measurements, Recording):
        sweep = measurements.values.shape[1]
        taken = np.argwhere(np.isfinite(measurements.values).any(axis=(2, 3)))
        frames: Any = (
            (_stamp(measurements, row), measurements.frame(row, column)) for row, column in taken
        )
        if sweep > 1 and measurements.frequencies is None:
            raise EitError("a table of several frequencies needs them in Hz")
    elif isinstance(measurements, Measurements):
        frames = [({}, measurements)]
    else:
        raise EitError(
            f"the first argument must be Measurements or a Recording, "
            f"not {type(measurements).__name__}"
        )
    write_table(_rows(frames), path, overwrite)


def _stamp(recording: Recording, row: int) -> dict[str, Any]:
    """Give a frame's number and its time by their columns' titles, if they are needed."""
    number = row + 1 if recording.numbers is None else round(recording.numbers[row])
    stamp: dict[str, Any] = {"frame": number} if len(recording.values) > 1 else {}
    return stamp if recording.times is None else stamp | {"time (s)": recording.times[row]}


def _rows(frames: Iterable[tuple[dict[str, Any], Measurements]]) -> Iterator[list[Any]]:
    """Give the header, and then each frame's rows, led by any number, time and frequency."""
    for index, (stamp, data) in enumerate(frames):
        channels = None if data.sense is None else _as_pairs(data.sense)
        if data.sense is not None and (channels is None or (data.sense % 1).any()):
            raise EitError("a table holds only channels that are one electrode minus another")
        drives = (
            None
            if channels is None
            else _as_pairs(data.currents / np.abs(data.currents).max(1, keepdims=True))
        )
        rows = (
            _per_electrode(data, channels)
            if drives is None or channels is None
            else _four_point(data, drives, channels)
        )
        titles, hertz = next(rows), [data.frequency] * ((data.frequency or 0) > 0)
        if not index:
            yield list(stamp) + ["frequency (Hz)"] * len(hertz) + titles
        yield from ([*stamp.values(), *hertz, *row] for row in rows)


def _titles(name: str, values: Array) -> list[str]:
    unit = "(V)" if name == "voltage" else "(A)"
    return [
        f"{part} {unit}" for part in (("real", "imaginary") if np.iscomplexobj(values) else [name])
    ]


def _parts(value: Any) -> list[Any]:
    return [value.real, value.imag] if np.iscomplexobj(value) else [value]


def _as_pairs(rows: Array) -> Array | None:
    """Give each row's electrodes at +1 and -1, counted from 1, or None if a row is no pair."""
    first, second, unit = rows.argmax(axis=1), rows.argmin(axis=1), np.eye(rows.shape[1])
    exact = np.allclose(rows, unit[first] - unit[second], rtol=0, atol=1e-12)
    return np.column_stack([first, second]) + 1 if exact else None


def _noise(data: Measurements, at: tuple[int, int] | None = None) -> list[Any]:
    """Give the title or one cell of the noise column, which exists only if the noise is known."""
    if data.noise is None:
        return []
    return [data.noise[at] if at else f"noise ({'V' if data.drive == 'current' else 'A'})"]


def _four_point(data: Measurements, drives: Array, channels: Array) -> Iterator[list[Any]]:
    yield [
        "source",
        "sink",
        "plus",
        "minus",
        "current (A)",
        *_titles("voltage", data.voltages),
        *_noise(data),
    ]
    for i, j in np.argwhere(np.isfinite(data.voltages)):
        current, voltage = data.currents[i].max(), data.voltages[i, j]
        yield [*drives[i], *channels[j], current, *_parts(voltage), *_noise(data, (i, j))]


def _per_electrode(data: Measurements, channels: Array | None) -> Iterator[list[Any]]:
    pair = ["plus", "minus"] * (channels is not None)
    drive = [data.drive] * (data.drive != "current")
    titles = [
        "pattern",
        "electrode",
        *_titles("current", data.currents),
        *pair,
        *_titles("voltage", data.voltages),
        *_noise(data),
    ]
    yield titles + ["drive"] * len(drive)
    for i in range(len(data.currents)):
        driven = [[e + 1, *_parts(current)] for e, current in enumerate(data.currents[i])]
        read = [
            [*(() if channels is None else channels[j]), *_parts(voltage), *_noise(data, (i, j))]
            for j, voltage in enumerate(data.voltages[i])
        ]
        for left, right in zip_longest(driven, read):
            yield [i + 1, *(left or [None] * 2), *(right or [None] * len(read[0])), *drive]
