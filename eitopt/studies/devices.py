"""Breast imagers: a shape with its electrodes, and how it measures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from eitopt.errors import EitError
from eitopt.geometry.arrays import planar_array, plates
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.planar import disk
from eitopt.geometry.solids import hemisphere

_FINER = 1.4  # how much smaller the cells are that the data are simulated on

# For each built-in device: its shape, and the size of its cells in m.
_SHAPES: dict[str, tuple[Callable[..., Mesh], float]] = {
    "cup": (partial(hemisphere, 0.06, 32, 0.01), 0.011),
    "plates": (partial(plates, (0.1, 0.1, 0.045), (4, 4), 0.02, 0.01), 0.011),
    "hand-held": (partial(planar_array, (6, 6), 0.012, 0.008), 0.011),
    "ring": (partial(disk, 0.06, 32, 0.006, depth=0.02), 0.003),
}


@dataclass(frozen=True, eq=False)
class Device:
    """A breast imager, for a virtual trial.

    Attributes:
        mesh: The breast as the device holds it, with the electrodes. The methods get this mesh.
        fine_mesh: The same with other and smaller cells, on which the data are simulated.
        protocol: As in `simulate`.
        noise: As in `simulate`.
        frequencies: In Hz.
    """

    mesh: Mesh
    fine_mesh: Mesh
    protocol: Any = "trigonometric"
    noise: float = 0.0003
    frequencies: Sequence[float] = (3e4, 2e5, 1e6)

    def __post_init__(self) -> None:
        meshes = self.mesh, self.fine_mesh
        if not all(isinstance(each, Mesh) for each in meshes):
            raise EitError("a device needs two meshes: one to image on, and a finer one")
        a, b = (each.electrode_centers for each in meshes)
        if a.shape != b.shape or np.abs(a - b).max() > 0.02 * self.mesh.size:
            raise EitError("a device's two meshes must have the same electrodes")
        if np.array_equal(self.mesh.cells, self.fine_mesh.cells):
            raise EitError("data from the very mesh that images them would flatter a device")


def device(name: str, **options: Any) -> Device:
    """Build one of the usual shapes of a breast imager. The `options` are those of `Device`.

    - "cup" has 32 electrodes on a hemisphere of 60 mm radius.
    - "plates" has 4 × 4 on each side of a breast of the same volume, which is 45 mm thick.
    - "hand-held" has 6 × 6 in a square of 68 mm, on a flat and much larger body.
    - "ring" is a slice in 2D of 60 mm radius, with 32 electrodes.
    """
    if name not in _SHAPES:
        raise EitError(f"there is no device {name!r}; known: {', '.join(_SHAPES)}")
    for each in options.keys() - {"protocol", "noise", "frequencies"}:
        raise EitError(f"a device has no option {each!r}; it has protocol, noise and frequencies")
    shape, size = _SHAPES[name]
    return Device(shape(cell_size=size), shape(cell_size=size / _FINER), **options)


def device_of(given: str | Device) -> Device:
    """Give a device from its name, or itself."""
    return given if isinstance(given, Device) else device(given)
