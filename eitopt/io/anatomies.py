"""Medical images: an anatomy from a file, and a field of a result on an anatomy's voxels.

SimpleITK reads and writes them. Its coordinates are those of DICOM in every format: +x is the
patient's left, +y her back and +z her head.
"""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt import limits
from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.geometry.anatomy import Anatomy
from eitopt.geometry.voxels import Voxels, length_of
from eitopt.io.atomic import writing
from eitopt.io.source import Source, blamed_on

_BYTES = 30  # for each voxel, while an anatomy is made and meshed


def read_anatomy(
    path: str | PathLike[str],
    tissues: Mapping[str, Any],
    *,
    unit: str | float = "mm",
    spacing: ArrayLike | None = None,
    origin: ArrayLike | None = None,
) -> Anatomy:
    """Read an image of labels: MetaImage, NIfTI, NRRD, DICOM, or a PNG for a 2D body.

    The anatomy is in the file's own physical coordinates, converted to m. As in DICOM and ITK, +x
    is the patient's left and +y her back. In a PNG, +x is to the right and +y is up.

    Args:
        path: The file, or a folder that holds one DICOM series.
        tissues: For each name, one label or several, as in `Anatomy`.
        unit: Of the lengths in the file: "m", "cm", "mm", or the length of one unit in m.
        spacing: Between the pixels' centres in m, in place of the file's. A PNG needs it.
        origin: The first voxel's centre in m, in place of the file's. In a PNG that is the pixel at
            the lower left, and is 0 by default.
    """
    scale = length_of(unit)
    with blamed_on(path) as file:
        if not file.is_dir() and Source(file, large=True).head.startswith(b"\x89PNG"):
            if spacing is None:
                raise EitError("a PNG does not say how large it is: give the spacing of its pixels")
            labels, place = _picture(file), dict[str, Any]()
        else:
            labels, place = _medical(file, scale)
        given = {"spacing": spacing, "origin": origin}
        place |= {name: each for name, each in given.items() if each is not None}
        return Anatomy(labels, tissues, **place)


def write_nifti(
    sample: Callable[[Array], Array], voxels: Voxels, path: str | PathLike[str], overwrite: bool
) -> None:
    """Write the values that `sample` gives at the centres of the `voxels`."""
    import SimpleITK

    values = sample(voxels.points(np.indices(voxels.shape)))
    image = SimpleITK.GetImageFromArray(
        values.astype(np.complex64 if np.iscomplexobj(values) else np.float32)
    )
    image.SetSpacing(np.multiply(voxels.spacing, 1e3).tolist())
    image.SetOrigin(np.multiply(voxels.origin, 1e3).tolist())
    image.SetDirection(np.ravel(voxels.direction).tolist())
    with writing(path, overwrite) as partial:
        try:
            SimpleITK.WriteImage(image, str(partial))
        except RuntimeError as error:
            raise OSError(_cause(error)) from None


def _picture(file: Path) -> Array:
    from PIL import Image

    try:
        with Image.open(file) as picture:
            pixels = np.atleast_3d(np.asarray(picture))[::-1, :, : 1 if picture.mode == "LA" else 3]
    except (SyntaxError, Image.DecompressionBombError) as error:
        raise EitError(str(error)) from None
    if (pixels != pixels[..., :1]).any():
        raise EitError("this PNG is in colour: save its labels as grey levels or with a palette")
    return pixels[..., 0]


def _medical(file: Path, scale: float) -> tuple[Array, dict[str, Any]]:
    """Read a medical image's labels and where they lie. An image of one slice is a 2D body."""
    import SimpleITK

    try:
        if file.is_dir():
            image = _series(file)
        else:
            (reader := SimpleITK.ImageFileReader()).SetFileName(str(file))
            reader.ReadImageInformation()
            limits.check_memory(_BYTES * np.prod(reader.GetSize(), dtype=float))
            image = reader.Execute()
    except RuntimeError as error:
        raise EitError(
            f"this is no whole MetaImage, NIfTI, NRRD, DICOM or PNG image ({_cause(error)})"
        ) from None
    size = image.GetSize()
    if image.GetNumberOfComponentsPerPixel() > 1 or np.prod(size[3:]) > 1:
        raise EitError("this image has several values in each voxel, and labels have one")
    axes = [axis for axis, count in enumerate(size) if count > 1]
    direction = np.reshape(image.GetDirection(), (len(size),) * 2)[:, axes]
    kept = np.sort(np.argsort(-np.linalg.norm(direction, axis=1))[: len(axes)])
    if not np.allclose(np.linalg.norm(direction[kept], axis=0), 1, atol=1e-3):
        raise EitError("this slice is oblique, and so has no 2D coordinates of its own")
    return SimpleITK.GetArrayFromImage(image).squeeze(), {
        "spacing": scale * np.take(image.GetSpacing(), axes),
        "origin": scale * np.take(image.GetOrigin(), kept),
        "direction": direction[kept],
    }


def _series(folder: Path) -> Any:
    import SimpleITK

    reader = SimpleITK.ImageSeriesReader()
    if (count := len(reader.GetGDCMSeriesIDs(str(folder)))) != 1:
        raise EitError(f"this folder has {count} DICOM series, and must have one")
    reader.SetFileNames(files := reader.GetGDCMSeriesFileNames(str(folder)))
    places = np.array([SimpleITK.ReadImage(each).GetOrigin() for each in files])
    steps = np.linalg.norm(np.diff(places, axis=0), axis=1)
    if len(steps) and np.ptp(steps) > 0.1 * np.median(steps):
        raise EitError("the slices of this DICOM series are not evenly spaced: is one missing?")
    return reader.Execute()


def _cause(error: RuntimeError) -> str:
    return str(error).strip().splitlines()[-1].rpartition("ERROR: ")[2]
