"""The choice of a reader for a file, or for the files of a folder."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eitopt import registry
from eitopt.arrays import Array
from eitopt.errors import EitError, warn
from eitopt.io.reader import Reader, Request
from eitopt.io.source import Source, blamed_on
from eitopt.limits import MAX_FILE_BYTES, check_bytes
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.protocols import Protocol
from eitopt.measurements.recording import Recording, joined

Frames = Sequence[Measurements] | Recording


def read_file(path: Path, request: Request) -> tuple[Reader, Frames]:
    """Read a file with the reader that knows its content."""
    source = Source(path, large=True)
    if reader := _reader_of(source, request):
        heeded = {"frame", "electrodes", "frequency", *getattr(reader, "options", ())}
        for name, value in vars(request).items():
            # A whole protocol may come from the body's model, and yields to the file's own.
            if value is not None and name not in heeded and not isinstance(value, Protocol):
                warn(f"the option {name} does not apply to this format, and is ignored")
        return reader, reader.read(source, request)
    check_bytes(source.size)
    if source.variables:
        kind = "a MATLAB file" if source.head.startswith(b"MATLAB") else "a file"
        raise EitError(f"no reader knows {kind} with {', '.join(list(source.variables)[:20])}")
    raise EitError(
        f"its content is in no format that is read ({', '.join(registry.plugins()['reader'])}). "
        "A table needs the columns source, sink, plus, minus, current and voltage, or pattern, "
        "electrode, current and voltage. Name those that have other titles with `columns`"
    )


def read_folder(folder: Path, request: Request) -> tuple[Reader, Frames]:
    """Read a folder's files in the order of their names, as frames or as one recording."""
    files, parts = _frame_files(folder, request), []
    for file in files:
        with blamed_on(file.name):
            reader, frames = read_file(file, request)
            parts.append(frames)
    whole = [each for each in parts if isinstance(each, Recording)]
    sweeps = {str(each.frequencies) for each in whole}
    if len(whole) == len(parts) and (len(sweeps) == 1 or any(e.values.shape[1] > 1 for e in whole)):
        recording = joined(whole)
        if len(recording) == len(files):
            recording = recording.replace(numbers=_numbers(files))
        return reader, recording
    listed = list[Measurements]()  # such as a file for each frequency of a sweep
    for frames in parts:
        if isinstance(frames, Recording):
            held = np.argwhere(np.isfinite(frames.values).any(axis=(2, 3)))
            frames = [frames.frame(*each) for each in held]
        listed += frames
    return reader, listed


def _frame_files(folder: Path, request: Request) -> list[Path]:
    """Give the files that a reader names, or else those with the commonest suffix that is read."""
    files = sorted((p for p in folder.glob("[!.]*") if p.is_file()), key=_numeric_order)
    known = []
    for file in files:
        try:
            reader = _reader_of(Source(file, large=True), request)
        except EitError:
            continue  # it is reported later if it is one of the frames
        if names := getattr(reader, "frame_files", None):
            return [each for each in files if re.fullmatch(names, each.name)]
        known += [file.suffix] * bool(reader)
    if not known:
        raise EitError("this folder holds no measurement file")
    suffix = max(dict.fromkeys(known), key=known.count)
    return [file for file in files if file.suffix == suffix]


def _reader_of(source: Source, request: Request) -> Reader | None:
    """Give the reader that knows the content. Those registered last are asked first."""
    readers = [factory() for factory in reversed(registry.plugins()["reader"].values())]
    if source.size > MAX_FILE_BYTES:
        readers = [each for each in readers if getattr(each, "streams", False)]
    for reader in readers:
        is_named = request.columns and "columns" in getattr(reader, "options", ())
        if (is_named and source.opening) or reader.recognizes(source):
            return reader
    return None


def _numeric_order(path: Path) -> list[str]:
    return [part.zfill(20) for part in re.split(r"(\d+)", path.name)]


def _numbers(files: list[Path]) -> Array | None:
    """Give the frames' numbers, if the names of their files differ only by a count."""
    parts = zip(*(re.split(r"(\d{1,9})", file.name) for file in files), strict=False)
    varying = [each for each in parts if len(set(each)) > 1]
    if len(varying) != 1 or not all(map(str.isdecimal, varying[0])):
        return None
    steps = np.diff(numbers := np.array(varying[0], int))
    return numbers if steps.min() == 1 else None
