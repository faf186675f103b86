"""The arrays in MATLAB, NumPy and HDF5 files."""

import zipfile
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np

from eitopt import limits
from eitopt.errors import EitError
from eitopt.io import matlab, matlab_hdf5


def variables(path: Path, head: bytes) -> dict[str, Any]:
    """Read a MATLAB, NumPy or HDF5 file's variables by name. Any other file has none."""
    try:
        if head.startswith(b"\x93NUMPY"):
            with path.open("rb") as file:
                return {path.stem: _array(file)}
        if is_npz(head):
            with zipfile.ZipFile(path) as archive:
                limits.check_bytes(sum(member.file_size for member in archive.infolist()))
                return {n.removesuffix(".npy"): _array(archive.open(n)) for n in archive.namelist()}
        if head.startswith((b"\x89HDF", b"MATLAB 7.3")):
            import h5py

            with h5py.File(path, "r") as stored:
                if head.startswith(b"\x89HDF"):
                    return datasets(stored)
                stored_datasets(stored)
                return matlab_hdf5.variables(stored)
        if matlab.is_matlab(head):
            return matlab.variables(path)
    except EitError:
        raise
    except Exception as error:
        raise EitError(f"this file is truncated or damaged ({error})") from None
    return {}


def is_npz(head: bytes) -> bool:
    """Tell whether a file is a zip archive whose first member is an array."""
    end = 30 + int.from_bytes(head[26:28], "little")
    return head.startswith(b"PK\x03\x04") and head[:end].endswith(b".npy")


def stored_datasets(file: Any) -> dict[str, Any]:
    """List the datasets of an open HDF5 file by their paths. They must lie in that file itself."""
    found: dict[str, Any] = {}
    file.visititems(lambda name, item: found.update({str(name): item}))
    found = {name: item for name, item in found.items() if hasattr(item, "is_virtual")}
    if any(item.external or item.is_virtual for item in found.values()):
        raise EitError("it refers to other files, which are not read")
    return found


def datasets(file: Any, skipped: str = "") -> dict[str, Any]:
    """Read the values of an open HDF5 file's datasets, by their paths."""
    found = {name: item for name, item in stored_datasets(file).items() if name != skipped}
    limits.check_bytes(sum(item.nbytes for item in found.values()))
    return {name: item[()] for name, item in found.items()}


def _array(file: IO[bytes]) -> Any:
    """Read one array, after checking its size. Objects, which would be pickles, are refused."""
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise EitError("it holds Python objects, which are never loaded; save plain arrays")
    limits.check_bytes(prod(shape) * dtype.itemsize)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)
