"""The Kuopio KIT4 archive: `CurrentPattern` in mA, `MeasPattern`, and `Uel` in V."""

from eitopt import Measurements
from eitopt.plugin import Request, Source
from eitopt_plugins.readers.arrays import variable


class Kit4:
    """MATLAB files of the open 2D EIT data archive (KIT4)."""

    def recognizes(self, source: Source) -> bool:
        return "CurrentPattern" in source.variables

    def read(self, source: Source, request: Request) -> list[Measurements]:
        currents = variable(source.variables, "CurrentPattern", None, None).T
        sense = variable(source.variables, "MeasPattern", currents.shape[1], None).T
        voltages = variable(source.variables, "Uel", len(sense), len(currents)).T
        return [Measurements(1e-3 * currents, voltages, sense=sense)]
