"""Sheffield Mk 1 `.RAW`: no header, and 104 float32 a record, of which the first is a mean.

They are the pairs above each drive, each over a factor that depends on their distance.
"""

import numpy as np

from eitopt import Protocol, Recording, protocol
from eitopt.plugin import UNSIGNED, Array, Request, Source
from eitopt_plugins.readers import frames

_RECORD = np.dtype([("values", "<f4", 104)])
_FACTORS = np.array([0, 0, 849, 213, 87, 45, 28, 21, 19, 21, 28, 45, 87, 213, 849, 0], np.float32)


class Sheffield:
    """Recordings of the Sheffield Mk 1."""

    streams = True

    def recognizes(self, source: Source) -> bool:
        count = min(len(source.head) // _RECORD.itemsize, 4)
        if count < 2:
            return False
        records = np.frombuffer(source.head, _RECORD, count)
        with np.errstate(all="ignore"):
            logs = np.log(records["values"])
            # The factors leave the stored values alike, and one record is like the next.
            return bool(
                np.isfinite(logs).all()
                and 0 < logs.std() < 0.9
                and np.diff(logs, axis=0).std() < 0.5 * logs.std()
                and not source.head[:400].isascii()
            )

    def read(self, source: Source, request: Request) -> Recording:
        whole = protocol("adjacent", 16)
        assert whole.used is not None
        plan = Protocol(whole.patterns, whole.sense, used=np.triu(whole.used))
        factors = frames.signs(plan) * _FACTORS[np.abs(np.subtract.outer(range(16), range(16)))]
        place = frames.placed(plan, "electrode")

        def convert(records: Array) -> Array:
            return factors * place(records["values"])

        values = frames.read_frames(source, _RECORD.itemsize, _RECORD, convert)
        return Recording(plan, values, notes=[UNSIGNED, frames.UNSCALED], chest=True)
