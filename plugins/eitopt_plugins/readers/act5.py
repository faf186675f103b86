"""The ACT5 device: `current_patterns` in A, and `frame_voltage` in V with the frames last."""

import numpy as np

from eitopt import Measurements
from eitopt.plugin import Request, Source
from eitopt_plugins.readers.arrays import variable


class Act5:
    """MATLAB files of the ACT5 device."""

    def recognizes(self, source: Source) -> bool:
        return "frame_voltage" in source.variables

    def read(self, source: Source, request: Request) -> list[Measurements]:
        currents = variable(source.variables, "current_patterns", None, None)
        frames = variable(source.variables, "frame_voltage", *currents.shape, None)
        return [Measurements(currents.T, frame, frequency=np.nan) for frame in frames.T]
