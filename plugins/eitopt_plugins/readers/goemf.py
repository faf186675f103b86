"""Goe-MF II `.get`: no header, and 256 float32 a frame.

Those are 208 magnitudes from each drive on, 16 currents, and 32 values that are not read. The fast
mode leaves half of the magnitudes at zero. A text file `.prl` beside it may have the frame rate.
"""

import re

import numpy as np

from eitopt import Recording, protocol
from eitopt.plugin import UNSIGNED, Array, Request, Source
from eitopt_plugins.readers import frames

_RECORD = np.dtype([("voltages", "<f4", 208), ("currents", "<f4", 16), ("rest", "<f4", 32)])
_AMPERES = 0.00512
_USUAL_RATE = 13


class GoeMf:
    """Recordings of the Goe-MF II."""

    streams = True

    def recognizes(self, source: Source) -> bool:
        if len(source.head) < _RECORD.itemsize:
            return False
        first, plan = np.frombuffer(source.head, _RECORD, 1), protocol("adjacent", 16)
        with np.errstate(all="ignore"):
            frame = frames.placed(plan, "drive")(first["voltages"])[0, 0]
        # Electrodes in two planes give other magnitudes than a ring, and are known by the suffix.
        is_named = source.path.suffix.lower() == ".get"
        return frames.are_magnitudes(frame) and (is_named or frames.looks_like_ring(frame, plan))

    def read(self, source: Source, request: Request) -> Recording:
        currents = np.frombuffer(source.head, _RECORD, 1)["currents"]
        currents = currents[(currents > 0) & (currents < 100)]
        plan = protocol(
            "adjacent", 16, amplitude=_AMPERES * float(np.median(currents) if len(currents) else 1)
        )
        place, signs = frames.placed(plan, "drive"), frames.signs(plan)

        def convert(records: Array) -> Array:
            voltages = records["voltages"]
            return signs * place(np.where(voltages == 0, np.nan, voltages))

        values = frames.read_frames(source, 0, _RECORD, convert)
        notes, rate = [UNSIGNED, frames.UNSCALED], _rate(source)
        is_fast = np.isfinite(values[:10]).any(axis=0).sum() <= 104
        if is_fast and rate == _USUAL_RATE:
            rate = None
            notes.append(
                "the .prl file states the usual frame rate, which is wrong for the fast mode: "
                "give the true one, which is usually 44"
            )
        if (times := frames.even_times(len(values), rate)) is not None:
            notes.append("the frame rate is from the .prl file, which can be wrong")
        if not frames.looks_like_ring(np.abs(values[0, 0]), plan):
            notes.append("its magnitudes are not a ring's: give a body with the true electrodes")
        return Recording(plan, values, times=times, notes=notes, chest=True)


def _rate(source: Source) -> float | None:
    for path in map(source.path.with_suffix, (".prl", ".PRL")):
        if path.is_file():
            with path.open("rb") as file:
                if found := re.search(
                    rb"(?i)framerate\s*=\s*(\d{1,6}(?:[.,]\d+)?)", file.read(4096)
                ):
                    return float(found[1].replace(b",", b"."))
    return None
