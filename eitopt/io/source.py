"""A user's file, open for whoever recognizes its content."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from io import StringIO
from os import PathLike
from pathlib import Path
from typing import Any

import charset_normalizer

from eitopt import limits
from eitopt.errors import EitError
from eitopt.io import containers

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_NOT_ASCII = bytes(range(128, 256))


class Source:
    """A file that is being read. Each view of its content is made once, within the size limit.

    Attributes:
        path: Where it is.
        size: In bytes.
        head: Its first 64 KiB.
    """

    def __init__(self, path: Path, large: bool = False) -> None:
        if not path.is_file():
            raise EitError("is not a file" if path.exists() else "there is no such file")
        self.path, self.size = path, path.stat().st_size
        if not large:
            limits.check_bytes(self.size)
        with path.open("rb") as file:
            self.head = file.read(2**16)
        if not self.head.strip():
            raise EitError("the file is empty")

    def lines(self) -> Iterator[str]:
        """Give the lines of text one by one, with Unix line ends; none if the file is binary."""
        if encoding := self._encoding:
            with self.path.open(encoding=encoding, errors="replace") as file:
                yield from (line.lstrip("\ufeff") for line in file)

    @cached_property
    def opening(self) -> str:
        """The text of the `head`, by which a reader can know a file without reading all of it."""
        text = self.head.decode(self._encoding, "replace") if self._encoding else ""
        return StringIO(text.lstrip("\ufeff"), newline=None).read()

    @cached_property
    def text(self) -> str:
        """The content as text with Unix line ends; empty if the file is binary."""
        return "".join(self.lines())

    @cached_property
    def _encoding(self) -> str | None:
        whole = self.head.rstrip(_NOT_ASCII)  # the head may end within a character
        found = charset_normalizer.from_bytes(
            whole, threshold=1, cp_isolation=_ENCODINGS, preemptive_behaviour=False
        ).best()
        return found.encoding if found else None

    @cached_property
    def variables(self) -> dict[str, Any]:
        """The variables of a MATLAB, NumPy or HDF5 file, with structs as dicts; or else none."""
        return containers.variables(self.path, self.head)


@contextmanager
def blamed_on(path: str | PathLike[str]) -> Iterator[Path]:
    """Put the file's name before every error that arises in reading it."""
    if not isinstance(path, str | PathLike):
        raise EitError(f"a file is named by a path, not by {type(path).__name__}")
    try:
        yield Path(path)
    except OSError as error:
        raise EitError(f"{path}: {error.strerror or error}") from None
    except EitError as error:
        raise EitError(f"{path}: {error}") from None
