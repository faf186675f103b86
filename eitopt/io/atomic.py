"""Writing that leaves the whole file or no trace."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from uuid import uuid4

from eitopt.errors import EitError


def check_writable(path: str | PathLike[str], overwrite: bool) -> Path:
    """Refuse a path that is taken, or whose folder is missing."""
    target = Path(path)
    if target.is_dir():
        raise EitError(f"{target} is a folder; name a file")
    if target.exists() and not overwrite:
        raise EitError(
            f"{target} already exists; choose another name, or overwrite it with --overwrite "
            "(in Python, overwrite=True)"
        )
    if not target.parent.is_dir():
        raise EitError(f"cannot write {target}: there is no folder {target.parent}")
    return target


@contextmanager
def writing(path: str | PathLike[str], overwrite: bool) -> Iterator[Path]:
    """A temporary path beside `path`, which takes its place if the block succeeds."""
    target = check_writable(path, overwrite).resolve()
    partial = target.with_name(f".{uuid4().hex}{target.suffix}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(check_writable(target, overwrite))
    except OSError as error:
        raise EitError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        partial.unlink(missing_ok=True)
