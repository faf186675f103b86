"""Measurements as a table that can be read back."""

from collections.abc import Iterator
from itertools import zip_longest
from os import PathLike
from typing import Any

import numpy as np

from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.io.tables import write_table
from eitopt.measurements.measurements import Measurements


def write_measurements(
    measurements: Measurements, path: str | PathLike[str], *, overwrite: bool = False
) -> None:
    """Write a table that `read_measurements` reads: .csv, .tsv or .xlsx, by the suffix."""
    if not isinstance(measurements, Measurements):
        raise EitError(
            f"the first argument must be Measurements, not {type(measurements).__name__}"
        )
    channels = None if measurements.sense is None else _as_pairs(measurements.sense)
    if measurements.sense is not None and (channels is None or (measurements.sense % 1).any()):
        raise EitError("a table holds only channels that are one electrode minus another")
    drives = _as_pairs(measurements.currents / np.abs(measurements.currents).max(1, keepdims=True))
    if channels is not None and drives is not None:
        rows = _four_point(measurements, drives, channels)
    else:
        rows = _per_electrode(measurements, channels)
    write_table(rows, path, overwrite)


def _as_pairs(rows: Array) -> Array | None:
    """(k, 2) the electrodes, from 1, at +1 and -1 in each row; None if a row is anything else."""
    first, second, unit = rows.argmax(axis=1), rows.argmin(axis=1), np.eye(rows.shape[1])
    exact = np.allclose(rows, unit[first] - unit[second], rtol=0, atol=1e-12)
    return np.column_stack([first, second]) + 1 if exact else None


def _noise(data: Measurements, at: tuple[int, int] | None = None) -> list[Any]:
    """The title or one cell of the noise column, which exists only if the noise is known."""
    if data.noise is None:
        return []
    return [data.noise[at] if at else f"noise ({'V' if data.drive == 'current' else 'A'})"]


def _four_point(data: Measurements, drives: Array, channels: Array) -> Iterator[list[Any]]:
    yield ["source", "sink", "plus", "minus", "current (A)", "voltage (V)", *_noise(data)]
    for i, j in np.argwhere(np.isfinite(data.voltages)):
        current, voltage = data.currents[i].max(), data.voltages[i, j]
        yield [*drives[i], *channels[j], current, voltage, *_noise(data, (i, j))]


def _per_electrode(data: Measurements, channels: Array | None) -> Iterator[list[Any]]:
    pair = ["plus", "minus"] * (channels is not None)
    drive = [data.drive] * (data.drive != "current")
    titles = ["pattern", "electrode", "current (A)", *pair, "voltage (V)", *_noise(data)]
    yield titles + ["drive"] * len(drive)
    for i in range(len(data.currents)):
        driven = [[e + 1, current] for e, current in enumerate(data.currents[i])]
        read = [
            [*(() if channels is None else channels[j]), voltage, *_noise(data, (i, j))]
            for j, voltage in enumerate(data.voltages[i])
        ]
        for left, right in zip_longest(driven, read):
            yield [i + 1, *(left or [None] * 2), *(right or [None] * len(read[0])), *drive]
