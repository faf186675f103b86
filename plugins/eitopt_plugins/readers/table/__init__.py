"""The table format: from a file to rows of cells, to columns in SI, to measurements."""

from functools import partial
from itertools import chain

import numpy as np

from eitopt import EitError, Measurements, Recording
from eitopt.plugin import Array, Request, Source, has_table, table_rows, warn
from eitopt_plugins.readers.lists import listed_frames
from eitopt_plugins.readers.table.columns import Columns
from eitopt_plugins.readers.table.header import has_titles, is_header, renamed
from eitopt_plugins.readers.table.layouts import frames_of


class Table:
    """Text tables and workbooks, with a row for each value."""

    options = "protocol", "order", "current", "columns"

    def recognizes(self, source: Source) -> bool:
        return has_table(source, is_header)

    def read(self, source: Source, request: Request) -> list[Measurements] | Recording:
        names = request.columns or {}
        renamed([], names)  # which refuses a name that is not ours
        rows = table_rows(source, partial(has_titles, names=names) if names else is_header)
        if (first := next(rows, None)) is None and names:
            raise EitError(f"it has no header with the titles {', '.join(names.values())}")
        if first is None and request.protocol is not None:
            return listed_frames(_numbers(source), request)
        for name in "protocol", "order", "current":
            if isinstance(getattr(request, name), str | int | float):
                warn(f"the option {name} does not apply to this format, and is ignored")
        columns = Columns(chain([first] if first else [], rows), names)
        return frames_of(columns, request.electrodes)


def _numbers(source: Source) -> Array:
    """Read the rows of numbers in a workbook without a header, skipping any word before each."""
    rows = table_rows(source, lambda cells: any(isinstance(each, float | int) for each in cells))
    found = [[each for each in cells if isinstance(each, float | int)] for _, cells in rows]
    if len({len(each) for each in found} - {0}) != 1:
        raise EitError("its rows hold no numbers, or not as many each: is a cell empty, or text?")
    return np.array([each for each in found if each], dtype=float)
