"""The spans of frames in which something is wrong, and how a user is told of them."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from eitopt.arrays import Array
from eitopt.measurements.timeline import index_within
from eitopt.recordings.screening import Faults

_MOST_LISTED = 4  # spans that one warning lists


class BadSpan(NamedTuple):
    """Frames in a row that have the same fault.

    Attributes:
        start: The first of them, from 0.
        stop: The frame after the last.
        fault: "frames" if they are wholly bad, and have no image; "electrode" if one electrode is
            bad; or "values" if other values are missing. Those are estimated from the rest.
        electrode: The bad one, from 0, or None.
    """

    start: int
    stop: int
    fault: Literal["frames", "electrode", "values"]
    electrode: int | None = None


def spans_of(faults: Faults) -> tuple[BadSpan, ...]:
    """List the spans, in the order of their first frames."""
    spans = [BadSpan(*each, "frames") for each in _stretches(faults.lost)]
    spans += [BadSpan(*each, "values") for each in _stretches(faults.gaps)]
    for index, frames in enumerate(faults.electrodes.T):
        spans += [BadSpan(*each, "electrode", index) for each in _stretches(frames)]
    return tuple(sorted(spans, key=lambda each: each.start))


def spans_within(spans: Iterable[BadSpan], rows: slice) -> tuple[BadSpan, ...]:
    """Give the spans as they lie among some `rows`."""
    moved = (
        each._replace(start=index_within(each.start, rows), stop=index_within(each.stop, rows))
        for each in spans
    )
    return tuple(each for each in moved if each.start < each.stop)


def warnings_of(spans: Sequence[BadSpan], times: Array | None, numbered: bool = True) -> list[str]:
    """Give one sentence for each kind of fault. It names the frames if they are `numbered`."""
    named = sorted({each.electrode + 1 for each in spans if each.electrode is not None})
    who = f"electrode {named[0]} contradicts" if len(named) == 1 else ""
    who = who or f"electrodes {', '.join(map(str, named))} contradict"
    sentences = {
        "frames": "the values are missing or junk{}, and give no image",
        "electrode": who + " the others{}, and the values there are estimated: check the contacts",
        "values": "some values are missing{}, and are estimated from the others",
    }
    return [
        sentence.format(f" in {_listed(own, times)}" * numbered)
        for fault, sentence in sentences.items()
        if (own := [each for each in spans if each.fault == fault])
    ]


def _listed(spans: list[BadSpan], times: Array | None) -> str:
    names = []
    for start, stop, *_ in spans[:_MOST_LISTED]:
        ends = sorted({start, stop - 1})
        names.append(" to ".join(str(each + 1) for each in ends))
        if times is not None:
            names[-1] += f" ({' to '.join(f'{times[each]:.1f}' for each in ends)} s)"
    count = sum(each.stop - each.start for each in spans)
    more = f" and {len(spans) - _MOST_LISTED} more spans" * (len(spans) > _MOST_LISTED)
    return f"frame{'s' * (count > 1)} {', '.join(names)}{more}"


def _stretches(mask: Array) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
