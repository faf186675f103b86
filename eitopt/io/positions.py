"""The positions of electrodes, from a table."""

import re
from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np

from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.geometry.voxels import length_of
from eitopt.io.rows import cell_number, records, table_rows, titled
from eitopt.io.source import Source, blamed_on

_NUMBER = re.compile(r"\D*(\d+)(?:[.,]0*)?")  # of an electrode, such as 7 or E07


def read_positions(path: str | PathLike[str]) -> Array:
    """Read the (m, d) centres of electrodes in m, from a CSV or xlsx table.

    The table has a row for each electrode, and the columns x, y and in 3D z. They are in m, unless
    a title names another unit, as "x (mm)" does. A column `electrode` numbers the rows from 1, and
    without one they are taken in their order.
    """
    with blamed_on(path) as location:
        rows = table_rows(Source(location), lambda cells: {"x", "y"} <= _columns(cells).keys())
        titles = next(rows, (0, []))[1]
        if not (columns := _columns(titles)):
            raise EitError("a table of positions needs a header with x and y, and in 3D z")
        axes = [name for name in "xyz" if name in columns]
        if len(units := {columns[name][1] or "m" for name in axes}) > 1:
            raise EitError("the columns must all have the same unit")
        positions = dict[int, list[float]]()
        for row, words in records(rows, titles, columns):
            number = _NUMBER.fullmatch(words.get("electrode", str(len(positions) + 1)))
            if number is None or int(number[1]) in positions:
                raise EitError(f"row {row}: each electrode needs a number of its own")
            positions[int(number[1])] = values = [cell_number(words[name]) for name in axes]
            for name, value in zip(axes, values, strict=True):
                if not isinstance(value, float) or not np.isfinite(value):
                    raise EitError(f"row {row}: the {name} {words[name][:40]!r} is not a number")
        numbers = range(1, max(len(positions), 1) + 1)
        for absent in sorted(set(numbers) - positions.keys())[:1]:
            raise EitError(f"the table has no electrode {absent}; they are numbered from 1")
        return length_of(units.pop()) * np.array([positions[each] for each in numbers])


def _columns(cells: Sequence[Any]) -> dict[str, tuple[int, str]]:
    return titled(cells, ("electrode", "x", "y", "z"))
