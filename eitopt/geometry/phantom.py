"""Bodies of known conductivity."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, finite, positive, real, scalars
from eitopt.errors import EitError
from eitopt.geometry.harmonics import modes_of


class InclusionPrior(NamedTuple):
    """What is expected of an inclusion before any data.

    Attributes:
        radius: The usual one, over the body's size.
        radius_spread: The standard deviation of ln of the radius.
        irregularity: That of ln of the radius around one outline.
    """

    radius: float
    radius_spread: float
    irregularity: float


INCLUSION_PRIOR = InclusionPrior(radius=0.08, radius_spread=0.8, irregularity=0.1)
"""The prior that the parameterization `inclusions` and the search for inclusions share."""


@dataclass(frozen=True, eq=False)
class Inclusion:
    """A circle, a ball or a smooth shape near one: part of a `Phantom`, or found by `detect`.

    Attributes:
        center: (d,) in m.
        radius: In m; of the circle or ball with the same volume within its outline.
        conductivity: In S/m. In a phantom it may be complex, or a (d, d) tensor.
        shape: None if it is round. Else the coefficients of its log radius in the harmonics of
            degree 2 and up: two of each degree in 2D, and 2 · degree + 1 in 3D.
        hole: None if it is solid. Else the background fills its middle, out to this fraction of
            its outline, as in a ring or a shell.
        center_error: (d,) standard errors in m. This and the rest are set by `detect`.
        radius_error: Standard error in m.
        conductivity_error: Standard error in S/m.
        significance: How far the data are from a body without it, in standard deviations.
        irregularity: The likeliest standard deviation of its log radius around the outline.
        admittivity: In S/m, from complex data. `conductivity` is then its real part.
    """

    center: Any
    radius: float
    conductivity: Any
    _: KW_ONLY
    shape: Any = None
    hole: float | None = None
    center_error: Array | None = None
    radius_error: float | None = None
    conductivity_error: float | None = None
    significance: float | None = None
    irregularity: float | None = None
    admittivity: complex | None = None

    def __post_init__(self) -> None:
        dimension = 3 if np.size(self.center) > 2 else 2
        vars(self).update(
            center=finite(self.center, "an inclusion's center", (dimension,)),
            radius=positive(self.radius, "an inclusion's radius"),
        )
        if self.hole is not None and positive(self.hole, "an inclusion's hole") >= 1:
            raise EitError(f"a hole is a fraction of the radius, below 1, not {self.hole:g}")
        if self.shape is not None:
            vars(self).update(
                shape=finite(self.shape, "an inclusion's shape", (np.size(self.shape),))
            )
            modes_of(dimension, self.shape)

    def outline_radius(self, points: ArrayLike) -> Array:
        """Give the distance in m from the centre to the outline, toward (..., d) points."""
        away = real(points, "points") - self.center
        if self.shape is None:
            return np.full(away.shape[:-1], self.radius)
        normals = away / np.maximum(np.linalg.norm(away, axis=-1, keepdims=True), 1e-300)
        modes = modes_of(len(self.center), self.shape)
        return self.radius * np.exp(modes.log_radius(normals, self.shape))

    @property
    def volume(self) -> float:
        """The inclusion's volume in m³, or in 2D its area in m². A hole does not count."""
        d = len(self.center)
        return np.pi * (4 / 3 if d == 3 else 1) * self.radius**d * (1 - (self.hole or 0) ** d)


def beyond(inclusion: Inclusion, points: Array) -> Array:
    """Give how far the (..., d) points lie outside an inclusion, along its radius, in m."""
    distances, outer = (
        np.linalg.norm(points - inclusion.center, axis=-1),
        inclusion.outline_radius(points),
    )
    return np.maximum(distances - outer, (inclusion.hole or -np.inf) * outer - distances)


@dataclass(frozen=True, eq=False)
class Phantom:
    """Inclusions in a uniform background; a later inclusion covers an earlier one.

    Calling it on (..., d) points in m gives the conductivity there, in S/m. Wherever eitopt takes
    a phantom, any such function will do.

    Attributes:
        background: In S/m: a number or a (d, d) tensor.
        inclusions: The circles or balls in it.
    """

    background: ArrayLike
    inclusions: Sequence[Inclusion] = ()

    def __post_init__(self) -> None:
        given: Any = self.inclusions
        inclusions = tuple(given) if isinstance(given, Iterable) else (None,)
        if not all(isinstance(each, Inclusion) for each in inclusions):
            raise EitError("a phantom's inclusions must be a list of Inclusion")
        vars(self).update(inclusions=inclusions)

    def __call__(self, points: ArrayLike) -> Array:
        xyz = real(points, "points")
        dimension = xyz.shape[-1]
        materials = [self.background, *(each.conductivity for each in self.inclusions)]
        values = [scalars(value, "a phantom's conductivity") for value in materials]
        if any(value.ndim for value in values):
            values = [value if value.ndim else value * np.eye(dimension) for value in values]
        material = np.zeros(xyz.shape[:-1], dtype=int)
        for index, each in enumerate(self.inclusions, start=1):
            if len(each.center) != dimension:
                raise EitError(f"inclusion {index} is {len(each.center)}D, the body {dimension}D")
            material[beyond(each, xyz) <= 0] = index
        return np.array(values)[material]
