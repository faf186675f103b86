"""Where the frames lie in an array of listed voltages: by its shape, and then by reciprocity."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from eitopt import EitError, Protocol, Recording, check, protocol
from eitopt.plugin import MAX_ELECTRODES, UNSIGNED, Array, Request, positive, warn
from eitopt_plugins.readers import frames

_CONVINCING = 3  # a layout must break reciprocity this many times less than any other
_BROKEN = 0.2  # and by less than this
_MOST_LEFT_OUT = 16  # channels of a pattern


class _Layout(NamedTuple):
    rows: Array
    name: str
    plan: Protocol
    order: str
    driven: bool  # whether the places of the driven electrodes are listed too
    lacks: str  # what it leaves out besides those


# For some numbers of electrodes: the size of a frame, and the last four fields of its layout.
_Plans = Callable[[Request, list[int]], Iterator[tuple[int, tuple[Protocol, str, bool, str]]]]


def listed_frames(array: Array, request: Request, warned: bool = True) -> Recording:
    """Read an array's frames. A current that is not given is noted, and perhaps `warned` of."""
    array = np.atleast_1d(np.squeeze(array) * np.float32(1))
    layouts = _layouts(array, request, _whole_plans)
    # A shortened list must prove itself, since a truncated one may have its length.
    if not layouts or min(map(_broken, layouts)) > _BROKEN:
        shortened = _layouts(array, request, _shortened_plans)
        layouts = [each for each in shortened if _broken(each) < _BROKEN] or layouts
    if not layouts:
        shape = f", of shape {array.shape}," * (array.ndim > 1)
        raise EitError(
            f"its {array.size} numbers{shape} are no whole frames of this protocol: is it "
            "truncated? Name the protocol, and for several frames in a row the number of electrodes"
        )
    if len(layouts) > 1:
        errors = [_broken(each) for each in layouts]
        best, second = np.argsort(errors)[:2]
        if not errors[best] < min(errors[second] / _CONVINCING, _BROKEN):
            ways = " or ".join(dict.fromkeys(_described(layouts[each]) for each in (best, second)))
            raise EitError(
                f"its layout is ambiguous: it may be {ways}. Name its protocol, order and "
                "electrodes"
            )
        layouts = [layouts[best]]
    recording, notes = _recording(layouts[0]), []
    first, *others = np.nan_to_num(recording.values[:4].real)
    if any(np.vdot(first, each) < 0 for each in others):
        raise EitError(
            f"its frames in {layouts[0].name} have opposite signs. If they are real and imaginary "
            "parts, save them as one complex array, or as a table with those columns"
        )
    if (
        request.protocol is None
        or request.order is None
        or len(recording.values) > 1
        or layouts[0].lacks
    ):
        notes.append(f"it is read as {_described(layouts[0])}")
    if (
        request.current is None
        and not isinstance(request.protocol, Protocol)
        and recording.protocol.drive == "current"
    ):
        notes.append("no current was given: S/m hold for 1 mA, and scale with the true one")
        if warned:
            warn(notes[-1])
    return recording.replace(notes=(*notes, *recording.notes))


def _described(layout: _Layout) -> str:
    return (
        f"{len(layout.rows)} frames of {layout.plan.patterns.shape[1]} electrodes in "
        f"{layout.name}, with each pattern's channels from the {layout.order}"
        + f", and without {layout.lacks}"
        * bool(layout.lacks)
    )


def _layouts(array: Array, request: Request, plans: _Plans) -> list[_Layout]:
    return list(_by_shape(array, request, plans)) or list(_as_a_stream(array, request, plans))


def _by_shape(array: Array, request: Request, plans: _Plans) -> Iterator[_Layout]:
    """Find a frame in each row or column, or else a pattern in each row."""
    rows = array.reshape(1 if array.ndim == 1 else len(array), -1)
    width = rows.shape[1]
    for name, each in [("rows", rows), *[("columns", array.T)] * (array.ndim == 2)]:
        for size, rest in plans(request, _counts(each.shape[1])):
            if size == each.shape[1]:
                yield _Layout(each, name, *rest)
    counts = [
        m for m in range(width, width + _MOST_LEFT_OUT + 1) if len(rows) % m == 0 or m == width
    ]
    for size, rest in plans(request, counts) if array.ndim == 2 else ():
        if size == len(rest[0].patterns) * width and array.size % size == 0:
            yield _Layout(array.reshape(-1, size), "blocks of rows", *rest)


def _as_a_stream(array: Array, request: Request, plans: _Plans) -> Iterator[_Layout]:
    """Find frame after frame, whatever the lines. Several need the number of electrodes."""
    known = request.electrodes or isinstance(request.protocol, Protocol)
    for size, rest in plans(request, _counts(array.size)):
        if array.size == size or (known and size and array.size and array.size % size == 0):
            yield _Layout(array.reshape(-1, size), "a row", *rest)


