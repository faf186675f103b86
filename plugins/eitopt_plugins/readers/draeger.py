"""Dräger's `.eit`, format 51: three int32, lines of text, and frames of 5,495 bytes.

The text has a patient's name and ID. Only the three settings below are ever taken from it.
"""

import re
import struct

import numpy as np

from eitopt import EitError, Recording, protocol
from eitopt.plugin import Array, Request, Source
from eitopt_plugins.readers import frames

_FORMAT = 51
_RECORD = np.dtype(
    {
        "names": ["real", "imaginary"],
        "formats": [("<f8", 208)] * 2,
        "offsets": [8, 2584],
        "itemsize": 5495,
    }
)
_SETTINGS = rb"Framerate \[Hz\]", rb"Frequency \[kHz\]", rb"Amplitude \[uA\]"


class Draeger:
    """Recordings of Dräger's PulmoVista."""

    streams = always_complex = True

    def recognizes(self, source: Source) -> bool:
        return b"---Draeger EIT-Software" in source.head[:120]

    def read(self, source: Source, request: Request) -> Recording:
        version, length = struct.unpack_from("<2i", source.head)
        if version != _FORMAT:
            raise EitError(f"Dräger's format {version} is not read, only format {_FORMAT}")
        found = [
            re.search(
                rb"(?m)^" + each + rb": *(\d{1,9}(?:\.\d+)?)", source.head[: max(length + 8, 0)]
            )
            for each in _SETTINGS
        ]
        rate, kilohertz, microamperes = (float(each[1]) if each else 0 for each in found)
        if not (length < source.size and kilohertz and microamperes):
            raise EitError("this Dräger file is truncated or damaged in its header")
        plan = protocol("adjacent", 16, amplitude=1e-6 * microamperes)
        place = frames.placed(plan, "drive")

        def convert(records: Array) -> Array:
            with np.errstate(all="ignore"):
                return place(
                    (1e-3 * (records["real"] + 1j * records["imaginary"])).astype(np.complex64)
                )

        values = frames.read_frames(source, length + 8, _RECORD, convert)
        note = (
            "its two blocks of values are taken for real and imaginary parts in mV, as they behave"
        )
        return frames.polarized(
            Recording(
                plan,
                values,
                times=frames.even_times(len(values), rate),
                frequencies=[1e3 * kilohertz],
                notes=[note],
                chest=True,
            )
        )
