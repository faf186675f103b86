"""A recording as a series of difference images."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from eitopt.arrays import Array, frozen, positive
from eitopt.calibration.corrections import matched
from eitopt.errors import EitError, collected, warn
from eitopt.forward.conductivity import Conductivity
from eitopt.geometry.mesh import Mesh
from eitopt.measurements.measurements import Measurements, check_match
from eitopt.measurements.recording import Recording, check_recording
from eitopt.measurements.timeline import interval, runs
from eitopt.optimize.result import Result
from eitopt.pieces import long_array, pieces
from eitopt.recordings.imager import DifferenceImager, typical_frame
from eitopt.recordings.screening import Faults
from eitopt.recordings.series import Series
from eitopt.recordings.spans import spans_of, warnings_of
from eitopt.threads import one_thread

_BAD_REFERENCE = "the frames of the reference are missing or junk: choose others"
_TURNED = (
    "electrode 1 of this body is not ventral (+y), so the chest's regions may be turned. If it was "
    "on the sternum, use eitopt.chest, or give --first-angle-deg 90"
)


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
    """Image the change of ln σ in every frame of a recording. A long one is read in pieces.

    Bad values are replaced only in the frames where they are bad, and a frame of junk gets an image
    of NaN. The series lists both as its `bad_spans`.

    Args:
        mesh: The body, such as `chest()`.
        recording: At one frequency.
        reference: What the changes count from: a frame, its index, or the mean of a recording or of
            a slice of this one. By default the mean of all. For a chest it sets only the zero, and
            does not change the size of a breath.
        smoothing: The standard deviation, in s, of a Gaussian window in time.
        method: As in `DifferenceImager`.
        noise_figure: As in `DifferenceImager`.
        background: As in `DifferenceImager`.
        bad_electrodes: As in `DifferenceImager`.
        progress: Called with the fraction that is done.
    """
    times = check_recording(recording, "difference").times
    width = positive(smoothing, "smoothing", or_zero=True)
    if width and times is None:
        raise EitError("smoothing is in s, and needs the recording's times or its frame_rate")
    frames = _own_frames(recording, reference)
    with collected() as messages:
        imager = DifferenceImager(
            mesh,
            _reference(mesh, recording, reference if frames is None else frames),
            method=method,
            noise_figure=noise_figure,
            background=background,
            bad_electrodes=bad_electrodes,
            frames=recording,
        )
        coefficients, faults = _imaged(imager, recording.values[:, 0], progress)
    if faults.lost.all():
        raise EitError("every frame is junk, or is nothing like the reference")
    if frames is not None:
        _count_from(coefficients, frames, faults.lost)
    if width and (step := interval(recording)):
        coefficients = _smoothed(coefficients, runs(recording), width / step)
    spans = spans_of(faults)
    messages += warnings_of(spans, times)
    if recording.chest and _is_turned(mesh):
        messages.append(_TURNED)
    for message in messages:
        warn(message)
    return Series(
        mesh=mesh,
        coefficients=frozen(coefficients),
        basis=imager.basis,
        times=times,
        chest=recording.chest,
        starts=recording.starts,
        bad_spans=spans,
        settings={
            "method": method,
            "noise_figure": imager.noise_figure,
            "bad_electrodes": list(imager.bad_electrodes),
            "smoothing": smoothing,
            "notes": list(recording.notes),
        },
        warnings=tuple(messages),
    )


def _is_turned(mesh: Mesh) -> bool:
    """Tell whether electrode 1 is more than 45° from +y, where a belt's first electrode lies."""
    x, y = mesh.electrode_centers[0, :2] - mesh.electrode_centers[:, :2].mean(axis=0)
    return bool(y < abs(x))


def _own_frames(recording: Recording, reference: Any) -> slice | None:
    """Give the frames of the recording that are its reference, if they are its own."""
    count = len(recording)
    if reference is None and count < 2:
        raise EitError("a recording of one frame needs a reference")
    if isinstance(reference, int | np.integer):
        if not -count <= reference < count:
            raise EitError(f"it has {count} frames, and number {reference + 1} was asked for")
        return slice(reference % count, reference % count + 1)
    if isinstance(reference, slice) and not range(count)[reference]:
        raise EitError(f"the reference {reference} has none of the {count} frames")
    return slice(None) if reference is None else reference if isinstance(reference, slice) else None


def _reference(mesh: Mesh, recording: Recording, given: Any) -> Measurements:
    """Put the reference on the recording's patterns and channels, where those have values."""
    mean = typical_frame(recording)
    check_match(mesh, mean, "recording")
    if isinstance(given, slice):
        if given == slice(None):
            return mean
        if not np.nan_to_num(recording.values[given][:1000]).any():
            raise EitError(_BAD_REFERENCE)
        part = recording[given]
        return part.frame(0) if len(part) == 1 else typical_frame(part)
    frame = typical_frame(given) if isinstance(given, Recording) else given
    check_match(mesh, frame, "reference")
    if np.iscomplexobj(frame.measured) != np.iscomplexobj(mean.measured):
        raise EitError(
            "only one of the recording and the reference is complex: read both with read_recording"
        )
    return matched(mean, frame)


def _imaged(
    imager: DifferenceImager, values: Array, progress: Callable[[float], None] | None
) -> tuple[Array, Faults]:
    coefficients = long_array((len(values), len(imager.basis)), np.result_type(values, float))
    faults = []
    for part in pieces(values, coefficients):
        coefficients[part], own = imager.screened(values[part])
        faults.append(own)
        if progress:
            progress(part.stop / len(values))
    return coefficients, Faults(*map(np.concatenate, zip(*faults, strict=True)))


def _count_from(coefficients: Array, frames: slice, lost: Array) -> None:
    """Subtract the mean of some `frames` from all, in place."""
    if lost[frames].all():
        raise EitError(_BAD_REFERENCE)
    own = coefficients[frames]
    mean = sum(np.nansum(own[part], axis=0) for part in pieces(own)) / np.sum(~lost[frames])
    for part in pieces(coefficients):
        coefficients[part] -= mean


def _smoothed(coefficients: Array, stretches: Iterable[slice], width: float) -> Array:
    """Smooth each stretch by itself, with a Gaussian of `width` frames. Lost frames stay lost."""
    result, margin = long_array(coefficients.shape, coefficients.dtype), int(4 * width + 0.5)
    window = partial(ndimage.gaussian_filter1d, sigma=width, axis=0, mode="nearest")
    for own, smooth in ((coefficients[each], result[each]) for each in stretches):
        for part in pieces(own, smooth):
            first = max(part.start - margin, 0)
            rows = own[first : part.stop + margin]
            kept = np.isfinite(rows[:, :1])
            means = window(np.nan_to_num(rows)) / np.where(kept, window(1.0 * kept), np.nan)
            smooth[part] = means[part.start - first : part.stop - first]
    return result
