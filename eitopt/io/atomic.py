"""Writing that leaves the whole file or no trace."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from threading import current_thread, main_thread
from uuid import uuid4

from eitopt.errors import EitError


def suffix_of(path: str | PathLike[str]) -> str:
    """Give the suffix that names a file's format, in lower case. A compressed file has two."""
    suffixes = [each.lower() for each in Path(path).suffixes]
    return "".join(suffixes[-2 if suffixes[-1:] == [".gz"] else -1 :])


def check_writable(path: str | PathLike[str], overwrite: bool) -> Path:
    """Refuse a path that is taken, or whose folder is missing or takes no file."""
    target = Path(path)
    try:
        if target.is_dir():
            raise EitError(f"{target} is a folder; name a file")
        if target.exists() and not overwrite:
            raise EitError(
                f"{target} already exists; choose another name, or overwrite it with --overwrite "
                "(in Python, overwrite=True)"
            )
        if not target.parent.is_dir():
            raise EitError(f"cannot write {target}: there is no folder {target.parent}")
        with suppress(FileNotFoundError):
            target.stat()  # which refuses a name that is too long
        # Python's temporary files would try for ever in a folder that Windows protects.
        (probe := target.with_name(f".{uuid4().hex}")).touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise EitError(f"cannot write {path}: {error.strerror or error}") from None
    return target


@contextmanager
def finishing() -> Iterator[None]:
    """Let the block finish after a first Ctrl-C, and raise that then. A second ends it at once."""
    if (
        current_thread() is not main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return

    def note(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        interrupted = signal.signal(signal.SIGINT, signal.default_int_handler) is not note
    if interrupted:
        raise KeyboardInterrupt


@contextmanager
def writing(path: str | PathLike[str], overwrite: bool) -> Iterator[Path]:
    """Give a temporary path beside `path`, which takes its place if the block succeeds."""
    target = check_writable(path, overwrite).resolve()
    partial = target.with_name(f".{uuid4().hex}{suffix_of(target)}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(check_writable(target, overwrite))
    except OSError as error:
        raise EitError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        partial.unlink(missing_ok=True)
