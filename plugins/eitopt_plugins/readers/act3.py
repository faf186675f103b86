"""The ACT3 device: 31 trigonometric patterns on 32 electrodes, in mA and mV.

A text file holds the amplitude and then 992 voltages. The MATLAB file holds two recordings, of
saline and of a phantom, and no amplitude.
"""

import re

import numpy as np

from eitopt import EitError, Measurements, protocol
from eitopt.plugin import Array, Request, Source, warn
from eitopt_plugins.readers.arrays import numbers, variable

_ELECTRODES, _VALUES = 32, 992
_AMPLITUDE = 0.2  # mA, as in the text files of the same recordings


class Act3:
    """Text and MATLAB files of the ACT3 device."""

    def recognizes(self, source: Source) -> bool:
        words = source.opening.split(maxsplit=_VALUES + 1)
        is_list = len(words) == _VALUES + 1 and re.fullmatch(r"[-+.,\deE]+", "".join(words))
        return bool((is_list and words[0].count(",") < 2) or _recordings(source))

    def read(self, source: Source, request: Request) -> list[Measurements]:
        if source.text:
            lines = enumerate(source.text.split("\n"), start=1)
            values = np.concatenate([numbers(line, number) for number, line in lines])
            if len(values) != _VALUES + 1 or not values[0] > 0:
                raise EitError(f"an ACT3 file has a positive amplitude, then {_VALUES} voltages")
            return [_frame(values[0], values[1:])]
        names = _recordings(source)
        if request.frame is None and len(names) > 1:  # different bodies, not to be averaged
            warn(f"of the recordings {', '.join(names)}, the last is read; choose a frame")
            names = names[-1:]
        return [_frame(_AMPLITUDE, variable(source.variables, name, _VALUES)) for name in names]


def _recordings(source: Source) -> list[str]:
    names = [name for name in source.variables if re.match(r"ACT\d{4}", name)]
    return sorted(names, key=lambda name: "homog" not in name)


def _frame(amplitude: float, voltages: Array) -> Measurements:
    currents = protocol("trigonometric", _ELECTRODES, amplitude=1e-3 * amplitude).patterns
    return Measurements(currents, 1e-3 * voltages.reshape(currents.shape), frequency=np.nan)
