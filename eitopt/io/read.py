"""A measurement file or folder, whose format is told from its content."""

import re
from collections.abc import Sequence
from enum import Enum, auto
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from eitopt import registry
from eitopt.arrays import positive, whole
from eitopt.errors import EitError, collected, warn
from eitopt.io.reader import Reader, Request
from eitopt.io.source import Source, blamed_on
from eitopt.limits import MAX_FILE_BYTES, check_bytes
from eitopt.measurements.frames import average
from eitopt.measurements.measurements import MISLEADING, Measurements, real_part_note
from eitopt.measurements.protocols import Protocol
from eitopt.measurements.recording import Recording, joined, recording_of


class _Keep(Enum):
    """How much of a file is wanted."""

    ALL = auto()
    ONE_FREQUENCY = auto()  # complex, if the file states that frequency
    REAL_PART = auto()  # at one frequency


def read_measurements(
    path: str | PathLike[str],
    *,
    frame: int | None = None,
    electrodes: int | None = None,
    frequency: int | None = None,
    protocol: str | Protocol | None = None,
    order: str | None = None,
    current: float | None = None,
    variable: str | None = None,
) -> Measurements:
    """Read a table, an array or a device's file, in SI units.

    It gives one real frame. `read_recording` keeps all frames and frequencies, and complex values.

    Args:
        path: A file, or a folder of frames.
        frame: Which frame, from 0. By default all are averaged, and their scatter is the noise.
        electrodes: How many the body has. By default the highest number in the file.
        frequency: Which of a frame's frequencies, from 0. By default the first.
        protocol: For a bare list of voltages: the protocol, or its name.
        order: For a bare list: whether each pattern's channels begin at "electrode" 1 or at the
            "drive".
        current: For a bare list with a protocol's name: the drive in A.
        variable: The name of the array, in a MATLAB or NumPy file with several.
    """
    return read_frame(
        path,
        real=True,
        frame=frame,
        electrodes=electrodes,
        frequency=frequency,
        protocol=protocol,
        order=order,
        current=current,
        variable=variable,
    )


def read_frame(path: str | PathLike[str], *, real: bool, **options: Any) -> Measurements:
    """`read_measurements`; but unless `real`, values of a stated frequency stay complex."""
    request = _request(**options)
    with blamed_on(path) as location:
        frames = _frames(location, request, _Keep.REAL_PART if real else _Keep.ONE_FREQUENCY)
        assert not isinstance(frames, Recording)
        mean = average(frames)
    return mean if np.iscomplexobj(mean.measured) else mean.replace(frequency=None)


def read_recording(
    path: str | PathLike[str],
    *,
    frame_rate: float | None = None,
    frame: int | None = None,
    electrodes: int | None = None,
    frequency: int | None = None,
    protocol: str | Protocol | None = None,
    order: str | None = None,
    current: float | None = None,
    variable: str | None = None,
) -> Recording:
    """Read a file or a folder whole: every frame and frequency, and complex values as they are.

    Args:
        path: A file, or a folder of frames.
        frame_rate: In frames a second. It gives the `times`, whatever the file says.
        frame: Only this frame, from 0.
        electrodes: As in `read_measurements`.
        frequency: Only the frequency with this index, from 0 for the lowest.
        protocol: As in `read_measurements`.
        order: As in `read_measurements`.
        current: As in `read_measurements`.
        variable: As in `read_measurements`.
    """
    request = _request(
        frame=frame,
        electrodes=electrodes,
        frequency=frequency,
        protocol=protocol,
        order=order,
        current=current,
        variable=variable,
    )
    with blamed_on(path) as location:
        frames = _frames(location, request, _Keep.ALL)
        recording = frames if isinstance(frames, Recording) else recording_of(frames)
    if frame_rate is None:
        return recording
    return recording.replace(
        times=np.arange(len(recording.values)) / positive(frame_rate, "frame_rate")
    )


def _request(**options: Any) -> Request:
    for name in "frame", "frequency", "electrodes":
        if options[name] is not None:
            whole(options[name], name, least=0)
    return Request(**options)


def _frames(location: Path, request: Request, keep: _Keep) -> list[Measurements] | Recording:
    """Those that are asked for. Those of one frequency are a list."""
    with collected() as messages:  # each once, and not once a frame
        reader, frames = (_read_folder if location.is_dir() else _read_file)(location, request)
        if not isinstance(frames, Recording):
            frames = _one_frame(_chosen(reader, frames, request, keep), request)
        elif keep is not _Keep.ALL:
            sweep = [frames.frame(request.frame, each) for each in range(frames.values.shape[1])]
            frames = _chosen(reader, sweep, request, keep)
        else:
            frames = _part(frames, request)
    for message in messages:
        warn(f"{location.name}: {message}")
    count = (frames if isinstance(frames, Recording) else frames[0]).electrodes
    if request.electrodes not in (None, count):
        raise EitError(f"it has {count} electrodes, and the body {request.electrodes}")
    return frames


def _part(recording: Recording, request: Request) -> Recording:
    """With only the frame and the frequency that are asked for, if any."""
    if request.frame is None and request.frequency is None:
        return recording
    recording.frame(request.frame or 0, request.frequency or 0)  # refuses what it lacks
    if request.frame is not None:
        recording = recording[request.frame : request.frame + 1]
    if request.frequency is None:
        return recording
    held = {name: vars(recording)[name] for name in ("values", "noise", "frequencies")}
    axes = {name: min(each.ndim - 1, 1) for name, each in held.items() if each is not None}
    return recording.replace(**{n: held[n].take([request.frequency], at) for n, at in axes.items()})


