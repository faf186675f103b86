"""Voltages in V and nothing else: the user names the protocol."""

import re

import numpy as np

from eitopt import EitError, Measurements, Protocol, protocol
from eitopt.plugin import MAX_ELECTRODES, Request, Source, warn
from eitopt_plugins.readers.arrays import numbers
from eitopt_plugins.readers.frames import ring_values


class BareList:
    """A bare list of voltages, read once its protocol and order are named."""

    options = "protocol", "order", "current"

    def recognizes(self, source: Source) -> bool:
        return bool(re.fullmatch(r'(?i)(?:[-+.,;\s\de"]|nan)+', source.text[:4096].rstrip("naNA")))

    def read(self, source: Source, request: Request) -> list[Measurements]:
        rows = [numbers(line, n) for n, line in enumerate(source.text.split("\n"), start=1)]
        values, widths = np.concatenate(rows), {len(row) for row in rows} - {0}
        if request.protocol is None or request.order is None:
            raise EitError(
                f"this is a bare list of {len(values)} numbers. Name its protocol, such as "
                "'adjacent', and its order: whether each pattern's channels begin at 'electrode' "
                "1 or at the 'drive'"
            )
        plan, size = _plan(request, [len(values), *widths])
        frames = [plan.measurements(each, request.order) for each in values.reshape(-1, size)]
        if isinstance(request.protocol, Protocol) or plan.drive == "voltage":
            return frames
        notes = []
        if request.current is None:
            notes.append("no current was given: S/m hold for 1 mA, and scale with the true one")
            warn(notes[-1])
        if plan.sense is not None and _is_reversed(frames[0]):
            notes.append("its channels are taken the other way round, as their signs demand")
            frames = [each.replace(sense=-plan.sense) for each in frames]
        return [each.replace(notes=notes) for each in frames]


def _plan(request: Request, lengths: list[int]) -> tuple[Protocol, int]:
    """The protocol of which the file, or each of its lines, is one frame; and that one's size."""
    name, total = request.protocol, lengths[0]
    if isinstance(name, Protocol):
        candidates = [name]
    else:
        near = [round(length**0.5) + extra for length in lengths for extra in (0, 1, 2, 3)]
        counts = [request.electrodes] if request.electrodes else near
        candidates = [
            protocol(str(name), m, amplitude=request.current, driven=driven)
            for m in counts
            for driven in (False, True)
            if 6 <= m <= MAX_ELECTRODES
        ]
    sizes = [int(np.isfinite(each.blank().measured).sum()) for each in candidates]
    known = isinstance(name, Protocol) or request.electrodes
    exact = [index for index, size in enumerate(sizes) if size in lengths]
    for index in exact or [
        index for index, size in enumerate(sizes) if known and total % size == 0
    ]:
        if total % sizes[index] == 0:
            return candidates[index], sizes[index]
    raise EitError(f"its {total} numbers are no whole frame of this protocol: is it truncated?")


def _is_reversed(frame: Measurements) -> bool:
    """Whether the values run against those of any ring, where potential falls with distance."""
    return bool(np.nansum(ring_values(Protocol(frame.currents, frame.sense)) * frame.voltages) < 0)
