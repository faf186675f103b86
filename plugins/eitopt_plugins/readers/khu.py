"""A folder of the KHU Mark 2.5, with a text file for each frame: `1Scan.txt`, `2Scan.txt`, ….

A scan has a row for each projection and channel: the channel, a flag of saturation, and the real
and imaginary counts. The same rows of `ProjectionTableSendLog.txt` say which electrodes drive, and
give codes for the frequency, the current and the channel's gain. `EITScanSetting.txt` has the
current's level. Channel k is electrode k minus electrode k - 1.
"""

import re
from pathlib import Path

import numpy as np

from eitopt import EitError, Protocol, Recording
from eitopt.plugin import Array, Request, Source, check_electrodes
from eitopt_plugins.readers import frames
from eitopt_plugins.readers.arrays import numbers

_LOG, _SETTINGS = "ProjectionTableSendLog.txt", "EITScanSetting.txt"
_HERTZ = np.array([11.25, 56.25, 112.5, 1125, 5625, 11250, 56250, 112500, 247500, 450000])
_SOURCE, _SINK = 2, 3


class Khu:
    """Scans of the KHU Mark 2.5, beside their table of projections."""

    always_complex = True
    frame_files = r"(?i)[1-9]\d*Scan\.txt"

    def recognizes(self, source: Source) -> bool:
        return bool(re.fullmatch(self.frame_files, source.path.name))

    def read(self, source: Source, request: Request) -> Recording:
        if not (log := source.path.with_name(_LOG)).is_file():
            raise EitError(f"this scan of a KHU device needs its {_LOG} in the same folder")
        table = _rows(Source(log), 17, skipped=1)
        m = int(table[:, 1].max()) + 1
        check_electrodes(m)
        if len(table) % m or (table[:, 1].reshape(-1, m) != np.arange(m)).any():
            raise EitError(f"{_LOG} is truncated, or does not list every channel in turn")
        table = table.reshape(-1, m, 17)
        drives = 1.0 * (table[..., 3] == _SOURCE) - (table[..., 3] == _SINK)
        if (np.abs(drives).sum(axis=1) != 2).any() or drives.sum(axis=1).any():
            raise EitError(f"a projection in {_LOG} has not one source and one sink")
        code, high, low = table[drives > 0][:, 4:7].T
        if not np.isin(code, range(len(_HERTZ))).all():
            raise EitError("its projections mix several frequencies, and such scans are not read")
        scan = _rows(source, 4)
        if len(scan) != drives.size:
            raise EitError(f"it has {len(scan)} rows, and {_LOG} {drives.size}: is it truncated?")

        level = _current_level(source.path.with_name(_SETTINGS))
        peak_to_peak = 40.506e-6 * (8.66 + 23 * (256 * high + low) / 1024) / 2 ** (level or 0)
        sense = np.eye(m) - np.roll(np.eye(m), -1, axis=1)
        _, saturated, real, imaginary = scan.T.reshape(4, -1, m)
        is_sound = (saturated == 0) & (table[..., 9] > 0) & (np.abs(drives) @ np.abs(sense).T == 0)
        volts = (real + 1j * imaginary) / (32768 * 0.2 * table[..., 9].clip(1))
        pairs, first, pattern = np.unique(drives.argmax(1) * m + drives.argmin(1), True, True)
        hertz, column = np.unique(_HERTZ[code.astype(int)], return_inverse=True)
        values = np.full((1, len(hertz), len(pairs), m), np.nan, complex)
        scale = (peak_to_peak[first][pattern] / peak_to_peak)[:, None]
        values[0, column, pattern] = np.where(is_sound, volts * scale, np.nan)
        plan = Protocol((drives * peak_to_peak[:, None] / 2)[first], sense)
        notes = ["the channels on driven electrodes, and any that saturated, are left out"]
        notes += [frames.UNSCALED] * (level is None)
        return frames.polarized(Recording(plan, values, frequencies=hertz, notes=notes))


def _rows(source: Source, width: int, skipped: int = 0) -> Array:
    lines = [(line, n) for n, line in enumerate(source.lines(), 1) if line.strip()][skipped:]
    rows = [numbers(*each) for each in lines]
    for row, (_, number) in zip(rows, lines, strict=True):
        if len(row) != width or not (np.abs(row) < 1e9).all():
            raise EitError(f"line {number} of {source.path.name} must have {width} numbers")
    if not rows:
        raise EitError(f"{source.path.name} has no rows")
    return np.array(rows)


def _current_level(path: Path) -> int | None:
    found = path.is_file() and re.search(r"(?i)current level\s+(\d\d?)\b", Source(path).text)
    return int(found[1]) if found else None
