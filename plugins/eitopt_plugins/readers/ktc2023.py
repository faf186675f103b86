"""The Kuopio Tomography Challenge: `Inj` in mA, `Mpat`, and `Uel` in V; or `Injref`, `Uelref`."""

from eitopt import Measurements
from eitopt.plugin import Request, Source
from eitopt_plugins.readers.arrays import variable


class Ktc2023:
    """MATLAB files of the Kuopio Tomography Challenge 2023."""

    def recognizes(self, source: Source) -> bool:
        return "Mpat" in source.variables

    def read(self, source: Source, request: Request) -> list[Measurements]:
        def named(stem: str) -> str:
            return stem if stem in source.variables else f"{stem}ref"

        currents = variable(source.variables, named("Inj"), None, None).T
        sense = variable(source.variables, "Mpat", currents.shape[1], None).T
        voltages = variable(source.variables, named("Uel"), len(currents) * len(sense))
        return [Measurements(1e-3 * currents, voltages.reshape(len(currents), -1), sense=sense)]
