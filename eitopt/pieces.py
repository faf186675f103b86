"""Long arrays, which are kept in a temporary file and gone through in pieces."""

import mmap
from collections.abc import Iterator
from math import prod
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from eitopt.arrays import Array

_IN_MEMORY, _PIECE = 2**26, 2**22  # bytes


def long_array(shape: tuple[int, ...], dtype: Any) -> Array:
    """Make an empty array. A large one lies in a file, and takes memory only where it is in use."""
    size = prod(shape) * np.dtype(dtype).itemsize
    if size <= _IN_MEMORY:
        return np.empty(shape, dtype)
    with TemporaryFile() as file:
        for _ in range(0, size, _PIECE):  # so that a full disk is an error here, and no crash later
            file.write(bytes(_PIECE))
        file.flush()
        return np.ndarray(shape, dtype, mmap.mmap(file.fileno(), size))


def pieces(*arrays: Array, row_bytes: int = 0) -> Iterator[slice]:
    """Give slices along the `arrays`' first axis. After each, long arrays release their memory."""
    step = max(_PIECE // max(row_bytes, *(each[:1].nbytes for each in arrays), 1), 1)
    for start in range(0, len(arrays[0]), step):
        yield slice(start, min(start + step, len(arrays[0])))
        for each in arrays:
            release(each)


def release(array: Array) -> None:
    """Give back the memory of what was read or written of a long array. Its values stay."""
    if (file := file_of(array)) and hasattr(mmap, "MADV_DONTNEED"):
        file.madvise(mmap.MADV_DONTNEED)


def file_of(array: Any) -> mmap.mmap | None:
    """Give the mapped file under a `long_array` or a view of one, and None for any other array."""
    while type(array) is np.ndarray:
        array = array.base
    return array if isinstance(array, mmap.mmap) else None


def some_rows(array: Array, most: int) -> Array:
    """Give at most so many rows of an array, evenly spread."""
    chosen = np.unique(np.linspace(0, len(array) - 1, most).round().astype(int))
    return np.concatenate(
        [array[chosen[(part.start <= chosen) & (chosen < part.stop)]] for part in pieces(array)]
    )
