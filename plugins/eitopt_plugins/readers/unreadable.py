"""Devices' files that cannot be imaged. They are known only so that the refusal can name them."""

import re
import struct

from eitopt import EitError, Recording
from eitopt.plugin import Request, Source

_IMAGES = "which holds the device's own images and no voltages. Export the raw data"


class Unreadable:
    """Files of a device's images, and versions that are not read."""

    streams = True

    def recognizes(self, source: Source) -> bool:
        return _kind(source) is not None

    def read(self, source: Source, request: Request) -> Recording:
        raise EitError(f"this is {_kind(source)}")


def _kind(source: Source) -> str | None:
    head = source.head
    if head.startswith(b"---Draeger EIT-Software"):
        return "an old Dräger .get file, which is not read. Only Dräger's .eit of format 51 is"
    if head.startswith(b"\4\0\0\0") and len(head) > 1024:
        return "a Swisstom or Sentec file of version 4 (LQ4), which is not read. Only version 3 is"
    if any(_are_timed_frames(source, size) for size in (4358, 4382)):
        return f"a Dräger .bin file, {_IMAGES}, as .eit"
    # A .zri file opens with its version, a time, a domain and the number of its fields.
    if re.match(rb"(?s)[\1-\x0f].{6}\0\0[\x10\x40][\1-\x1f]", head):
        return f"a Sentec .zri file, {_IMAGES}, as .eit"
    cells = re.split(r"[,;\s]+", source.opening.partition("\n")[0].strip())
    if len(cells) == 1030 and cells[0].startswith("-1000"):
        return f"a Timpel export, {_IMAGES}"
    return None


def _are_timed_frames(source: Source, size: int) -> bool:
    """Tell whether the file is frames of this size, which each begin with a fraction of a day."""
    starts = range(0, len(source.head) - 8, size)
    times = [struct.unpack_from("<d", source.head, start)[0] for start in starts]
    is_whole = source.size % size == 0 or len(times) > 4
    return is_whole and 1e-9 < min(times) <= max(times) < min(min(times) + 1e-3, 1.001)
