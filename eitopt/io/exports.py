"""Fields on a mesh for other programs: ParaView, a pixel grid, or a picture."""

import re
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.geometry.mesh import Mesh
from eitopt.io.atomic import suffix_of, writing

PICTURES = ".png", ".pdf", ".svg"
NIFTI = ".nii", ".nii.gz"
SUFFIXES = ".h5", ".hdf5", ".html", *PICTURES, ".vtu", ".npy", ".csv", ".mat", *NIFTI


def check_format(path: str | PathLike[str], scalar_2d: bool) -> str:
    """Give a path's suffix, and refuse it if such an image cannot be written in that format."""
    suffix = suffix_of(path)
    if suffix and suffix not in SUFFIXES:
        raise EitError(f"cannot write {path}: the formats are {', '.join(SUFFIXES)}")
    if suffix == ".csv" and not scalar_2d:
        raise EitError(f"cannot write {path}: a CSV grid holds a scalar 2D image; use .npy")
    return suffix


def write_array(array: Array, path: str | PathLike[str], overwrite: bool) -> None:
    """Write a NumPy file."""
    with writing(path, overwrite) as partial, partial.open("wb") as file:
        np.save(file, array, allow_pickle=False)


def write_matlab(variables: Mapping[str, Any], path: str | PathLike[str], overwrite: bool) -> None:
    """Write a MATLAB file, under names that MATLAB takes, and without what is None."""
    from scipy.io import savemat

    named = {
        re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII)): value
        for name, value in variables.items()
        if value is not None
    }
    with writing(path, overwrite) as partial, partial.open("wb") as file:
        savemat(file, named, do_compression=True, oned_as="column", long_field_names=True)


def write_figure(figure: Any, path: str | PathLike[str], overwrite: bool) -> None:
    """Write a Matplotlib figure, and close it."""
    from matplotlib import pyplot

    try:
        with writing(path, overwrite) as partial:
            figure.savefig(partial, dpi=130)
    finally:
        pyplot.close(figure)


def write_vtu(
    mesh: Mesh, fields: Mapping[str, Array], path: str | PathLike[str], overwrite: bool
) -> None:
    """Write the mesh for ParaView, with `fields` on its cells and each point's electrode."""
    import meshio

    pad = 3 - mesh.dimension

    def flat(values: Array) -> Array:  # ParaView's tensors have nine entries
        if values.ndim == 1:
            return values
        return np.pad(values, ((0, 0), (0, pad), (0, pad))).reshape(-1, 9)

    electrode = np.zeros(len(mesh.points), dtype=int)
    for number, facets in enumerate(mesh.electrodes, start=1):
        electrode[facets] = number
    grid = meshio.Mesh(
        np.pad(mesh.points, ((0, 0), (0, pad))),
        [("triangle" if pad else "tetra", mesh.cells)],
        point_data={"electrode": electrode},
        cell_data={name: [flat(values)] for name, values in fields.items()},
    )
    with writing(path, overwrite) as partial:
        grid.write(partial, "vtu")
