"""A result's fields in the formats of other programs."""

from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from eitopt.errors import EitError
from eitopt.geometry.anatomy import Anatomy, check_anatomy
from eitopt.geometry.pixels import pixel_centers
from eitopt.geometry.voxels import Voxels
from eitopt.io import exports
from eitopt.io.atomic import suffix_of
from eitopt.io.tables import write_table

EXPORTS = ".csv", ".mat", ".npy", ".vtu", *exports.NIFTI


def export(
    result: Any,
    path: str | PathLike[str],
    overwrite: bool,
    field: str,
    coordinates: bool,
    anatomy: Anatomy | None,
) -> None:
    """Write a result in one of the `EXPORTS`. The arguments are those of `Result.save`."""
    suffix = suffix_of(path)
    if suffix == ".csv":
        if field == "admittivity":
            raise EitError("a CSV grid is real: save the conductivity and the susceptivity")
        rows = result.grid(field=field).tolist()
        if coordinates:
            x, y = np.moveaxis(pixel_centers(result.mesh, len(rows)), -1, 0)
            rows = [
                ["y (m) \\ x (m)", *x[0]],
                *([at, *row] for at, row in zip(y[:, 0], rows, strict=True)),
            ]
        write_table(rows, path, overwrite)
    elif suffix == ".mat":
        exports.write_matlab(_for_matlab(result, field), path, overwrite)
    elif suffix == ".npy":
        exports.write_array(
            result.grid(256 if result.mesh.dimension == 2 else 64, field), path, overwrite
        )
    elif suffix == ".vtu":
        fields = {name: result.on_cells(name) for name in result.fields if name != "admittivity"}
        exports.write_vtu(result.mesh, fields, path, overwrite)
    else:
        from eitopt.io.anatomies import write_nifti

        if result.on_cells(field).ndim > 1:
            raise EitError(f"cannot write {path}: a tensor is no value of a voxel; use .vtu")
        write_nifti(partial(result.sample, field=field), _voxels(result, anatomy), path, overwrite)


def _voxels(result: Any, anatomy: Anatomy | None) -> Voxels:
    if anatomy is not None:
        return check_anatomy(anatomy, result.mesh).voxels
    if result.anatomy is None:
        raise EitError("a NIfTI file lies on an anatomy's voxels, and this result has no anatomy")
    return result.anatomy.voxels


def _for_matlab(result: Any, field: str) -> dict[str, Any]:
    """Give the variables of a MATLAB file. The mesh has EIDORS's names, and counts from 1."""
    pixels = pixel_centers(result.mesh, 256 if result.mesh.dimension == 2 else 64)
    others = "contact_impedance", "voltages", "frequencies", "spectrum", "log_odds"
    return {
        **{name: result.on_cells(name) for name in result.fields},
        **{name: getattr(result, name) for name in others},
        **{
            axis: np.unique(each)[:: -1 if axis == "y" else 1]
            for axis, each in zip("xyz", pixels.T, strict=False)
        },
        "grid": result.grid(len(pixels), field),
        "nodes": result.mesh.points,
        "elems": result.mesh.cells + 1.0,
        "electrode_centers": result.mesh.electrode_centers,
        "inclusions": np.array(
            [[*each.center, each.radius, each.conductivity] for each in result.inclusions]
        ),
        "warnings": np.array(result.warnings, dtype=object),
    }