def _counts(size: int) -> list[int]:
    """Give the numbers of electrodes that may have so many values, or twice as many."""
    return [
        m
        for m in range(1, MAX_ELECTRODES + 1)
        if any(n % m == 0 and 0 <= m - n // m <= _MOST_LEFT_OUT for n in (size, 2 * size))
    ]


def _protocols(request: Request, counts: list[int]) -> Iterator[tuple[Protocol, str]]:
    """Give the protocols and the orders that may be meant."""
    given, orders = request.protocol or "adjacent", ["electrode", "drive"]
    if isinstance(given, Protocol):
        plans = [given]
        if request.current:
            scale = positive(request.current, "current") / np.abs(given.patterns).max()
            plans = [replace(given, patterns=scale * np.asarray(given.patterns))]
        orders = orders if given.sequence is None else orders[:1]
    else:
        counts = [request.electrodes] if request.electrodes else counts
        fewest = 2 + int(skip) if (skip := str(given).partition("-")[2]).isdecimal() else 0
        counts = [m for m in counts if max(6, fewest) <= m <= MAX_ELECTRODES]
        plans = [protocol(given, m, amplitude=request.current) for m in counts]
    return product(plans, [request.order] if request.order else orders)


def _whole_plans(request: Request, counts: list[int]) -> Iterator[Any]:
    """Give the lists of all channels, with or without the places of the driven electrodes."""
    for plan, order in _protocols(request, counts):
        for size in {plan.size, plan.blank().measured.size}:
            yield size, (plan, order, size != plan.size, "")


def _shortened_plans(request: Request, counts: list[int]) -> Iterator[Any]:
    """Give the lists that leave out more channels, as EIDORS's `no_meas_current_next1` does."""
    for plan, order in _protocols(request, counts):
        if plan.used is None or plan.sense is None or plan.sequence is not None:
            continue
        near, masks = np.asarray(plan.patterns) != 0, {}
        for count in "one neighbour", "two neighbours", "three neighbours":
            near = near | np.roll(near, 1, axis=1) | np.roll(near, -1, axis=1)
            masks[f"{count} on each side of a driven electrode"] = ~(near @ (plan.sense != 0).T)
        if order == (request.order or "electrode"):  # half a list is the same in both orders
            masks["the second of each reciprocal pair"] = np.triu(plan.used)
        for lacks, used in masks.items():
            if used.any():
                yield int(used.sum()), (replace(plan, used=used), order, False, lacks)


def _recording(layout: _Layout) -> Recording:
    rows, _, plan, order, driven, _ = layout
    every = Protocol(plan.patterns, plan.sense, plan.drive) if driven else plan
    values, notes = frames.placed(every, order)(rows), []
    used = np.isfinite(plan.blank().measured)
    if driven and _are_voltages(values[0, 0].real, every, used):
        plan, used = every, np.ones_like(used)
    elif driven:
        notes.append("the places of the driven electrodes hold no voltages, and are left out")
    read, signs = values[..., used], frames.signs(plan)
    if not np.iscomplexobj(rows) and not (read < 0).any() and plan.drive == "current":
        notes.append(UNSIGNED)
        if np.ptp(signs[used]) > 0 or driven:  # or else it is enough to turn the channels round
            values = values * signs
    return frames.polarized(Recording(plan, values, notes=notes))


def _are_voltages(frame: Array, every: Protocol, others: Array) -> bool:
    """Tell whether a frame's driven places vary, and have the signs and sizes of a ring's."""
    ring = frames.ring_values(every)
    polarity = np.sign(np.nansum(np.sign(frame * ring)[others]))
    ratios = (frame / np.where(ring, ring, np.nan) * polarity)[~others] / (
        np.nanmedian(np.abs(frame[others])) / np.median(np.abs(ring[others])) + 1e-300
    )
    return bool(np.mean(ratios > 0.1) > 0.9 and len(np.unique(np.abs(frame[~others]))) > 1)


def _broken(layout: _Layout) -> float:
    """Tell how far the first frame breaks reciprocity, and is unlike any ring, as a constant is."""
    if not (np.abs(layout.rows[0]) > 0).any() or (np.abs(layout.rows[0]) > 1e30).any():
        return np.inf
    recording = _recording(layout._replace(rows=layout.rows[:1]))
    frame = recording.frame(0)
    used = np.isfinite(frame.measured)
    sizes = (
        np.abs(each[used]) for each in (frame.measured, frames.ring_values(recording.protocol))
    )
    own, usual = (each - each.mean() for each in sizes)
    unlike = own @ usual <= 0.5 * np.linalg.norm(own) * np.linalg.norm(usual) + 1e-300
    return (check(None, frame).reciprocity_error or 0) + float(unlike)
