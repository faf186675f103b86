"""A measurement file or folder, whose format is told from its content."""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from eitopt.arrays import whole
from eitopt.errors import EitError, collected, warn
from eitopt.io.dispatch import read_file, read_folder
from eitopt.io.reader import Reader, Request
from eitopt.io.source import blamed_on
from eitopt.measurements.frames import average, mean_frame, mean_values
from eitopt.measurements.measurements import MISLEADING, Measurements, real_part_note
from eitopt.measurements.protocols import Protocol
from eitopt.measurements.recording import Recording, recording_of

_DATES = 1e8  # s: a later time counts from 1970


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
    columns: Mapping[str, str] | None = None,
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
        variable: The name of the array, in a MATLAB or NumPy file with several. A struct's field
            is named as in "vh.meas".
        columns: For a table with other titles: its title for each of our columns, as in
            `{"source": "I+", "voltage (mV)": "Reading"}`.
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
        columns=columns,
    )


def read_frame(path: str | PathLike[str], *, real: bool, **options: Any) -> Measurements:
    """Read as `read_measurements` does, but keep complex values of a stated frequency.

    With `real`, only their real part is kept.
    """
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
    columns: Mapping[str, str] | None = None,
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
        columns: As in `read_measurements`.
    """
    request = _request(
        frame=frame,
        electrodes=electrodes,
        frequency=frequency,
        protocol=protocol,
        order=order,
        current=current,
        variable=variable,
        columns=columns,
    )
    with blamed_on(path) as location:
        frames = _frames(location, request, _Keep.ALL)
        recording = frames if isinstance(frames, Recording) else recording_of(frames)
    return recording if frame_rate is None else recording.at_rate(frame_rate)


def _request(**options: Any) -> Request:
    for name in "frame", "frequency", "electrodes":
        if options[name] is not None:
            whole(options[name], name, least=0)
    names = options.get("columns") or {}
    if not isinstance(names, Mapping) or not all(isinstance(each, str) for each in names.values()):
        raise EitError('columns must give a title for each name, as in {"source": "I+"}')
    return Request(**options)


def _frames(location: Path, request: Request, keep: _Keep) -> list[Measurements] | Recording:
    """Read the frames that are asked for. Those of a single frequency come as a list."""
    with collected() as messages:  # each once, and not once a frame
        reader, frames = (read_folder if location.is_dir() else read_file)(location, request)
        if not isinstance(frames, Recording) and np.ptp(
            np.nan_to_num([each.frequency or 0 for each in frames])
        ):
            frames = recording_of(frames)
        if not isinstance(frames, Recording):
            frames = _as_asked(reader, _one_frame(frames, request), 1, request, keep)
        elif keep is _Keep.ALL:
            frames = _part(_from_zero(frames), request)
        else:
            frames = _one_of_a_recording(reader, frames, request, keep)
    for message in messages:
        warn(f"{location.name}: {message}")
    count = (frames if isinstance(frames, Recording) else frames[0]).electrodes
    if request.electrodes not in (None, count):
        raise EitError(f"it has {count} electrodes, and the body {request.electrodes}")
    return frames


def _part(recording: Recording, request: Request) -> Recording:
    """Keep only the frame and the frequency that are asked for, if any are."""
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


def _from_zero(recording: Recording) -> Recording:
    """Count times that are dates from the first frame."""
    if recording.times is None or recording.times[0] < _DATES:
        return recording
    return recording.replace(times=np.round(recording.times - recording.times[0], 6))


def _one_frame(frames: Sequence[Measurements], request: Request) -> list[Measurements]:
    """Give the frame that is asked for, or else all."""
    if request.frame is None:
        return list(frames)
    if request.frame >= len(frames):
        held = f"{len(frames)} frames" if len(frames) > 1 else "one frame"
        raise EitError(f"it has {held}, and number {request.frame + 1} was asked for")
    return [frames[request.frame]]


def _one_of_a_recording(
    reader: Reader, recording: Recording, request: Request, keep: _Keep
) -> list[Measurements]:
    """Give the frame that is asked for, or else the mean, at one frequency."""
    count, index, hertz = recording.values.shape[1], request.frequency or 0, recording.frequencies
    if index >= count and hertz is not None:
        raise EitError(f"it has {count} frequencies, and number {index + 1} was asked for")
    column = min(index, count - 1) if hertz is None else np.argsort(hertz)[index]
    if request.frame is not None or len(recording) == 1:
        return _as_asked(reader, [recording.frame(request.frame, column)], count, request, keep)
    values, blank = recording.values[:, column], recording.blank(column)
    (mean,) = _as_asked(
        reader, [blank.replace(measured=mean_values(values)[0])], count, request, keep
    )
    return [mean_frame(mean, values if np.iscomplexobj(mean.measured) else values.real)]


def _as_asked(
    reader: Reader, frames: list[Measurements], count: int, request: Request, keep: _Keep
) -> list[Measurements]:
    """Note which of `count` frequencies the frames have, and take their real part if need be."""
    index, notes = request.frequency, []
    if count > 1:
        notes.append(f"frequency {(index or 0) + 1} of {count}, {frames[0].frequency or 0:g} Hz")
        if index is None and keep is _Keep.ONE_FREQUENCY:
            warn(f"of its {count} frequencies, the lowest is read; see --frequency")
        elif index is None and not getattr(reader, "always_complex", False):
            warn(f"of its {count} frequencies, the lowest is read; read_recording keeps all")
    elif index is not None and "frequency" not in getattr(reader, "options", ()):
        if not (frames[0].frequency or 0) > 0:
            warn("the option frequency does not apply to this format, and is ignored")
        elif index:
            raise EitError(f"it has one frequency, and number {index + 1} was asked for")
    stated = (frames[0].frequency or 0) > 0
    real = keep is _Keep.REAL_PART or (keep is _Keep.ONE_FREQUENCY and not stated)
    if real and np.iscomplexobj(frames[0].measured):
        name = "voltages" if frames[0].drive == "current" else "currents"
        notes.insert(0, real_part_note(name, frames[0].measured))
        if MISLEADING in notes[0] or not getattr(reader, "always_complex", False):
            warn(notes[0])
        frames = [each.replace(measured=each.measured.real) for each in frames]
    return [each.replace(notes=(*notes, *each.notes)) if notes else each for each in frames]
