"""Sciospec's `.eit` text frames.

Line 1 is the header's length, and line 4 the frame's time. Lines 5 to 8 are the lowest and the
highest frequency in Hz, whether the steps between are logarithmic, and their number. Line 9 is the
current in A. Line 14 is the measure mode: 1 against ground, and 2, 3 or 4 for differences that skip
0, 2 or 4 channels. A header of 9 lines lacks line 2, the version. Then each injection has a line
`source sink`, and for each frequency a line of real and imaginary voltages.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from eitopt import EitError, Protocol, Recording
from eitopt.plugin import Array, Request, Source, check_electrodes
from eitopt_plugins.readers.arrays import numbers


class Sciospec:
    """Frames of Sciospec's EIT devices."""

    always_complex = True

    def recognizes(self, source: Source) -> bool:
        return bool(
            re.match(r"\s*\d+\s*\n(?:\s*\d+\s*\n)?.*\n\s*\d{4}\.\d\d\.\d\d", source.opening)
        )

    def read(self, source: Source, request: Request) -> Recording:
        lines = [(line, n) for n, line in enumerate(source.text.split("\n"), 1) if line.strip()]
        if len(lines) < 10:
            raise EitError("this Sciospec frame is truncated in its header")
        length = int(_single(*lines[0]))
        header, body = lines[:length], lines[length:]
        if length == 9:
            header.insert(1, ("0", 1))  # for the version that it lacks
        if len(header) < 9:
            raise EitError(f"a Sciospec header of {length} lines is not known")
        count, current = _single(*header[7]), _single(*header[8])
        step = 1 + max(int(count), 1)
        if not body or len(body) % step:
            raise EitError("this Sciospec frame is truncated: an injection lacks its voltages")

        width = len(numbers(*body[1])) // 2
        stored = _channels(header, "MeasurementChannelsIndependentFromInjectionPattern")
        stored = stored or list(range(1, width + 1))
        used = _channels(header, "MeasurementChannels") or stored
        check_electrodes(len(used))
        if not set(used) <= set(stored):
            raise EitError("its header names channels that the frame does not store")
        currents = [current * _injection(*line, used) for line in body[::step]]
        lines = [line for index, line in enumerate(body) if index % step]
        voltages = np.array([_voltages(*line, len(stored)) for line in lines])
        voltages = voltages[:, [stored.index(c) for c in used]].reshape(len(currents), step - 1, -1)
        sense = _sense(header, len(used))
        notes, driven = [], np.abs(voltages[:, 0].real[np.nonzero(currents)])
        if sense is None and len(driven) > 4 and np.ptp(driven) < 0.005 * driven.mean():
            notes.append(f"the driven electrodes all read ±{driven.mean():.2f} V, as if clipped")
        return Recording(
            Protocol(np.array(currents), sense),
            voltages.swapaxes(0, 1)[None],
            times=_time(header[3][0]),
            frequencies=_sweep(header, step - 1),
            notes=notes,
        )


def _time(line: str) -> list[float] | None:
    """Give the seconds since 1970 of a line like 2025.02.12. 13:19:58.734."""
    parts = re.findall(r"\d+", line)
    with suppress(ValueError, OverflowError):
        year, month, day, hour, minute, second = map(int, parts[:6])
        whole = datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
        return [whole + float(f"0.{''.join(parts[6:7])}")]
    return None


def _sense(header: list[tuple[str, int]], count: int) -> Array | None:
    """Give None for voltages against ground, or else the pairs that the measure mode reads."""
    stated = len(header) > 13 and ":" not in header[13][0]
    mode = _single(*header[13]) if stated else 1
    if mode not in (1, 2, 3, 4):
        raise EitError(f"line {header[13][1]}: the measure mode {mode:g} is not known")
    return None if mode == 1 else np.eye(count) - np.roll(np.eye(count), 2 * int(mode) - 3, axis=1)


def _sweep(header: list[tuple[str, int]], count: int) -> Array:
    """Read the frequencies in Hz."""
    low, high = _single(*header[4]), _single(*header[5])
    if count > 1 and low == high:
        raise EitError(f"its {count} frequencies are all {low:g} Hz: is the header damaged?")
    return (np.geomspace if numbers(*header[6]).any() else np.linspace)(low, high, count)


def _single(line: str, number: int) -> float:
    values = numbers(line, number)
    if len(values) != 1 or not 0 < values[0] < 1e9:
        raise EitError(f"line {number} must be one positive number")
    return float(values[0])


def _channels(header: list[tuple[str, int]], key: str) -> list[int]:
    lines = [line for line, _ in header if line.partition(":")[0].strip() == key]
    return [int(word) for line in lines[:1] for word in re.findall(r"\d{1,9}", line)]


def _injection(line: str, number: int, channels: list[int]) -> Array:
    pair = numbers(line.replace(",", " "), number)
    if len(pair) != 2 or pair[0] == pair[1] or not np.isin(pair, channels).all():
        raise EitError(f"line {number} must be a source and another sink among the channels")
    return 1.0 * np.equal(channels, pair[0]) - np.equal(channels, pair[1])


def _voltages(line: str, number: int, channels: int) -> Array:
    values = numbers(line, number)
    if len(values) != 2 * channels:
        raise EitError(f"line {number} has {len(values)} numbers, not {2 * channels}: truncated?")
    return values[::2] + 1j * values[1::2]
