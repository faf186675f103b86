"""Arrays of voltages in MATLAB and NumPy files."""

from itertools import product

import numpy as np

from eitopt import EitError, Protocol, Recording, check, protocol
from eitopt.plugin import MAX_ELECTRODES, NO_SCALE, Array, Request, Source
from eitopt_plugins.readers import frames

_CONVINCING = 3  # a layout must break reciprocity this many times less than any other


class Containers:
    """An array in a .mat, .npy or .npz file: a list of voltages for each frame, in V."""

    options = "protocol", "order", "current", "variable"

    def recognizes(self, source: Source) -> bool:
        return not source.head.startswith(b"\x89HDF") and bool(_arrays(source))

    def read(self, source: Source, request: Request) -> Recording:
        arrays = _arrays(source)
        name = request.variable or ("voltages" if "voltages" in arrays else None)
        if name not in arrays and (name or len(arrays) > 1):
            listed = ", ".join(f"{each} {value.shape}" for each, value in arrays.items())
            raise EitError(f"name the voltages with `variable`, among {listed}")
        array = arrays[name or next(iter(arrays))]
        times, hertz = (
            np.ravel(source.variables[n]) if n in source.variables else None
            for n in ("times", "frequencies")
        )
        given = request.protocol
        if given is None and "currents" in arrays:
            given = Protocol(arrays["currents"])
        if isinstance(given, Protocol) and array.shape[-2:] == given.blank().measured.shape:
            swept = hertz is not None and array.shape[-3:-2] == hertz.shape
            values = array.reshape(-1, array.shape[-3] if swept else 1, *array.shape[-2:])
            return Recording(given, values, times=times, frequencies=hertz)
        return listed_frames(array, request).replace(times=times)


def _arrays(source: Source) -> dict[str, Array]:
    """The variables that could hold a frame."""
    return {
        name: value
        for name, value in source.variables.items()
        if isinstance(value, np.ndarray)
        and value.dtype.kind in "iufc"
        and value.size >= 12
        and name not in ("times", "frequencies")
    }


def listed_frames(array: Array, request: Request) -> Recording:
    """Frames in the rows or the columns of an array: by its shape, and then by reciprocity."""
    array = np.squeeze(array) * np.float32(1)
    ways = {"rows": array.reshape(1 if array.ndim == 1 else len(array), -1)}
    if array.ndim == 2:
        ways |= {"columns": array.T, "whole": array.reshape(1, -1)}
    layouts = [
        (way, order, plan, driven)
        for (way, rows), order in product(
            ways.items(), [request.order] if request.order else ["electrode", "drive"]
        )
        for plan, driven in _plans(request, rows.shape[1])
        if way != "whole" or len(array) == len(plan.patterns)
    ]
    if not layouts:
        raise EitError(
            f"its array of shape {array.shape} has no frames of this protocol in its rows or "
            "columns. Name the protocol, or give a Protocol"
        )
    if len(layouts) > 1:
        errors = [_broken(_recording(ways[each[0]][:1], *each[1:])) for each in layouts]
        best, second = np.argsort(errors)[:2]
        if not errors[best] < min(errors[second] / _CONVINCING, 0.2):
            raise EitError(
                f"the layout of its array of shape {array.shape} is ambiguous. Name its protocol, "
                "its electrodes, and its order: whether each pattern's channels begin at "
                "'electrode' 1 or at the 'drive'"
            )
        layouts = [layouts[best]]
    way, order, plan, driven = layouts[0]
    recording, notes = _recording(ways[way], order, plan, driven), []
    if request.protocol is None or request.order is None:
        notes.append(
            f"by shape and reciprocity, it has {len(recording.values)} frames on "
            f"{recording.electrodes} electrodes, with each pattern's channels from the {order}"
        )
    if request.current is None and not isinstance(request.protocol, Protocol):
        notes.append(f"no current was given, so {NO_SCALE}")
    return recording.replace(notes=(*notes, *recording.notes))


def _plans(request: Request, size: int) -> list[tuple[Protocol, bool]]:
    """The protocols with `size` values; each with whether driven electrodes' are among them."""
    if isinstance(request.protocol, Protocol):
        return [(request.protocol, False)] * (
            np.isfinite(request.protocol.blank().measured).sum() == size
        )
    counts = (
        [request.electrodes] if request.electrodes else [round(size**0.5) + n for n in range(4)]
    )
    plans = [
        protocol(request.protocol or "adjacent", m, amplitude=request.current)
        for m in counts
        if 6 <= m <= MAX_ELECTRODES
    ]
    used = [np.isfinite(each.blank().measured) for each in plans]
    return [
        (plan, each.sum() != size)
        for plan, each in zip(plans, used, strict=True)
        if size in (each.sum(), each.size)
    ]


def _recording(rows: Array, order: str, plan: Protocol, driven: bool) -> Recording:
    every = Protocol(plan.patterns, plan.sense, plan.drive) if driven else plan
    values, notes = (
        frames.placed(every, order)(rows),
        ["the values on driven electrodes are left out"] * bool(driven),
    )
    read = values[..., np.isfinite(plan.blank().measured)]
    if not np.iscomplexobj(rows) and not (read < 0).any() and plan.drive == "current":
        values, notes = values * frames.signs(plan), [*notes, frames.MAGNITUDES]
    return frames.polarized(Recording(plan, values, notes=notes))


def _broken(recording: Recording) -> float:
    """How far the first frame breaks reciprocity, and is unlike any ring, as a constant one is."""
    frame = recording.frame(0)
    used = np.isfinite(frame.measured)
    own, usual = (
        np.abs(each[used]) - np.abs(each[used]).mean()
        for each in (frame.measured, frames.ring_values(recording.protocol))
    )
    unlike = own @ usual <= 0.5 * np.linalg.norm(own) * np.linalg.norm(usual) + 1e-300
    return (check(None, frame).reciprocity_error or 0) + float(unlike)
