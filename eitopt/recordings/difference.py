"""A recording as a series of difference images."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from eitopt.arrays import Array, frozen, positive
from eitopt.calibration.corrections import matched
from eitopt.errors import EitError, collected, warn
from eitopt.forward.conductivity import Conductivity
from eitopt.geometry.mesh import Mesh
from eitopt.measurements.frames import mean_values
from eitopt.measurements.measurements import Measurements, check_match
from eitopt.measurements.recording import Recording, check_recording
from eitopt.optimize.result import Result
from eitopt.pieces import long_array, pieces
from eitopt.recordings.imager import DifferenceImager, mean_frame
from eitopt.recordings.series import Series
from eitopt.threads import one_thread


@one_thread()
def difference(
    mesh: Mesh,
    recording: Recording,
    *,
    reference: Measurements | Recording | int | slice | None = None,
    smoothing: float = 0.0,
    method: str = "posterior",
    noise_figure: float | None = None,
    background: Conductivity | Result | None = None,
    bad_electrodes: Sequence[int] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Series:
    """The change of ln σ in every frame of a recording. A long one is worked through in pieces.

    Args:
        mesh: The body, such as `chest()`.
        recording: At one frequency.
        reference: What the changes count from: a frame, its index, or the mean of a recording or of
            a slice of this one. By default the mean of all.
        smoothing: The standard deviation, in s, of a Gaussian window in time.
        method: As in `DifferenceImager`.
        noise_figure: As in `DifferenceImager`.
        background: As in `DifferenceImager`.
        bad_electrodes: As in `DifferenceImager`.
        progress: Called with the fraction that is done.
    """
    values, times = check_recording(recording, "difference").values[:, 0], recording.times
    width = positive(smoothing, "smoothing", or_zero=True)
    if width and times is None:
        raise EitError("smoothing is in s, and needs the recording's times or its frame_rate")
    width = width / np.median(np.diff(times)) if times is not None and len(times) > 1 else 0
    with collected() as messages:
        imager = DifferenceImager(
            mesh,
            _reference(mesh, recording, reference),
            method=method,
            noise_figure=noise_figure,
            background=background,
            bad_electrodes=bad_electrodes,
            frames=recording,
        )
        coefficients = long_array((len(values), len(imager.basis)), np.result_type(values, float))
        margin = int(4 * width + 0.5)
        for part in pieces(values, coefficients):
            first = max(part.start - margin, 0)
            piece = imager.coefficients(values[first : part.stop + margin])
            coefficients[part] = _smoothed(piece, width)[part.start - first : part.stop - first]
            if progress:
                progress(part.stop / len(values))
    for message in messages:
        warn(message)
    return Series(
        mesh=mesh,
        coefficients=frozen(coefficients),
        basis=imager.basis,
        times=times,
        chest=recording.chest,
        settings={
            "method": method,
            "noise_figure": imager.noise_figure,
            "bad_electrodes": list(imager.bad_electrodes),
            "smoothing": smoothing,
            "notes": list(recording.notes),
        },
        warnings=tuple(messages),
    )


def _reference(mesh: Mesh, recording: Recording, given: Any) -> Measurements:
    """On the recording's patterns and channels, and only where that has values."""
    mean = mean_frame(recording)
    check_match(mesh, mean, "recording")
    if given is None:
        if len(recording.values) < 2:
            raise EitError("a recording of one frame needs a reference")
        return mean
    if isinstance(given, slice):
        if not len(recording.values[given]):
            raise EitError(f"the reference {given} has none of the {len(recording.values)} frames")
        return mean.replace(measured=mean_values(recording.values[given, 0])[0])
    if isinstance(given, int | np.integer):
        return recording.frame(int(given))
    frame = mean_frame(given) if isinstance(given, Recording) else given
    check_match(mesh, frame, "reference")
    if np.iscomplexobj(frame.measured) != np.iscomplexobj(mean.measured):
        raise EitError(
            "only one of the recording and the reference is complex: read both with read_recording"
        )
    return matched(mean, frame)


def _smoothed(rows: Array, width: float) -> Array:
    return ndimage.gaussian_filter1d(rows, width, axis=0, mode="nearest") if width else rows
