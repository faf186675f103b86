"""MATLAB files of version 7.3, which are HDF5 files with each array's axes reversed."""

from typing import Any

import numpy as np
from scipy import sparse

from eitopt import limits


def variables(file: Any) -> dict[str, Any]:
    """Give an open file's variables in the forms that those of the older versions have."""
    total = 0

    def value(item: Any) -> Any:
        nonlocal total
        limits.check_bytes(total := total + 1024 + getattr(item, "nbytes", 0))
        if "MATLAB_sparse" in item.attrs:
            parts: Any = (
                np.ravel(value(item[n])) if n in item else [] for n in ("data", "ir", "jc")
            )
            shape = item.attrs["MATLAB_sparse"], item["jc"].size - 1
            (matrix := sparse.csc_array(tuple(parts), shape)).check_format()
            return matrix
        if hasattr(item, "keys"):
            return struct(item)
        if item.attrs.get("MATLAB_empty"):
            return np.zeros(0)
        array = np.squeeze(item[()]).T
        if array.dtype.kind == "O":
            return [value(file[reference]) for reference in array.flat]
        if item.attrs.get("MATLAB_class") == b"char":
            return "".join(map(chr, array.flat))
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def struct(group: Any) -> Any:
        # Links, which may lead to other files, have a path.
        names = [
            n for n in group if n[0] != "#" and not hasattr(group.get(n, getlink=True), "path")
        ]
        fields = {name: value(group[name]) for name in names}
        # An array of structs holds each field as a list of references, which has no class.
        if fields and all(
            isinstance(each, list) and "MATLAB_class" not in group[name].attrs
            for name, each in fields.items()
        ):
            members = zip(*fields.values(), strict=True)
            return [dict(zip(fields, each, strict=True)) for each in members]
        return fields

    return dict(struct(file))
