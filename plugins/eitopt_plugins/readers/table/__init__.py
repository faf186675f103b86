"""The table format: from a file to rows of cells, to columns in SI, to measurements."""

from eitopt import Measurements, Recording
from eitopt.plugin import Request, Source, has_table, table_rows
from eitopt_plugins.readers.table.columns import Columns
from eitopt_plugins.readers.table.header import is_header
from eitopt_plugins.readers.table.layouts import frames_of


class Table:
    """CSV, TSV and xlsx tables, with a row for each value."""

    def recognizes(self, source: Source) -> bool:
        return has_table(source, is_header)

    def read(self, source: Source, request: Request) -> list[Measurements] | Recording:
        return frames_of(Columns(table_rows(source, is_header)), request.electrodes)
