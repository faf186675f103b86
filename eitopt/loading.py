"""What was saved, of either kind."""

from os import PathLike
from typing import Any

from eitopt.optimize.result import load_result


def load(path: str | PathLike[str]) -> Any:
    """Read a `Result` or a `Series` that `save` wrote, in this release or an earlier one."""
    from eitopt.io.series import is_series, read_series

    if is_series(path):
        from eitopt.recordings.series import Series

        return read_series(path, Series)
    return load_result(path)
