"""Arrays of voltages in MATLAB and NumPy files."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from eitopt import EitError, Protocol, Recording
from eitopt.plugin import Array, Request, Source
from eitopt_plugins.readers.lists import listed_frames


class Containers:
    """An array in a .mat, .npy or .npz file: a list of voltages for each frame, in V."""

    options = "protocol", "order", "current", "variable"

    def recognizes(self, source: Source) -> bool:
        return not source.head.startswith(b"\x89HDF") and bool(_arrays(source))

    def read(self, source: Source, request: Request) -> Recording:
        arrays = _arrays(source)
        name = request.variable or ("voltages" if "voltages" in arrays else None)
        if f"{name}.meas" in arrays:  # where EIDORS keeps the voltages
            name = f"{name}.meas"
        if name not in arrays and (name or len(arrays) > 1):
            listed = ", ".join(f"{each} {arrays[each].shape}" for each in list(arrays)[:30])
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
        return listed_frames(array, request, warned=False).replace(times=times)


def _arrays(source: Source) -> dict[str, Array]:
    """List the variables that could hold a frame."""
    return {
        name: value
        for name, value in _fields(source.variables, "")
        if isinstance(value, np.ndarray)
        and value.dtype.kind in "iufc"
        and value.size >= 12
        and name not in ("times", "frequencies")
    }


def _fields(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Give all that lies within structs, under names as in MATLAB, such as `vh(2).meas`."""
    if isinstance(value, dict):
        for field, member in value.items():
            yield from _fields(member, f"{name}.{field}" if name else field)
    elif isinstance(value, list):
        for number, member in enumerate(value, start=1):
            yield from _fields(member, f"{name}({number})")
    else:
        yield name, value
