"""Swisstom's `.eit`, version 3: a big-endian header, and frames with 1,024 complex counts.

The values on driven electrodes saturate, and are left out.
"""

import struct

import numpy as np

from eitopt import EitError, Recording, protocol
from eitopt.plugin import Array, Request, Source
from eitopt_plugins.readers import frames

_VERSION, _HEADER, _LENGTH = 3, 2264, 8552
_RECORD = np.dtype(
    {
        "names": ["time", "length", "counts"],
        "formats": [">i8", ">i4", ("<i4", (32, 32, 2))],
        "offsets": [0, 8, 340],
        "itemsize": 12 + _LENGTH,
    }
)
_VOLTS = 2.048 / (2**20 * 360_000)  # a count, as EIDORS guesses it


class Swisstom:
    """Recordings of Swisstom's devices."""

    streams = always_complex = True

    def recognizes(self, source: Source) -> bool:
        if len(source.head) < 24:
            return False
        version, *milliseconds = struct.unpack_from(">i2q", source.head)
        dated = all(1e12 < each < 4e12 for each in milliseconds)
        # Later versions differ after their number, and are known by it and by their suffix.
        return 0 < version < 10 and (dated or source.path.suffix.lower() == ".eit")

    def read(self, source: Source, request: Request) -> Recording:
        if (version := struct.unpack_from(">i", source.head)[0]) != _VERSION:
            raise EitError(f"Swisstom's version {version} is not read, only version {_VERSION}")
        if len(source.head) < _HEADER:
            raise EitError("this Swisstom file is truncated in its header")
        rate, milliamperes, kilohertz, skip, count = struct.unpack_from(
            ">3f4x2i", source.head, 2024
        )
        if count != 32 or not (0 <= skip < 31 and 0 < milliamperes < 1e3 and 0 < kilohertz < 1e6):
            raise EitError("this Swisstom file is damaged in its header, or has not 32 electrodes")
        plan, stamps = protocol("skip", 32, skip=skip, amplitude=1e-3 * milliamperes), []

        def convert(records: Array) -> Array:
            if (records["length"] != _LENGTH).any():
                raise EitError("a frame is damaged: it states another length than all have")
            stamps.append(records["time"].astype(float))
            return (records["counts"] @ [_VOLTS, 1j * _VOLTS]).astype(np.complex64)[:, None]

        values = frames.read_frames(source, _HEADER, _RECORD, convert)
        stamped = np.concatenate(stamps)[-len(values) :] / 1e3
        times = (
            stamped - stamped[0]
            if (np.diff(stamped) > 0).all()
            else frames.even_times(len(values), rate)
        )
        return frames.polarized(
            Recording(
                plan,
                values,
                times=times,
                frequencies=[1e3 * kilohertz],
                notes=[frames.UNSCALED],
                chest=True,
            )
        )
