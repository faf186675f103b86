"""Difference images in time."""

from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt import limits
from eitopt.arrays import Array, positive
from eitopt.errors import EitError, warn
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.pixels import pixel_centers
from eitopt.io import exports
from eitopt.io.tables import TABLES, write_table
from eitopt.measurements.timeline import Timeline, starts_within
from eitopt.pieces import pieces
from eitopt.recordings.breathing import Breathing, breathing_of
from eitopt.recordings.chest import Chest
from eitopt.recordings.spans import BadSpan, spans_within

MOVIES = ".gif", ".mp4"
SUFFIXES = ".h5", ".hdf5", ".html", *MOVIES, *exports.PICTURES, *TABLES, ".xdmf", ".npy", ".mat"

_MOST_IMAGE_BYTES = 2**28  # bytes: longer series are images only when they are asked for


class Images:
    """A stack of (frames, c) images, each made when it is indexed. `numpy.asarray` makes all."""

    ndim, dtype = 2, np.dtype(float)

    def __init__(self, coefficients: Array, basis: Array) -> None:
        self._coefficients, self._basis = coefficients, basis
        self.shape = len(coefficients), basis.shape[1]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Array:
        frames, cells = index if isinstance(index, tuple) else (index, slice(None))
        left, right = self._coefficients[frames], self._basis[:, cells]
        limits.check_memory(8.0 * left.size * right.size / len(self._basis) ** 2)
        return left @ right

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self[:], dtype)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Series(Timeline):
    """The change of ln σ in each frame of a recording. `difference` makes it.

    `series[100:200]` gives some of its frames, and `series.between(10, 20)` some seconds.

    Attributes:
        mesh: The body.
        coefficients: (frames, r) each image as multiples of the rows of `basis`; complex for
            complex data.
        basis: (r, c).
        times: (frames,) in s, or None.
        chest: Whether it is of a chest, with electrode 1 by the sternum.
        starts: The frame at which each file begins, if the recording was joined from several.
        bad_spans: The frames in which something is wrong. Each span has `start`, `stop`, `fault`
            and `electrode`. The images of frames that are wholly bad are NaN.
        settings: The method, its noise figure, the bad electrodes and the recording's notes.
        warnings: Reasons to doubt it.
    """

    mesh: Mesh
    coefficients: Array
    basis: Array
    times: Array | None
    chest: bool
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    starts: tuple[int, ...] = (0,)
    bad_spans: tuple[BadSpan, ...] = ()

    def __post_init__(self) -> None:
        vars(self)["bad_spans"] = tuple(BadSpan(*each) for each in self.bad_spans)

    def __len__(self) -> int:
        return len(self.coefficients)

    def __repr__(self) -> str:
        return f"Series({len(self.coefficients)} frames, {self.mesh!r})"

    def _repr_html_(self) -> str:
        from eitopt.pages.document import framed
        from eitopt.pages.series import series_page

        return framed(series_page(self, self._breathing))

    @cached_property
    def change(self) -> Any:
        """The (frames, c) change of ln σ. Past 256 MB, frames are made only when you index them."""
        return self._images(self.coefficients.real)

    @cached_property
    def phase_change(self) -> Any:
        """The (frames, c) change of the phase in radians, for complex data. See `change`."""
        if not np.iscomplexobj(self.coefficients):
            raise EitError("these data are real, and have no phase")
        return self._images(self.coefficients.imag)

    @cached_property
    def upright(self) -> Array:
        """The (d, d) rotation that turns a chest's sternum to +y, unless it is nearly there."""
        mesh, turn = self.mesh, np.eye(self.mesh.dimension)
        x, y = (mesh.electrode_centers[0] - np.average(mesh.centers, axis=0, weights=mesh.volumes))[
            :2
        ]
        if self.chest and abs(x) > 0.6 * y:
            turn[:2, :2] = np.array([[y, -x], [x, y]]) / np.hypot(x, y)
        return turn

    def sample(self, points: ArrayLike) -> Array:
        """Give the change in every frame at (..., d) points in m. It is NaN outside the body."""
        cells = self.mesh.locate(points)
        limits.check_memory(8.0 * len(self.coefficients) * cells.size)
        columns = np.where(cells.ravel() < 0, np.nan, self.basis[:, cells.ravel()])
        return self._product(columns).reshape(-1, *cells.shape)

    def mean(self, weights: ArrayLike) -> Array:
        """Give each frame's mean change over some regions, as (..., c) masks or weights."""
        masses = np.asarray(weights) * self.mesh.volumes
        flat = (masses / masses.sum(axis=-1, keepdims=True)).reshape(-1, masses.shape[-1])
        return self._product(self.basis @ flat.T).reshape(-1, *masses.shape[:-1])

    def grid(self, pixels: int = 32) -> Array:
        """Give the change on `pixels` squares a side, over the square or cube around the body.

        The axes are (frames, y, x) with the top row first, or (frames, z, y, x). A chest lies as it
        is drawn. The values are NaN outside the body.
        """
        return self.sample(self._pixel_centers(pixels) @ self.upright)

    def plot(self) -> Any:
        """Draw the summary page, and return the Matplotlib figure."""
        from eitopt.plots.series import plot_summary

        return plot_summary(self, self._breathing)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False, pixels: int = 32) -> None:
        """Write an HDF5 file that `eitopt.load` reads back, or the export that the suffix names.

        Those are .html for a page to explore; .gif and .mp4 for a movie; .png, .pdf and .svg for
        `plot()`; .csv, .tsv and .xlsx for the table of breaths; .xdmf for ParaView; and .npy and
        .mat for the `grid` of so many `pixels`. A file is replaced only with `overwrite`.
        """
        from eitopt.io import series as files

        if (suffix := Path(path).suffix.lower()) not in SUFFIXES:
            raise EitError(
                f"cannot write {path}: the formats of a series are {', '.join(SUFFIXES)}"
            )
        if suffix in MOVIES:
            from eitopt.plots.movie import movie_frames

            files.write_movie(*movie_frames(self), path, overwrite)
        elif suffix == ".html":
            from eitopt.pages.document import write_page
            from eitopt.pages.series import series_page

            write_page(series_page(self, self._breathing), path, overwrite)
        elif suffix in exports.PICTURES:
            exports.write_figure(self.plot(), path, overwrite)
        elif suffix in TABLES:
            write_table(breathing(self).table(), path, overwrite)
        elif suffix == ".npy":
            exports.write_array(self.grid(pixels), path, overwrite)
        elif suffix == ".mat":
            exports.write_matlab(self._variables(pixels), path, overwrite)
        elif suffix == ".xdmf":
            files.write_xdmf(
                self.mesh, self.times, Images(self.coefficients.real, self.basis), path, overwrite
            )
        else:
            files.write_series(vars(self), path, overwrite)

    @cached_property
    def _breathing(self) -> Breathing:
        return breathing_of(Chest(self))

    def _pixel_centers(self, pixels: int) -> Array:
        return pixel_centers(replace(self.mesh, points=self.mesh.points @ self.upright.T), pixels)

    def _variables(self, pixels: int) -> dict[str, Any]:
        """Give those of a MATLAB file, where the frames are the last axis and count from 1."""
        centers = np.moveaxis(self._pixel_centers(pixels), -1, 0)
        return {
            "change": np.moveaxis(self.grid(pixels).astype(np.float32), 0, -1),
            **dict(zip("xyz", centers, strict=False)),
            "times": self.times,
            "starts": np.add(self.starts, 1.0),
        }

    def _part(self, rows: slice) -> "Series":
        return replace(
            self,
            coefficients=self.coefficients[rows],
            times=None if self.times is None else self.times[rows],
            starts=starts_within(self.starts, rows),
            bad_spans=spans_within(self.bad_spans, rows),
        )

    def _images(self, coefficients: Array) -> Any:
        images = Images(coefficients, self.basis)
        return images if 8 * np.prod(images.shape) > _MOST_IMAGE_BYTES else images[:]

    def _product(self, columns: Array) -> Array:
        return np.concatenate(
            [self.coefficients[part].real @ columns for part in pieces(self.coefficients)]
        )


def check_series(series: Any, user: str) -> Series:
    """Refuse what is no `Series`, in the name of its `user`."""
    if not isinstance(series, Series):
        raise EitError(f"{user} needs a Series, as from difference, not {type(series).__name__}")
    return series


def breathing(series: Series, *, fastest: float | None = None) -> Breathing:
    """Find the breaths in a series, with their rate, the tidal image and the usual indices.

    Breaths are found one by one, at any rate and between holds, and are told from the heartbeat by
    their image. If it sees no breathing it warns, and the figures are NaN.

    Args:
        series: From `difference`, with its `times`. Ventral is toward +y, or a chest's electrode 1.
        fastest: In breaths a minute: any faster rhythm is taken for the heart's. By default there
            is no such limit.
    """
    check_series(series, "breathing")
    if fastest is None:
        found = series._breathing  # noqa: SLF001
    else:
        found = breathing_of(Chest(series), positive(fastest, "fastest"))
    for message in found.warnings:
        warn(message)
    return found
