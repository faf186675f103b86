"""Circles or balls in a uniform background."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from eitopt import EitError, Inclusion
from eitopt.plugin import Array, Map, Matrix, Space, positive, whole
from eitopt_plugins.parameterizations import mixing

_USUAL_RADIUS, _RADIUS_SPREAD = 0.08, 0.8  # of the body's size; and the deviation of its log
_KNOWN = 0.1  # the deviation of a known contrast's parameter: a tenth of its log


@dataclass(frozen=True)
class Inclusions:
    """Circles or balls, each with its own conductivity, in a uniform background.

    The parameters are log σ of the background, and then for each inclusion its centre, its log
    radius and its contrast, asinh(20 log(σ / background)). The map's `entries` name them. Their
    prior, for `tikhonov`, expects radii of 2 to 40 % of the body's size, and contrasts of 1.3 to 35
    on the side where each one starts.

    Attributes:
        start: The inclusions to start from, or how many to spread over the body. `detect` finds
            their number.
        background: To start from, in S/m. By default the median of the run's start.
        contrasts: The two materials' conductivities over the background's, one below 1 and one
            above, if they are about known. The prior then expects those.
    """

    start: int | Sequence[Inclusion] = 4
    background: float | None = None
    contrasts: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.start, Sequence):
            whole(self.start, "start", least=0)
        elif not all(isinstance(each, Inclusion) for each in self.start):
            raise EitError("start must be a number of inclusions, or a list of Inclusion")
        if self.background is not None:
            positive(self.background, "background")
        known = self.contrasts
        if known is not None and not (np.shape(known) == (2,) and 0 < known[0] < 1 < known[1]):
            raise EitError(f"contrasts must be one below 1 and one above it, not {known}")

    def bind(self, space: Space) -> Map:
        mesh, d = space.mesh, space.mesh.dimension
        background = self.background or space.median
        circles = self.start if isinstance(self.start, Sequence) else _spaced_out(space, self.start)
        if any(len(each.center) != d for each in circles):
            raise EitError(f"the body is {d}D, and so must its inclusions be")
        parts = {2: 3, 3: 2}[d]
        samples, widths = mesh.samples(parts), mesh.cell_sizes / parts
        extent = np.linalg.norm(samples - mesh.centers[:, None], axis=2).max(axis=1) + 2 * widths

        def layer(x: Array, first: int) -> mixing.Layer:
            center, radius = x[first : first + d], np.exp(x[first + d])
            away = mesh.centers - center
            cells = np.flatnonzero(np.einsum("ca,ca->c", away, away) < (radius + extent) ** 2)
            offsets = samples[cells] - center
            rho = np.sqrt(np.einsum("csa,csa->cs", offsets, offsets)) / radius
            # The edge is blurred evenly in ρ^d, so that the volume stays the ball's.
            blur = np.tanh(d * widths[cells, None] / radius)
            t = (1 - rho**d) / blur
            inside, slope = mixing.step(t)
            by_center = np.einsum("cs,csa->ca", slope * d * rho ** (d - 2) / blur, offsets)
            by_blur = (1 - blur**2) * d * widths[cells, None] / radius
            by_radius = np.sum(slope * (d * rho**d + t * by_blur) / blur, axis=1)
            entries = np.column_stack([by_center / radius**2, by_radius]) / samples.shape[1]
            columns = np.tile(first + np.arange(d + 1), len(cells))
            rows = (d + 1) * np.arange(len(cells) + 1)
            slopes = sparse.csr_array((entries.ravel(), columns, rows), (len(cells), len(x)))
            return mixing.Layer(
                cells, inside.mean(axis=1), slopes, *mixing.contrast(x, first + d + 1)
            )

        @lru_cache(1)
        def evaluate(key: bytes) -> tuple[Array, Matrix]:
            x = np.frombuffer(key)
            return mixing.mix(space, x, [layer(x, first) for first in range(1, len(x), d + 2)])

        def describe(x: Array) -> dict[str, tuple[Inclusion, ...]]:
            rows = x[1:].reshape(-1, d + 2)
            sigma = space.confine(np.exp(x[0] + mixing.log_contrast(rows[:, -1])))[0]
            found = zip(rows[:, :d], np.exp(rows[:, d]), sigma.tolist(), strict=True)
            return {"inclusions": tuple(Inclusion(*each) for each in found)}

        def stacked(first: float, center: Any, radius: Any, contrast: Any) -> Array:
            rows = np.empty((len(circles), d + 2))
            rows[:, :d], rows[:, d], rows[:, -1] = center, radius, contrast
            return np.append(first, rows)

        centers = np.reshape([each.center for each in circles], (-1, d))
        radii = [each.radius for each in circles]
        ratios = (
            np.array([positive(each.conductivity, "conductivity") for each in circles]) / background
        )
        usual, deviation = mixing.usual_contrast(ratios), mixing.CONTRAST_SPREAD
        if self.contrasts is not None:
            usual, deviation = (
                mixing.contrast_parameter(np.where(ratios < 1, *self.contrasts)),
                _KNOWN,
            )
        low, high, size = mesh.points.min(axis=0), mesh.points.max(axis=0), mesh.size
        index = 1 + np.arange(len(circles) * (d + 2)).reshape(-1, d + 2)
        smallest = 0.4 * np.average(mesh.cell_sizes, weights=mesh.volumes)
        return Map(
            start=stacked(
                np.log(background), centers, np.log(radii), mixing.contrast_parameter(ratios)
            ),
            conductivity=lambda x: evaluate(np.asarray(x, float).tobytes())[0],
            derivative=lambda x: evaluate(np.asarray(x, float).tobytes())[1],
            lower=stacked(np.log(space.lower), low, np.log(smallest), -mixing.MAX_CONTRAST),
            upper=stacked(np.log(space.upper), high, np.log(size), mixing.MAX_CONTRAST),
            scale=stacked(0.05, 0.2 * size, 0.7, 1.0),
            reach=stacked(np.inf, 0.25 * size, 1.0, 2.0),
            mean=stacked(0, (low + high) / 2, np.log(_USUAL_RADIUS * size), usual),
            spread=stacked(np.inf, size, _RADIUS_SPREAD, deviation),
            describe=describe,
            entries={
                "log_background": 0,
                "center": index[:, :d],
                "log_radius": index[:, d],
                "contrast": index[:, -1],
            },
        )


def _spaced_out(space: Space, count: int) -> list[Inclusion]:
    mesh = space.mesh
    return [
        Inclusion(mesh.centers[cell], _USUAL_RADIUS * mesh.size, 1.3 * space.scalar_start[cell])
        for cell in mixing.spread_out(mesh, count)
    ]
