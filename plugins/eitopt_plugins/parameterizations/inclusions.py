"""Circles or balls in a uniform background."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from eitopt import EitError, Inclusion
from eitopt.plugin import Array, Map, Matrix, Space, positive, whole
from eitopt_plugins.parameterizations.mixing import Layer, mix, step

_MAX_CONTRAST = np.log(1e3)
_START_RADIUS = 0.1  # of the body's size
# Where the data show only an inclusion's strength, the most probable radius is below the usual
# one: a small inclusion has that strength over a wider range of contrasts than a large one.
_PRIOR_RADIUS, _RADIUS_SPREAD = 0.04, 0.8


@dataclass(frozen=True)
class Inclusions:
    """Circles or balls, each with its own conductivity, in a uniform background.

    The parameters are log σ of the background, and then for each inclusion its centre, its log
    radius and its log contrast. Their prior, for `tikhonov`, has a unit spread in the log
    contrast, and radii within a factor of 5 of 4 % of the body's size.

    Attributes:
        start: The inclusions to start from, or how many to spread over the body. `detect` finds
            their number.
        background: To start from, in S/m. By default the median of the run's start.
    """

    start: int | Sequence[Inclusion] = 4
    background: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.start, Sequence):
            whole(self.start, "start", least=0)
        elif not all(isinstance(each, Inclusion) for each in self.start):
            raise EitError("start must be a number of inclusions, or a list of Inclusion")
        if self.background is not None:
            positive(self.background, "background")

    def bind(self, space: Space) -> Map:
        mesh, d = space.mesh, space.mesh.dimension
        background = self.background or space.median
        circles = self.start if isinstance(self.start, Sequence) else _spread(space, self.start)
        if any(len(each.center) != d for each in circles):
            raise EitError(f"the body is {d}D, and so must its inclusions be")
        parts = {2: 3, 3: 2}[d]
        samples, widths = mesh.samples(parts), mesh.cell_sizes / parts
        reach = np.linalg.norm(samples - mesh.centers[:, None], axis=2).max(axis=1) + 2 * widths

        def layer(x: Array, first: int) -> Layer:
            center, radius = x[first : first + d], np.exp(x[first + d])
            away = mesh.centers - center
            cells = np.flatnonzero(np.einsum("ca,ca->c", away, away) < (radius + reach) ** 2)
            offsets = samples[cells] - center
            rho = np.sqrt(np.einsum("csa,csa->cs", offsets, offsets)) / radius
            # The edge is blurred evenly in ρ^d, so that the volume stays the ball's.
            blur = np.tanh(d * widths[cells, None] / radius)
            t = (1 - rho**d) / blur
            inside, slope = step(t)
            by_center = np.einsum("cs,csa->ca", slope * d * rho ** (d - 2) / blur, offsets)
            by_blur = (1 - blur**2) * d * widths[cells, None] / radius
            by_radius = np.sum(slope * (d * rho**d + t * by_blur) / blur, axis=1)
            entries = np.column_stack([by_center / radius**2, by_radius]) / samples.shape[1]
            columns = np.tile(first + np.arange(d + 1), len(cells))
            rows = (d + 1) * np.arange(len(cells) + 1)
            slopes = sparse.csr_array((entries.ravel(), columns, rows), (len(cells), len(x)))
            return Layer(cells, inside.mean(axis=1), slopes, first + d + 1)

        @lru_cache(1)
        def evaluate(key: bytes) -> tuple[Array, Matrix]:
            x = np.frombuffer(key)
            return mix(space, x, [layer(x, first) for first in range(1, len(x), d + 2)])

        def describe(x: Array) -> dict[str, tuple[Inclusion, ...]]:
            rows = x[1:].reshape(-1, d + 2)
            sigma = space.confine(np.exp(x[0] + rows[:, -1]))[0]
            found = zip(rows[:, :d], np.exp(rows[:, d]), sigma.tolist(), strict=True)
            return {"inclusions": tuple(Inclusion(*each) for each in found)}

        def stacked(first: float, center: Array | float, radius: float, contrast: float) -> Array:
            return np.append(
                first, np.tile([*np.broadcast_to(center, d), radius, contrast], len(circles))
            )

        start = [
            [
                *each.center,
                np.log(each.radius),
                np.log(positive(each.conductivity, "conductivity") / background),
            ]
            for each in circles
        ]
        low, high, size = mesh.points.min(axis=0), mesh.points.max(axis=0), mesh.size
        smallest = 0.4 * np.average(mesh.cell_sizes, weights=mesh.volumes)
        return Map(
            start=np.append(np.log(background), start),
            conductivity=lambda x: evaluate(np.asarray(x, float).tobytes())[0],
            derivative=lambda x: evaluate(np.asarray(x, float).tobytes())[1],
            lower=stacked(np.log(space.lower), low, np.log(smallest), -_MAX_CONTRAST),
            upper=stacked(np.log(space.upper), high, np.log(size), _MAX_CONTRAST),
            scale=stacked(0.05, 0.2 * size, 0.7, 1.0),
            mean=stacked(0, (low + high) / 2, np.log(_PRIOR_RADIUS * size), 0),
            spread=stacked(np.inf, size, _RADIUS_SPREAD, 1.0),
            describe=describe,
        )


def _spread(space: Space, count: int) -> list[Inclusion]:
    """Faint inclusions, each as far as can be from the boundary and from those before it."""
    mesh, circles = space.mesh, list[Inclusion]()
    room = (
        2 * KDTree(mesh.points[mesh.boundary].mean(axis=1)).query(mesh.centers)[0] if count else 0
    )
    room = np.minimum(room, 0.5 * mesh.size - np.abs(room - 0.5 * mesh.size))
    for _ in range(count):
        cell = np.argmax(room)
        sigma = 1.1 * space.scalar_start[cell]
        circles.append(Inclusion(mesh.centers[cell], _START_RADIUS * mesh.size, sigma))
        room = np.minimum(room, np.linalg.norm(mesh.centers - mesh.centers[cell], axis=1))
    return circles
