"""The regions of a chest, and how its heart is told from its lungs.

Air lowers the conductivity everywhere that it enters. Blood only moves from the heart to the lungs,
so its image has both signs, or lies in the heart alone. Each frequency in each few seconds of a
series is given to the heart or to the lungs by its rate and by its image. The images of the two
kinds then make a Wiener filter in space, which takes the heart out of each frame by itself. That
works at any rate of breathing, even at the heart's own.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, signal

from eitopt.arrays import Array
from eitopt.measurements.timeline import interval, runs
from eitopt.pieces import pieces, release

LAYERS = "ventral", "mid-ventral", "mid-dorsal", "dorsal"
PULSE = 40 / 60, 240 / 60
"""The slowest and the fastest rate of a heart, in Hz."""

_HEART = 0.17, 0.28, 0.23  # its half-width, depth and half-height, over the chest's width or depth
# An image's net change over its gross change, less the part of its power that lies in the heart.
# On the measured chests this is 0.3 to 0.8 for breaths, and -0.5 to 0.1 for beats.
_AIR = 0.15
_SEGMENT, _SEGMENTS = (8.0, 160), 40  # in s, or in frames if there are no times; and how many
_PATTERNS = 3  # of the heart: its chambers and the lungs' vessels fill at different times
# Any image that was not seen in the heartbeat gets this fraction of the heart's variance.
_UNSEEN_VARIANCE = 0.003


class Heart(NamedTuple):
    """The heart's signal. Its part of a frame's coefficients x is `x @ filters @ patterns`.

    Attributes:
        filters: (r, q).
        patterns: (q, r) each as large as its standard deviation in time, the strongest first.
    """

    filters: Array
    patterns: Array

    def taken_out(self, coefficients: Array) -> Array:
        """Give (..., r) coefficients without the heart's part."""
        return coefficients - coefficients @ self.filters @ self.patterns


class Chest:
    """A series of images of a chest.

    Attributes:
        series: The `Series`.
        step: The time from one frame to the next in s, or None.
        lost: (frames,) which frames have no image.
        runs: The stretches of frames that nothing interrupts, without lost frames at their ends.
        dorsal: (c,) each cell's depth, from 0 at the sternum to 1 at the spine.
        regions: (c,) masks, by name.
        heart_zone: (c,) where the heart usually lies.
    """

    def __init__(self, series: Any) -> None:
        mesh, self.series, self.step = series.mesh, series, interval(series)
        coefficients = series.coefficients
        self.lost = np.concatenate([np.isnan(coefficients[p, 0]) for p in pieces(coefficients)])
        self.runs, self._nearest = list[slice](), np.arange(len(series))
        for run in runs(series):
            if len(kept := run.start + np.flatnonzero(~self.lost[run])):
                self.runs.append(slice(kept[0], kept[-1] + 1))
                self._nearest[run] = (
                    run.start
                    + ndimage.distance_transform_edt(
                        self.lost[run], return_distances=False, return_indices=True
                    ).ravel()
                )
        (x, y), corners = (mesh.centers @ series.upright.T).T[:2], mesh.points @ series.upright.T
        leftward = (x - np.average(x, weights=mesh.volumes)) / np.ptp(corners[:, 0])
        self.dorsal = (corners[:, 1].max() - y) / np.ptp(corners[:, 1])
        self.regions = {"whole": self.dorsal < 2, "right": leftward < 0, "left": leftward >= 0}
        self.regions |= {name: (4 * self.dorsal).astype(int) == n for n, name in enumerate(LAYERS)}
        self.heart_zone = np.hypot(leftward / _HEART[0], (self.dorsal - _HEART[1]) / _HEART[2]) < 1

    def frames(self, rows: slice) -> Array:
        """Give the real coefficients of some frames. The nearest frame stands in for a lost one."""
        return self.series.coefficients[self._nearest[rows]].real

    def signal(self, weights: Array) -> Array:
        """Give (frames,) the coefficients times (r,) `weights`, with lost frames interpolated."""
        coefficients = self.series.coefficients
        values = np.concatenate([coefficients[p].real @ weights for p in pieces(coefficients)])
        kept = np.flatnonzero(~self.lost)
        return np.interp(np.arange(len(values)), kept, values[kept]) if len(kept) else values

    def mean_over(self, weights: Array) -> Array:
        """Give the (r,) weights that take coefficients to a mean with (c,) `weights`."""
        masses = weights * self.series.mesh.volumes
        return self.series.basis @ masses / max(masses.sum(), 1e-300)

    def one_signed(self, images: Array) -> Array:
        """Give the net change of each of the (n, c) images over its gross change."""
        volumes = self.series.mesh.volumes
        return images @ volumes / (np.abs(images) @ volumes + 1e-300)

    def is_air(self, images: Array) -> Array:
        """Tell which of the (n, c) images look like air, and not like the heart's blood."""
        powers = np.abs(images) ** 2 * self.series.mesh.volumes + 1e-300
        in_heart = powers @ self.heart_zone / powers.sum(axis=1)
        return np.abs(self.one_signed(images)) - in_heart > _AIR

    @cached_property
    def heart(self) -> Heart:
        """The heart, as far as any is seen."""
        basis, volumes = self.series.basis, self.series.mesh.volumes
        beats, breaths = [np.zeros((1, len(basis)))], [np.zeros((1, len(basis)))]
        segments = self._segments()
        for rows in segments:
            rates, spectrum = self._spectrum(rows)
            is_beat = (PULSE[0] < rates) & (rates < PULSE[1]) if self.step else rates > 0
            is_beat[is_beat] = ~self.is_air(spectrum[is_beat] @ basis)
            for own, chosen in (beats, is_beat), (breaths, ~is_beat):
                own += [spectrum[chosen].real, spectrum[chosen].imag]
        # In these coordinates, lengths are those of the images.
        metric = np.linalg.qr((basis * volumes**0.5).T, mode="r").T
        blood, air = (np.vstack(each) / max(len(segments), 1) ** 0.5 for each in (beats, breaths))
        U, sizes, _ = np.linalg.svd(blood @ metric, full_matrices=False)
        patterns, air = U[:, :_PATTERNS].T @ blood, air @ metric
        others = air.T @ air + (_UNSEEN_VARIANCE * sizes[0] ** 2 + 1e-300) * np.eye(air.shape[1])
        own = patterns @ metric
        filters = np.linalg.lstsq(others + own.T @ own, own.T)[0]
        return Heart(metric @ filters, patterns)

    def _segments(self) -> list[slice]:
        length = max(round(_SEGMENT[0] / self.step), 16) if self.step else _SEGMENT[1]
        segments = [
            slice(start, min(start + length, run.stop))
            for run in self.runs
            if run.stop - run.start >= 8
            for start in range(run.start, max(run.stop - length, run.start) + 1, length // 2)
        ]
        return segments[:: len(segments) // _SEGMENTS + 1]

    def _spectrum(self, rows: slice) -> tuple[Array, Array]:
        """Give the rates, and (rates, r) amplitudes whose squares add up to the variance."""
        values = signal.detrend(self.frames(rows), axis=0)
        release(self.series.coefficients)
        window = signal.get_window("hann", len(values))
        window *= np.sqrt(2 / len(values) / (window @ window))
        rates = np.fft.rfftfreq(len(values), self.step or 1)
        return rates, np.fft.rfft(values * window[:, None], axis=0)
