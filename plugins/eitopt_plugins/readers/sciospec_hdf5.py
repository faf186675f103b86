"""Sciospec's HDF5: a row of values for each frame, and each value's currents and channel."""

import re

import numpy as np

from eitopt import EitError, Protocol, Recording
from eitopt.plugin import Array, Request, Source, check_electrodes, check_memory

_GROUP = "data/DS1/"


class SciospecHdf5:
    """Recordings of Sciospec's EIT devices, as HDF5."""

    always_complex = True

    def recognizes(self, source: Source) -> bool:
        return source.head.startswith(b"\x89HDF") and _GROUP + "Meas.V.Real" in source.variables

    def read(self, source: Source, request: Request) -> Recording:
        def stored(name: str, shape: tuple[int, ...] | None = None) -> Array:
            found = np.asarray(source.variables.get(_GROUP + name, ""))
            if found.dtype.kind not in "iuf" or shape not in (None, found.shape):
                raise EitError(f"its {name} is missing or damaged")
            return found

        real = stored("Meas.V.Real")
        values = np.atleast_2d(real + 1j * stored("Meas.V.Imag", real.shape))
        numbers = sorted(re.findall(r"protocol/Stim\.I\.(\d+)\(A\)", " ".join(source.variables)))
        check_electrodes(len(numbers))
        currents, weights = (
            np.column_stack(
                [stored(f"protocol/{name.format(n)}", values.shape[1:]) for n in numbers]
            )
            for name in ("Stim.I.{}(A)", "Meas.V.{}(V)")
        )
        # Channels that are not wired are stored too: those beyond the last electrode that drives.
        m = request.electrodes or 1 + np.flatnonzero(currents.any(axis=0)).max(initial=0)
        wired = weights[:, :m].any(axis=1) & ~weights[:, m:].any(axis=1)
        if not wired.any():
            raise EitError("its protocol has no channel on the electrodes that drive")
        (patterns, pattern), (sense, channel) = (
            _distinct(each[wired, :m]) for each in (currents, weights)
        )
        hertz, column = np.unique(
            stored("protocol/Stim.I.freq(Hz)", wired.shape)[wired], return_inverse=True
        )
        check_memory(32.0 * len(values) * len(hertz) * len(patterns) * len(sense))
        frames = np.full((len(values), len(hertz), len(patterns), len(sense)), np.nan, values.dtype)
        frames[:, column, pattern, channel] = values[:, wired]
        milliseconds = np.ravel(stored("Time.Frame"))
        return Recording(
            Protocol(patterns, None if np.array_equal(sense, np.eye(m)) else sense),
            frames,
            times=(milliseconds - milliseconds[0]) / 1e3,
            frequencies=hertz,
        )


def _distinct(rows: Array) -> tuple[Array, Array]:
    """Give the distinct rows in the order in which they come, and which of them each row is."""
    _, first, index = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return rows[np.sort(first)], np.argsort(np.argsort(first))[index.ravel()]
