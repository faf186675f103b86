"""A result for other programs: ParaView, a pixel grid, or a picture."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from eitopt import limits
from eitopt.arrays import Array, whole
from eitopt.errors import EitError
from eitopt.files.atomic import writing
from eitopt.files.tables import write_table
from eitopt.optimize.result import Result

SUFFIXES = ".h5", ".hdf5", ".png", ".pdf", ".svg", ".vtu", ".npy", ".csv"
_FOREIGN = ".jpg .jpeg .gif .bmp .tif .tiff .eps .mat .npz .json .txt .tsv .xls .xlsx .vtk .msh"


def check_format(path: str | PathLike[str], scalar_2d: bool) -> str:
    """The suffix, unless it promises a format that such an image is not written in."""
    suffix = Path(path).suffix.lower()
    if suffix in _FOREIGN.split():
        raise EitError(f"cannot write {path}: the formats are {', '.join(SUFFIXES)}")
    if suffix == ".csv" and not scalar_2d:
        raise EitError(f"cannot write {path}: a CSV grid holds a scalar 2D image; use .npy")
    return suffix


def save(result: Result, path: str | PathLike[str], overwrite: bool) -> None:
    """Write the format that the suffix names; HDF5 for one that names no other."""
    suffix = check_format(path, result.conductivity.ndim == 1 and result.mesh.dimension == 2)
    if suffix == ".csv":
        write_table(result.grid(), path, overwrite)
    elif suffix == ".npy":
        with writing(path, overwrite) as partial, partial.open("wb") as file:
            np.save(
                file, result.grid(256 if result.mesh.dimension == 2 else 64), allow_pickle=False
            )
    elif suffix == ".vtu":
        with writing(path, overwrite) as partial:
            _unstructured_grid(result).write(partial, "vtu")
    elif suffix in (".png", ".pdf", ".svg"):
        save_figure(result.plot(), path, overwrite)
    else:
        from eitopt.storage import hdf5

        hdf5.save(result, path, overwrite=overwrite)


def save_figure(figure: Any, path: str | PathLike[str], overwrite: bool) -> None:
    """Write a Matplotlib figure, and close it."""
    from matplotlib import pyplot

    try:
        with writing(path, overwrite) as partial:
            figure.savefig(partial, dpi=130)
    finally:
        pyplot.close(figure)


def pixel_grid(result: Result, pixels: int, field: str) -> Array:
    """A field at the middles of square pixels over the square or cube around the body."""
    points, d = result.mesh.points, result.mesh.dimension
    limits.check_memory(300.0 * whole(pixels, "pixels") ** d)
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    steps = ((np.arange(pixels) + 0.5) / pixels - 0.5) * np.ptp(points, axis=0).max()
    axes = np.meshgrid(*[steps, -steps, steps][:d][::-1], indexing="ij")
    return result.sample(middle + np.stack(axes[::-1], axis=-1), field)


def _unstructured_grid(result: Result) -> Any:
    import meshio

    mesh, pad = result.mesh, 3 - result.mesh.dimension
    fields = {name: result.on_cells(name) for name in result.fields}
    if result.conductivity.ndim > 1:  # ParaView's tensors have nine entries
        padded = np.pad(result.conductivity, ((0, 0), (0, pad), (0, pad)))
        fields["conductivity"] = padded.reshape(-1, 9)
    electrode = np.zeros(len(mesh.points), dtype=int)
    for number, facets in enumerate(mesh.electrodes, start=1):
        electrode[facets] = number
    return meshio.Mesh(
        np.pad(mesh.points, ((0, 0), (0, pad))),
        [("triangle" if pad else "tetra", mesh.cells)],
        point_data={"electrode": electrode},
        cell_data={name: [values] for name, values in fields.items()},
    )
