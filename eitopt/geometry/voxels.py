"""Where the voxels of an image lie in space."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, finite, positive, real
from eitopt.errors import EitError

_SIZES = 0.002, 2.0  # m: from a biopsy to a whole body. No size is in this range in two units.
_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}


@dataclass(frozen=True)
class Voxels:
    """A regular grid, as plain lists that a result's settings can hold.

    Attributes:
        shape: That of the image, [z, y, x].
        spacing: Between the voxels' centres in m, x first.
        origin: The first voxel's centre in m, x first.
        direction: (d, d) whose columns are the directions of the image's axes, x first.
    """

    shape: list[int]
    spacing: list[float]
    origin: list[float]
    direction: list[list[float]]

    @classmethod
    def of(
        cls, shape: Any, spacing: ArrayLike, origin: ArrayLike, direction: ArrayLike | None
    ) -> "Voxels":
        """Check a user's description of a grid."""
        d = len(shape)
        steps, first = (
            finite(np.full(d, each) if real(each, name).ndim == 0 else each, name, (d,))
            for name, each in (("spacing", spacing), ("origin", origin))
        )
        axes = np.eye(d) if direction is None else finite(direction, "direction", (d, d))
        if not (steps > 0).all():
            raise EitError(f"spacing must be positive, not {steps.tolist()}")
        if not np.allclose(axes.T @ axes, np.eye(d), atol=1e-3):
            raise EitError("the columns of direction must be orthogonal unit vectors")
        return cls(list(shape), steps.tolist(), first.tolist(), axes.tolist())

    def indices(self, points: Array) -> Array:
        """Turn (..., d) points in m into (d, ...) fractional indices [z, y, x] of the image."""
        if points.shape[-1:] != (len(self.shape),):
            raise EitError(f"each point must have {len(self.shape)} coordinates")
        along = (points - self.origin) @ np.linalg.inv(self.direction).T / self.spacing
        return np.moveaxis(along, -1, 0)[::-1]

    def points(self, indices: Array) -> Array:
        """Turn (d, ...) indices [z, y, x] of the image into (..., d) points in m."""
        along = np.moveaxis(indices[::-1], 0, -1) * self.spacing
        return self.origin + along @ np.transpose(self.direction)


def length_of(unit: str | float) -> float:
    """Give the length in m of a unit that the user names."""
    if isinstance(unit, str) and unit not in _UNITS:
        raise EitError(f"unit must be {', '.join(_UNITS)} or a length in m, not {unit!r}")
    return _UNITS[unit] if isinstance(unit, str) else positive(unit, "unit")


def check_size(size: float, name: str) -> None:
    """Refuse a body whose `size` in m shows that its lengths are in another unit."""
    if not _SIZES[0] < size < _SIZES[1]:
        slip = "large: were mm taken for m" if size > 1 else "small: were m taken for mm"
        raise EitError(
            f"this {name} is about {size:.3g} m across, which is too {slip}? Check the unit"
        )
