"""PARDISO from Intel's MKL, which the extra `fast` installs: for real and complex systems."""

import ctypes
import sys
import weakref
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from eitopt.arrays import Array, Matrix
from eitopt.forward.libraries import Library

_DEFINITE, _COMPLEX_SYMMETRIC = 2, 6  # its matrix types
_ANALYSE, _FACTORIZE, _SOLVE, _RELEASE = 11, 22, 33, -1  # its phases
_NO_MEMORY = -2
_SEQUENTIAL = 1  # so that it brings no second OpenMP into the process


class Pardiso(Library):
    """The factorization by PARDISO. It reads our CSC lower triangle as a CSR upper one."""

    name = "PARDISO"

    def __init__(self, lower: Matrix, ordered: bool) -> None:
        super().__init__(lower, ordered)
        n = lower.shape[0]
        columns = np.repeat(np.arange(n), np.diff(lower.indptr))
        self._kept: Any = lower.indices >= columns
        if np.count_nonzero(lower.indices == columns) < n:
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        starts = np.searchsorted(columns[self._kept], np.arange(n + 1))
        self._pattern = [
            each.astype(np.int64) for each in (starts, lower.indices[self._kept], np.arange(n))
        ]
        self._kept = slice(None) if self._kept.all() else self._kept
        options = np.zeros(64, np.int64)
        # Ours and not its defaults; METIS; the order given; the least pivot 1e-30; counting from 0.
        options[[0, 1, 4, 9, 34]] = 1, 2, ordered, 30, 1
        kind = _COMPLEX_SYMMETRIC if np.iscomplexobj(lower) else _DEFINITE
        self._state = np.zeros(64, np.int64), kind, options, *self._pattern
        weakref.finalize(self, _call, self._state, _RELEASE, np.empty(0), np.empty((n, 0)))
        self._entries = np.asarray(lower.data[self._kept], self._dtype)
        _call(self._state, _ANALYSE, self._entries, np.empty((n, 0)))

    @classmethod
    def takes(cls, is_complex: bool) -> bool:
        return _mkl() is not None

    def factorize(self, lower: Matrix, checked: bool) -> None:
        self._entries = np.asarray(lower.data[self._kept], self._dtype)
        _call(self._state, _FACTORIZE, self._entries, np.empty((lower.shape[0], 0)))

    def _solved(self, right: Array) -> Array:
        return _call(self._state, _SOLVE, self._entries, np.asfortranarray(right))


def _call(state: tuple[Any, ...], phase: int, entries: Array, right: Array) -> Array:
    handle, kind, options, starts, indices, order = state
    solved, error = np.empty_like(right, order="F"), np.zeros(1, np.int64)
    one, size, count = 1, len(order), max(right.shape[1], 1)
    arguments = [
        np.array([each], np.int64) if isinstance(each, int) else each
        for each in (
            *(handle, one, one, kind, phase, size, entries, starts, indices),
            *(order, count, options, 0, right, solved, error),
        )
    ]
    _mkl().pardiso_64(*(ctypes.c_void_p(each.ctypes.data) for each in arguments))
    if error[0] == _NO_MEMORY:
        raise MemoryError("PARDISO has too little memory for the factor")
    if error[0]:
        raise np.linalg.LinAlgError(f"PARDISO failed with the code {error[0]}")
    return solved


@cache
def _mkl() -> Any:
    """Load MKL's runtime library from conda or from Intel's wheel, or give None."""
    paths = [
        *Path(sys.prefix).glob("lib/libmkl_rt.so.*"),
        *Path(sys.prefix).glob("Library/bin/mkl_rt*.dll"),
    ]
    with suppress(metadata.PackageNotFoundError):
        paths += [
            Path(each.locate()) for each in metadata.files("mkl") or () if "mkl_rt" in each.name
        ]
    for path in paths:
        with suppress(OSError):
            library = ctypes.CDLL(str(path))
            library.MKL_Set_Threading_Layer(_SEQUENTIAL)
            return library
    return None