def _one_frame(frames: list[Measurements], request: Request) -> list[Measurements]:
    """The frame that is asked for, at each frequency; or all."""
    if request.frame is None:
        return frames
    sweeps = _by_frequency(frames)
    if request.frame >= (count := min(map(len, sweeps))):
        held = f"{count} frames" if count > 1 else "one frame"
        raise EitError(f"it has {held}, and number {request.frame + 1} was asked for")
    return [each[request.frame] for each in sweeps]


def _by_frequency(frames: Sequence[Measurements]) -> list[list[Measurements]]:
    """The frames of each frequency, from the lowest."""
    hertz = np.nan_to_num([each.frequency or 0 for each in frames])
    return [list(compress(frames, hertz == each)) for each in np.unique(hertz)]


def _chosen(
    reader: Reader, frames: Sequence[Measurements], request: Request, keep: _Keep
) -> list[Measurements]:
    """One file's frames at the frequency that is asked for, and their real part if that is."""
    sweeps, index, notes = _by_frequency(frames), request.frequency, []
    if len(sweeps) > 1 and (keep is not _Keep.ALL or index is not None):
        hertz = sweeps[min(index or 0, len(sweeps) - 1)][0].frequency or 0
        notes.append(f"frequency {(index or 0) + 1} of {len(sweeps)}, {hertz:g} Hz")
        if index is None and keep is _Keep.ONE_FREQUENCY:
            warn(f"of its {len(sweeps)} frequencies, the lowest is read; see --frequency")
        elif index is None and not getattr(reader, "always_complex", False):
            warn(f"of its {len(sweeps)} frequencies, the lowest is read; read_recording keeps all")
    if index is not None and "frequency" not in getattr(reader, "options", ()):
        if not (frames[0].frequency or 0) > 0:
            warn("the option frequency does not apply to this format, and is ignored")
        elif index >= len(sweeps):
            raise EitError(
                f"it has {len(sweeps)} frequencies, and number {index + 1} was asked for"
            )
    frames = sweeps[index or 0] if notes else frames
    stated = (frames[0].frequency or 0) > 0
    real = keep is _Keep.REAL_PART or (keep is _Keep.ONE_FREQUENCY and not stated)
    if real and np.iscomplexobj(frames[0].measured):
        name = "voltages" if frames[0].drive == "current" else "currents"
        notes.insert(0, real_part_note(name, frames[0].measured))
        if MISLEADING in notes[0] or not getattr(reader, "always_complex", False):
            warn(notes[0])
        frames = [each.replace(measured=each.measured.real) for each in frames]
    return [each.replace(notes=(*notes, *each.notes)) if notes else each for each in frames]


def _reader_of(source: Source) -> Reader | None:
    """The reader that knows the content. Those registered last are asked first."""
    readers = [factory() for factory in reversed(registry.plugins()["reader"].values())]
    if source.size > MAX_FILE_BYTES:
        readers = [each for each in readers if getattr(each, "streams", False)]
    return next((reader for reader in readers if reader.recognizes(source)), None)


def _read_file(path: Path, request: Request) -> tuple[Reader, Sequence[Measurements] | Recording]:
    source = Source(path, large=True)
    if reader := _reader_of(source):
        heeded = {"frame", "electrodes", "frequency", *getattr(reader, "options", ())}
        for name, value in vars(request).items():
            if value is not None and name not in heeded:
                warn(f"the option {name} does not apply to this format, and is ignored")
        return reader, reader.read(source, request)
    check_bytes(source.size)
    if source.variables:
        kind = "a MATLAB file" if source.head.startswith(b"MATLAB") else "a file"
        raise EitError(f"no reader knows {kind} with {', '.join(list(source.variables)[:20])}")
    raise EitError(
        f"its content is in no format that is read ({', '.join(registry.plugins()['reader'])}). "
        "A table needs the columns source, sink, plus, minus, current and voltage, or pattern, "
        "electrode, current and voltage"
    )


def _read_folder(
    folder: Path, request: Request
) -> tuple[Reader, Sequence[Measurements] | Recording]:
    """Read the files with the commonest suffix among those that a reader knows."""

    def numeric_order(path: Path) -> list[str]:
        return [part.zfill(20) for part in re.split(r"(\d+)", path.name)]

    files = sorted((p for p in folder.glob("[!.]*") if p.is_file()), key=numeric_order)
    known = []
    for file in files:
        try:
            known += [file.suffix] * bool(_reader_of(Source(file, large=True)))
        except EitError:
            continue  # it is reported below if it is one of the frames
    if not known:
        raise EitError("this folder holds no measurement file")
    suffix, parts = max(known, key=known.count), []
    for file in files:
        if file.suffix == suffix:
            with blamed_on(file.name):
                reader, own = _read_file(file, request)
                parts.append(own)
    whole = [each for each in parts if isinstance(each, Recording)]
    if len(whole) == len(parts) and len({str(each.frequencies) for each in whole}) == 1:
        return reader, joined(whole)
    frames = list[Measurements]()
    for own in parts:
        if isinstance(own, Recording):
            own = [own.frame(*each) for each in np.ndindex(own.values.shape[:2])]
        frames += own
    return reader, frames
