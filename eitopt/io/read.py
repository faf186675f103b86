"""A measurement file or folder, whose format is told from its content."""

import re
import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from eitopt import registry
from eitopt.arrays import whole
from eitopt.errors import EitError, EitWarning, warn
from eitopt.io.frames import average
from eitopt.io.reader import Reader, Request
from eitopt.io.source import Source, blamed_on
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.protocols import Protocol


def read_measurements(
    path: str | PathLike[str],
    *,
    frame: int | None = None,
    electrodes: int | None = None,
    frequency: int | None = None,
    protocol: str | Protocol | None = None,
    order: str | None = None,
    current: float | None = None,
) -> Measurements:
    """Read a table, Sciospec frames, or a KIT4, KTC2023, ACT3 or ACT5 file, in SI units.

    Args:
        path: A file, or a folder of frames.
        frame: Which frame, from 0. By default all are averaged, and their scatter is the noise.
        electrodes: How many the body has. By default the highest number in the file.
        frequency: Which of a frame's frequencies, from 0. By default the first.
        protocol: For a bare list of voltages: the protocol, or its name.
        order: For a bare list: whether each pattern's channels begin at "electrode" 1 or at the
            "drive".
        current: For a bare list with a protocol's name: the drive in A.
    """
    for name, index in ("frame", frame), ("frequency", frequency), ("electrodes", electrodes):
        if index is not None:
            whole(index, name, least=0)
    request = Request(
        frame=frame,
        electrodes=electrodes,
        frequency=frequency,
        protocol=protocol,
        order=order,
        current=current,
    )
    with blamed_on(path) as location:
        with warnings.catch_warnings(record=True) as caught:  # each once, and not once a frame
            warnings.simplefilter("always", EitWarning)
            frames = (_read_folder if location.is_dir() else _read_file)(location, request)
        for message in dict.fromkeys(str(each.message) for each in caught):
            warn(f"{location.name}: {message}")
        if frame is not None and frame >= len(frames):
            held = f"{len(frames)} frames" if len(frames) > 1 else "one frame"
            raise EitError(f"it has {held}, and number {frame + 1} was asked for")
        data = average(frames) if frame is None else frames[frame]
        if electrodes not in (None, data.electrodes):
            raise EitError(f"it has {data.electrodes} electrodes, and the body {electrodes}")
        return data


def _reader_of(source: Source) -> Reader | None:
    """The reader that knows the content. Those registered last are asked first."""
    readers = (factory() for factory in reversed(registry.plugins()["reader"].values()))
    return next((reader for reader in readers if reader.recognizes(source)), None)


def _read_file(path: Path, request: Request) -> Sequence[Measurements]:
    source = Source(path)
    if reader := _reader_of(source):
        heeded = {"frame", "electrodes", *getattr(reader, "options", ())}
        for name, value in vars(request).items():
            if value is not None and name not in heeded:
                warn(f"the option {name} does not apply to this format, and is ignored")
        return reader.read(source, request)
    if source.variables:
        raise EitError(f"no reader knows a MATLAB file with {', '.join(source.variables)}")
    if re.search(rb"(?i)dr(ae|a|\xe4|\xc3\xa4)ger", source.head[:4096]):
        raise EitError("Dräger's .eit format is not read; export the voltages as a table")
    raise EitError(
        f"its content is in no format that is read ({', '.join(registry.plugins()['reader'])}). "
        "A table needs the columns source, sink, plus, minus, current and voltage, or pattern, "
        "electrode, current and voltage"
        + ". Of .eit files, Sciospec's are read and Dräger's are not"
        * (path.suffix == ".eit")
    )


def _read_folder(folder: Path, request: Request) -> Sequence[Measurements]:
    """The frames of the files with the commonest suffix among those that a reader knows."""

    def numeric_order(path: Path) -> list[str]:
        return [part.zfill(20) for part in re.split(r"(\d+)", path.name)]

    files = sorted((p for p in folder.glob("[!.]*") if p.is_file()), key=numeric_order)
    known = []
    for file in files:
        try:
            known += [file.suffix] * bool(_reader_of(Source(file)))
        except EitError:
            continue  # it is reported below if it is one of the frames
    if not known:
        raise EitError("this folder holds no measurement file")
    suffix, frames = max(known, key=known.count), list[Measurements]()
    for file in files:
        if file.suffix == suffix:
            with blamed_on(file.name):
                frames += _read_file(file, request)
    return frames
