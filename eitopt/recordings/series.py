"""Difference images in time."""

from dataclasses import dataclass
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
from eitopt.io import exports
from eitopt.io.tables import write_table
from eitopt.pieces import pieces
from eitopt.recordings.breathing import Breathing, breaths_of

MOVIES, TABLES = (".gif", ".mp4"), (".csv", ".tsv", ".xlsx")
SUFFIXES = ".h5", ".hdf5", *MOVIES, *exports.PICTURES, *TABLES, ".xdmf"

_WHOLE = 2**28  # bytes: longer series are images only when they are asked for


class Images:
    """(frames, c) images that are made when they are indexed. `numpy.asarray` makes them all."""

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
class Series:
    """The change of ln σ in each frame of a recording. `difference` makes it.

    Attributes:
        mesh: The body.
        coefficients: (frames, r) each image as multiples of the rows of `basis`; complex for
            complex data.
        basis: (r, c).
        times: (frames,) in s, or None.
        chest: Whether it is of a chest, with electrode 1 by the sternum.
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

    def __repr__(self) -> str:
        return f"Series({len(self.coefficients)} frames, {self.mesh!r})"

    @cached_property
    def change(self) -> Any:
        """(frames, c) of ln σ. Past 256 MB, an object that makes the frames that are indexed."""
        return self._images(self.coefficients.real)

    @cached_property
    def phase_change(self) -> Any:
        """(frames, c) in radians, likewise, from complex data."""
        if not np.iscomplexobj(self.coefficients):
            raise EitError("these data are real, and have no phase")
        return self._images(self.coefficients.imag)

    @cached_property
    def upright(self) -> Array:
        """(d, d) the rotation that turns a chest's sternum to +y, unless it is about there."""
        mesh, turn = self.mesh, np.eye(self.mesh.dimension)
        x, y = (mesh.electrode_centers[0] - np.average(mesh.centers, axis=0, weights=mesh.volumes))[
            :2
        ]
        if self.chest and abs(x) > 0.6 * y:
            turn[:2, :2] = np.array([[y, -x], [x, y]]) / np.hypot(x, y)
        return turn

    def sample(self, points: ArrayLike) -> Array:
        """(frames, ...) the change at (..., d) points in m. It is NaN outside the body."""
        cells = self.mesh.locate(points)
        limits.check_memory(8.0 * len(self.coefficients) * cells.size)
        columns = np.where(cells.ravel() < 0, np.nan, self.basis[:, cells.ravel()])
        return self._product(columns).reshape(-1, *cells.shape)

    def mean(self, weights: ArrayLike) -> Array:
        """(frames, ...) the mean change over regions, given as (..., c) masks or weights."""
        masses = np.asarray(weights) * self.mesh.volumes
        flat = (masses / masses.sum(axis=-1, keepdims=True)).reshape(-1, masses.shape[-1])
        return self._product(self.basis @ flat.T).reshape(-1, *masses.shape[:-1])

    def plot(self) -> Any:
        """Draw the summary page, and return the Matplotlib figure."""
        from eitopt.plots.series import plot_summary

        return plot_summary(self, self._breathing)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write an HDF5 file that `eitopt.load` reads back, or the export that the suffix names.

        Those are .gif and .mp4 for a movie; .png, .pdf and .svg for `plot()`; .csv, .tsv and .xlsx
        for the table of breaths; and .xdmf for ParaView. A file is replaced only with `overwrite`.
        """
        from eitopt.io import series as files

        if (suffix := Path(path).suffix.lower()) not in SUFFIXES:
            raise EitError(
                f"cannot write {path}: the formats of a series are {', '.join(SUFFIXES)}"
            )
        if suffix in MOVIES:
            from eitopt.plots.movie import movie_frames

            files.write_movie(*movie_frames(self), path, overwrite)
        elif suffix in exports.PICTURES:
            exports.write_figure(self.plot(), path, overwrite)
        elif suffix in TABLES:
            write_table(breathing(self).table(), path, overwrite)
        elif suffix == ".xdmf":
            files.write_xdmf(
                self.mesh, self.times, Images(self.coefficients.real, self.basis), path, overwrite
            )
        else:
            files.write_series(vars(self), path, overwrite)

    @cached_property
    def _breathing(self) -> Breathing:
        return breaths_of(self)

    def _images(self, coefficients: Array) -> Any:
        images = Images(coefficients, self.basis)
        return images if 8 * np.prod(images.shape) > _WHOLE else images[:]

    def _product(self, columns: Array) -> Array:
        return np.concatenate(
            [self.coefficients[part].real @ columns for part in pieces(self.coefficients)]
        )


def breathing(series: Series, *, fastest: float = 65.0) -> Breathing:
    """The breaths in a series, with their rate, the tidal image and the usual indices.

    Drift and the heartbeat are filtered out. If it sees no breathing it warns, and the figures are
    NaN.

    Args:
        series: From `difference`, with its `times`. Ventral is toward +y, or a chest's electrode 1.
        fastest: In breaths a minute: any faster rhythm is taken for the heart's.
    """
    if not isinstance(series, Series):
        raise EitError(f"breathing needs a Series, as from difference, not {type(series).__name__}")
    found = breaths_of(series, positive(fastest, "fastest"))
    for message in found.warnings:
        warn(message)
    return found
