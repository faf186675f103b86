"""A user's file, open for whoever recognizes its content."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from eitopt import limits
from eitopt.errors import EitError
from eitopt.io import containers, matlab


class Source:
    """A file. Each view of its whole content is made once, on first use, within the size limit.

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

    @cached_property
    def text(self) -> str:
        """The content as text with Unix line ends; empty if the file is binary."""
        encoding = _encoding(self.head)
        if encoding is None:
            return ""
        content = self.path.read_bytes()
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            if encoding != "utf-8-sig":
                raise EitError(f"its {encoding} text is truncated or damaged") from None
            text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        return text.replace("\r\n", "\n").replace("\r", "\n")

    @cached_property
    def variables(self) -> dict[str, Any]:
        """Those of a MATLAB, NumPy or HDF5 file, with structs as dicts; empty for any other."""
        if self.head.startswith(b"MATLAB") and not self.head.startswith(b"MATLAB 7.3"):
            return matlab.variables(self.path)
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


def _encoding(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" not in head:
        return "utf-8-sig"
    even, odd = head[::2].count(0), head[1::2].count(0)  # UTF-16 without its mark
    if min(even, odd) == 0 and max(even, odd) > 0.4 * len(head):
        return "utf-16-le" if odd else "utf-16-be"
    return None
