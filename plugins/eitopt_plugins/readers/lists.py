"""Where the frames lie in an array of listed voltages: by its shape, and then by reciprocity."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eitopt import EitError, Protocol, Recording, check, protocol
from eitopt.plugin import MAX_ELECTRODES, UNSIGNED, Array, Request, warn
from eitopt_plugins.readers import frames

_CONVINCING = 3  # a layout must break reciprocity this many times less than any other


class _Layout(NamedTuple):
    rows: Array
    plan: Protocol
    order: str
    driven: bool  # whether the places of the driven electrodes are listed too
    name: str


def listed_frames(array: Array, request: Request, warned: bool = True) -> Recording:
    """The frames of an array. A current that is not given is noted, and perhaps `warned` of."""
    array = np.atleast_1d(np.squeeze(array) * np.float32(1))
    layouts = list(_by_shape(array, request)) or list(_as_a_stream(array, request))
    if not layouts:
        shape = f", of shape {array.shape}," * (array.ndim > 1)
        raise EitError(
            f"its {array.size} numbers{shape} are no whole frames of this protocol: is it "
            "truncated? Name the protocol, and for several frames in a row the number of electrodes"
        )
    if len(layouts) > 1:
        errors = [_broken(_recording(each._replace(rows=each.rows[:1]))) for each in layouts]
        best, second = np.argsort(errors)[:2]
        if not errors[best] < min(errors[second] / _CONVINCING, 0.2):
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
    if request.protocol is None or request.order is None or len(recording.values) > 1:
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
    )


def _by_shape(array: Array, request: Request) -> Iterator[_Layout]:
    """A frame in each row or column; or a pattern in each row."""
    rows = array.reshape(1 if array.ndim == 1 else len(array), -1)
    for name, each in [("rows", rows), *[("columns", array.T)] * (array.ndim == 2)]:
        counts = [round(each.shape[1] ** 0.5) + more for more in range(4)]
        for plan, order, driven, size in _plans(request, counts):
            if size == each.shape[1]:
                yield _Layout(each, plan, order, driven, name)
    for plan, order, driven, size in _plans(request, [rows.shape[1] + more for more in (0, 3, 4)]):
        if (
            array.ndim == 2
            and size == len(plan.patterns) * rows.shape[1]
            and array.size % size == 0
        ):
            yield _Layout(array.reshape(-1, size), plan, order, driven, "blocks of rows")


def _as_a_stream(array: Array, request: Request) -> Iterator[_Layout]:
    """Frame after frame, whatever the lines. Several need the number of electrodes."""
    known = request.electrodes or isinstance(request.protocol, Protocol)
    for plan, order, driven, size in _plans(
        request, [round(array.size**0.5) + n for n in range(4)]
    ):
        if array.size == size or (known and array.size and array.size % size == 0):
            yield _Layout(array.reshape(-1, size), plan, order, driven, "a row")


def _plans(request: Request, counts: list[int]) -> Iterator[tuple[Protocol, str, bool, int]]:
    """The protocols and orders that may be meant, with or without driven places, and sizes."""
    name, orders = (
        request.protocol or "adjacent",
        [request.order] if request.order else ["electrode", "drive"],
    )
    if isinstance(name, Protocol):
        plans = [name]
    else:
        counts = [request.electrodes] if request.electrodes else counts
        plans = [
            protocol(name, m, amplitude=request.current) for m in counts if 6 <= m <= MAX_ELECTRODES
        ]
    for plan in plans:
        used = np.isfinite(plan.blank().measured)
        for size in {int(used.sum()), used.size}:
            yield from ((plan, order, size != used.sum(), size) for order in orders)


def _recording(layout: _Layout) -> Recording:
    rows, plan, order, driven, _ = layout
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
    """Whether a (p, k) frame's driven places vary, and have the signs and sizes of a ring's."""
    ring = frames.ring_values(every)
    polarity = np.sign(np.nansum(np.sign(frame * ring)[others]))
    ratios = (frame / np.where(ring, ring, np.nan) * polarity)[~others] / (
        np.nanmedian(np.abs(frame[others])) / np.median(np.abs(ring[others])) + 1e-300
    )
    return bool(np.mean(ratios > 0.1) > 0.9 and len(np.unique(np.abs(frame[~others]))) > 1)


def _broken(recording: Recording) -> float:
    """How far the first frame breaks reciprocity, and is unlike any ring, as a constant one is."""
    frame = recording.frame(0)
    used = np.isfinite(frame.measured)
    sizes = (
        np.abs(each[used]) for each in (frame.measured, frames.ring_values(recording.protocol))
    )
    own, usual = (each - each.mean() for each in sizes)
    unlike = own @ usual <= 0.5 * np.linalg.norm(own) * np.linalg.norm(usual) + 1e-300
    return (check(None, frame).reciprocity_error or 0) + float(unlike)
