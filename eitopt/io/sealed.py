"""HDF5 files of our own: written whole or not at all, and sealed with a checksum."""

import hashlib
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from typing import Any

import h5py
import numpy as np

from eitopt.errors import EitError
from eitopt.io.atomic import finishing, writing
from eitopt.io.containers import stored_datasets
from eitopt.io.source import Source, blamed_on

_PIECE = 2**22  # bytes


class _Deferring(io.FileIO):
    """A file that keeps its first failure for later. HDF5 crashes if a write fails under it."""

    failure: BaseException | None = None

    def write(self, data: Any, /) -> int:
        rest = memoryview(data).cast("B")
        while rest and not self.failure:
            rest = rest[self._tried(super().write, rest) :]
        return memoryview(data).nbytes

    def truncate(self, size: int | None = None, /) -> int:
        return self._tried(super().truncate, size)

    def check(self) -> None:
        """Raise the failure, if there was one."""
        if self.failure:
            raise self.failure

    def _tried(self, action: Callable[[Any], int], argument: Any) -> int:
        try:
            return action(argument)
        except (OSError, KeyboardInterrupt) as error:
            self.failure = self.failure or error
            return 0


@contextmanager
def created(path: str | PathLike[str], overwrite: bool) -> Iterator[h5py.File]:
    """Give a new HDF5 file, which takes the `path` only if all of it is written."""
    with finishing(), writing(path, overwrite) as partial, _Deferring(partial, "w+") as raw:
        try:
            with h5py.File(raw, "w") as file:
                yield file
        finally:
            raw.check()


def seal(file: h5py.File, name: str, version: int) -> None:
    """State a file's format and its checksum, once all its datasets are written."""
    file.attrs.update(format=name, format_version=version, checksum=_checksum(file))


@contextmanager
def opened(path: str | PathLike[str], name: str, newest: int) -> Iterator[h5py.File]:
    """Open one of our files in the format `name`. Any fault in it becomes an `EitError`."""
    with blamed_on(path) as location:
        if not Source(location, large=True).head.startswith(b"\x89HDF"):
            raise EitError("this is not an eitopt result: it is no HDF5 file")
        try:
            with h5py.File(location, "r") as file:
                if file.attrs.get("format") != name:
                    raise EitError("this HDF5 file is not an eitopt result")
                if (version := int(file.attrs["format_version"])) > newest:
                    raise EitError(
                        f"it has format version {version}, and this eitopt reads up to version "
                        f"{newest}; upgrade eitopt"
                    )
                yield file
        except EitError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError) as error:
            raise EitError(f"this result is truncated or damaged ({error})") from None


def check_seal(file: h5py.File, skipped: str = "") -> None:
    """Refuse an `opened` file whose datasets lack the checksum that it states, if it states one."""
    if "checksum" in file.attrs and file.attrs["checksum"] != _checksum(file, skipped):
        raise ValueError("its checksum is wrong")


def _checksum(file: h5py.File, skipped: str = "") -> str:
    """SHA-256 of all datasets' names, shapes and values."""
    digest = hashlib.sha256()
    for name, stored in sorted(stored_datasets(file).items()):
        if name != skipped:
            digest.update(f"{name} {stored.shape}".encode())
            count = len(stored) if stored.ndim else 1
            step = max(_PIECE * count // max(stored.nbytes, 1), 1)
            for start in range(0, count, step):
                digest.update(
                    np.asarray(
                        stored[start : start + step] if stored.ndim else stored[()]
                    ).tobytes()
                )
    return digest.hexdigest()
