"""Random bodies of known conductivity, for tests of methods."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eitopt.arrays import Array


@dataclass(frozen=True)
class Blob:
    """A shape with the area of a circle of `radius`: an ellipse, or a polygon of `sides`."""

    center: Array
    radius: float
    conductivity: float
    stretch: float = 1.0
    sides: int = 0
    turn: float = 0.0

    @property
    def is_round(self) -> bool:
        return self.stretch == 1 and not self.sides

    @property
    def reach(self) -> float:
        """The distance from its centre to its furthest point, at most."""
        corner = 1 / np.sqrt(np.sinc(2 / self.sides)) if self.sides else 1
        return self.radius * np.sqrt(self.stretch) * corner

    def holds(self, points: Array) -> Array:
        z = (points - self.center) @ [1, 1j] * np.exp(-1j * self.turn) / self.radius
        z = z.real / np.sqrt(self.stretch) + 1j * z.imag * np.sqrt(self.stretch)
        if not self.sides:
            return np.abs(z) <= 1
        half = np.pi / self.sides
        return np.abs(z) * np.cos(np.angle(z) % (2 * half) - half) <= np.sqrt(half / np.tan(half))


@dataclass(frozen=True)
class Body:
    """Blobs in a uniform background. It serves as a phantom."""

    background: float
    blobs: tuple[Blob, ...]

    def __call__(self, points: Array) -> Array:
        values = np.full(points.shape[:-1], self.background)
        for blob in self.blobs:
            values[blob.holds(points)] = blob.conductivity
        return values


def random_body(
    rng: np.random.Generator,
    count: int,
    *,
    radius: float = 0.1,
    background: float = 0.2,
    sizes: tuple[float, float] = (0.06, 0.3),
    contrasts: tuple[float, float] = (1.5, 4.0),
    round_share: float = 0.7,
) -> Body:
    """Draw `count` separate blobs in a disk. Their `sizes` are fractions of its radius."""
    blobs: list[Blob] = []
    while len(blobs) < count:
        size = radius * np.exp(rng.uniform(*np.log(sizes)))
        contrast = np.exp(rng.uniform(*np.log(contrasts)) * rng.choice([-1, 1]))
        shape: dict[str, Any] = {}
        if rng.random() > round_share:
            sides = int(rng.choice([0, 0, 3, 4]))
            shape = {
                "sides": sides,
                "stretch": rng.uniform(1.0 if sides else 1.3, 2.2),
                "turn": rng.uniform(0, 7),
            }
        new = Blob(rng.uniform(-radius, radius, 2), size, background * contrast, **shape)
        gaps = [np.hypot(*(new.center - old.center)) - new.reach - old.reach for old in blobs]
        if min([radius - np.hypot(*new.center) - new.reach, *gaps]) > 0.06 * radius:
            blobs.append(new)
    return Body(background, tuple(blobs))


@dataclass(frozen=True)
class Uneven:
    """A smooth random background of about 0.2 S/m, with round tumours. It serves as a phantom.

    Its log is a sum of random waves, with the standard deviation `variation` and a Gaussian
    correlation. With `patchy`, it is cut at its median into two levels.
    """

    variation: float
    waves: Array
    phases: Array
    tumours: tuple[Blob, ...] = ()
    patchy: bool = False

    def __call__(self, points: Array) -> Array:
        field = np.cos(points @ self.waves + self.phases).sum(axis=-1) * np.sqrt(
            2 / len(self.phases)
        )
        values = 0.2 * np.exp(self.variation * (np.sign(field) if self.patchy else field))
        for blob in self.tumours:
            values[blob.holds(points)] = blob.conductivity
        return values

    def with_tumour(self, center: Array, radius: float, contrast: float) -> "Uneven":
        blob = Blob(center, radius, contrast * self(center[None])[0])
        return replace(self, tumours=(*self.tumours, blob))


def uneven_body(rng: np.random.Generator, variation: float, patchy: bool = False) -> Uneven:
    """Draw a random uneven body, whose correlation length is 30 to 60 mm."""
    waves = rng.normal(size=(2, 40)) / rng.uniform(0.03, 0.06)
    return Uneven(variation, waves, rng.uniform(0, 2 * np.pi, 40), patchy=patchy)


def somewhere(rng: np.random.Generator, within: float) -> Array:
    """Draw a uniformly random point of a disk."""
    angle = rng.uniform(0, 2 * np.pi)
    return within * np.sqrt(rng.random()) * np.array([np.cos(angle), np.sin(angle)])
