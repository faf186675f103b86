"""Circles, balls or smooth shapes in a uniform background."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from eitopt import EitError, Inclusion, Mesh
from eitopt.plugin import INCLUSION_PRIOR, Array, Map, Space, positive, shape_modes, whole
from eitopt_plugins.parameterizations import mixing

_MOST_RELIEF = 0.6  # of one shape mode
_HOLE = np.log([0.05, 0.5, 0.95])  # the least, the usual and the largest
_KNOWN = 0.1  # the deviation of a known contrast's parameter: a tenth of its log
_SAMPLED: WeakKeyDictionary[Mesh, tuple[Array, Array, Array]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Inclusions:
    """Circles, balls or smooth shapes, each with its own conductivity, in a uniform background.

    The parameters are log σ of the background, and then for each inclusion its centre, its log
    radius and its contrast, asinh(20 log(σ / background)). The map's `entries` name them. Their
    prior, for `tikhonov`, expects radii of 2 to 40 % of the body's size, and contrasts of 1.3 to 35
    on the side where each one starts. Then come the coefficients of the shapes, and last the log of
    the `hole` of each one that starts with a hole.

    Attributes:
        start: The inclusions to start from, or how many to spread over the body. `detect` finds
            their number.
        background: To start from, in S/m. By default the median of the run's start.
        contrasts: The two materials' conductivities over the background's, one below 1 and one
            above, if they are about known. The prior then expects those.
        degree: Of the highest harmonic in each outline: 1 for circles, 2 for ovals, and so on.
    """

    start: int | Sequence[Inclusion] = 4
    background: float | None = None
    contrasts: Sequence[float] | None = None
    degree: int = 1

    def __post_init__(self) -> None:
        if whole(self.degree, "degree") > 16:
            raise EitError(f"degree must be at most 16, not {self.degree}")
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
        samples, widths, extent = _sampled(mesh)

        modes, count = shape_modes(d, self.degree), len(circles)
        index = 1 + np.arange(count * (d + 2)).reshape(-1, d + 2)
        terms = len(modes.degrees)
        shapes = 1 + index.size + np.arange(count * terms).reshape(count, terms)
        hollow = [number for number, each in enumerate(circles) if each.hole]
        holes = {n: 1 + index.size + shapes.size + k for k, n in enumerate(hollow)}

        def solid(x: Array, own: Array, shape: Array) -> mixing.Material:
            center, radius, a = x[own[:d]], np.exp(x[own[d]]), x[shape]
            away = mesh.centers - center
            distances = np.sqrt(np.einsum("ca,ca->c", away, away)) + 1e-300
            # Along a steep outline, a cell's samples lie at radii other than its centre's.
            margin = extent / radius * (1 + np.linalg.norm(a * modes.degrees))
            near = np.flatnonzero(
                distances < radius * np.exp(np.abs(a) @ modes.peaks) * (1 + margin)
            )
            relief = modes.log_radius(away[near] / distances[near, None], a)
            rho, margin = distances[near] / radius / np.exp(relief), margin[near]
            cells, edge = near[rho < 1 + margin], (rho > 1 - 1.5 * margin)[rho < 1 + margin]
            offsets, width = samples[cells[edge]] - center, d * widths[cells[edge], None] / radius
            lengths = np.sqrt(np.einsum("csa,csa->cs", offsets, offsets))[..., None] + 1e-300
            normals = offsets / lengths
            power = (lengths[..., 0] / radius / np.exp(modes.log_radius(normals, a))) ** d
            # The edge is blurred evenly in ρ^d, so that the volume stays the same.
            blur, fractions = np.tanh(width), np.ones(len(cells))
            t = (1 - power) / blur
            inside, slope = mixing.step(t)
            fractions[edge], by_log = inside.mean(axis=1), slope * d * power / blur
            entries = np.column_stack(
                [
                    np.einsum("cs,csa->ca", by_log, (normals - modes.slope(normals, a)) / lengths),
                    np.sum(by_log + slope * t * (1 / blur - blur) * width, axis=1),
                    np.einsum("cs,csn->cn", by_log, modes(normals) - d * a),
                ]
            )
            columns = np.tile(np.append(own[:-1], shape), edge.sum())
            rows = entries.shape[1] * np.append(0, np.cumsum(edge))
            slopes = sparse.csr_array(
                (entries.ravel() / samples.shape[1], columns, rows), (len(cells), len(x))
            )
            slopes.eliminate_zeros()
            return mixing.Material(cells, fractions, slopes, *mixing.contrast(x, own[-1]))

        def layer(x: Array, number: int) -> mixing.Material:
            outer = solid(x, index[number], shapes[number])
            if number not in holes:
                return outer
            shrunk = sparse.eye_array(len(x), format="lil")  # adds the hole's log to the radius's
            shrunk[index[number, d], holes[number]] = 1
            inner = solid(shrunk @ x, index[number], shapes[number])
            among = sparse.eye_array(len(mesh.cells), format="csr")[outer.cells][:, inner.cells]
            return outer._replace(
                fractions=outer.fractions - among @ inner.fractions,
                slopes=outer.slopes - among @ inner.slopes @ shrunk,
            )

        def describe(x: Array) -> dict[str, tuple[Inclusion, ...]]:
            sigma = space.confine(np.exp(x[0] + mixing.log_contrast(x[index[:, -1]])))[0]
            if space.phase is not None:
                sigma = sigma * np.exp(1j * x[len(x) - count :])
            found = enumerate(zip(x[index], sigma.tolist(), x[shapes], strict=True))
            return {
                "inclusions": tuple(
                    Inclusion(
                        row[:d],
                        np.exp(row[d]),
                        value.real,
                        shape=a if a.size else None,
                        hole=float(np.exp(x[holes[number]])) if number in holes else None,
                        admittivity=None if space.phase is None else value,
                    )
                    for number, (row, value, a) in found
                )
            }

        def stacked(
            first: float, center: Any, radius: Any, contrast: Any, shape: Any, hole: Any
        ) -> Array:
            rows = np.empty(index.shape)
            rows[:, :d], rows[:, d], rows[:, -1] = center, radius, contrast
            ends = np.broadcast_to(shape, shapes.shape).ravel(), np.broadcast_to(hole, len(holes))
            return np.concatenate([[first], rows.ravel(), *ends])

        relief = np.zeros(shapes.shape)
        for row, each in zip(relief, circles, strict=True):
            given = [] if each.shape is None else each.shape[: len(row)]
            row[: len(given)] = given
        irregularity = np.outer(
            [each.irregularity or INCLUSION_PRIOR.irregularity for each in circles], modes.spectrum
        )
        centers = np.reshape([each.center for each in circles], (-1, d))
        radii = [each.radius for each in circles]
        ratios = np.array([_magnitude(each) for each in circles]) / background
        usual = mixing.usual_contrast(ratios)
        deviation: Any = mixing.CONTRAST_SPREAD
        if self.contrasts is not None:
            usual, deviation = (
                mixing.contrast_parameter(np.where(ratios < 1, *self.contrasts)),
                _KNOWN,
            )
        phases = [np.angle(each.admittivity or np.nan) for each in circles]
        if space.phase is not None:  # one that differs mostly in phase may lie on either side
            either = np.abs(np.subtract(phases, mesh.quantile(space.phase, 0.5))) > abs(
                np.log(ratios)
            )
            usual, deviation = np.where(either, 0, usual), np.where(either, abs(usual), deviation)
        low, high, size = mesh.points.min(axis=0), mesh.points.max(axis=0), mesh.size
        # A ball cannot be drawn if it is much smaller than the cells where it starts.
        local = mesh.cell_sizes[cdist(centers, mesh.centers).argmin(axis=1)]
        smallest = 0.4 * np.minimum(local, np.average(mesh.cell_sizes, weights=mesh.volumes))
        return mixing.layered(
            space,
            lambda x: [layer(x, number) for number in range(count)],
            phases,
            start=stacked(
                np.log(background),
                centers,
                np.log(radii),
                mixing.contrast_parameter(ratios),
                relief,
                np.log([circles[number].hole or 0 for number in holes]),
            ),
            lower=stacked(
                np.log(space.lower),
                low,
                np.log(smallest),
                -mixing.MAX_CONTRAST,
                -_MOST_RELIEF,
                _HOLE[0],
            ),
            upper=stacked(
                np.log(space.upper), high, np.log(size), mixing.MAX_CONTRAST, _MOST_RELIEF, _HOLE[2]
            ),
            scale=stacked(0.05, 0.2 * size, 0.7, 1.0, 0.5 * modes.spectrum, 0.3),
            reach=stacked(np.inf, 0.25 * size, 1.0, 2.0, 0.3, 0.5),
            mean=stacked(
                0, (low + high) / 2, np.log(INCLUSION_PRIOR.radius * size), usual, 0, _HOLE[1]
            ),
            spread=stacked(
                np.inf, size, INCLUSION_PRIOR.radius_spread, deviation, irregularity, 0.5
            ),
            describe=describe,
            entries={
                "log_background": 0,
                "center": index[:, :d],
                "log_radius": index[:, d],
                "contrast": index[:, -1],
                "shape": shapes,
            },
        )


def _sampled(mesh: Mesh) -> tuple[Array, Array, Array]:
    """Points in each cell, their spacing, and how far from its centre an edge reaches them."""
    if mesh not in _SAMPLED:
        parts = {2: 3, 3: 2}[mesh.dimension]
        samples, widths = mesh.samples(parts), mesh.cell_sizes / parts
        extent = np.linalg.norm(samples - mesh.centers[:, None], axis=2).max(axis=1) + 2 * widths
        _SAMPLED[mesh] = samples, widths, extent
    return _SAMPLED[mesh]


def _spaced_out(space: Space, count: int) -> list[Inclusion]:
    mesh = space.mesh
    return [
        Inclusion(
            mesh.centers[cell], INCLUSION_PRIOR.radius * mesh.size, 1.3 * space.scalar_start[cell]
        )
        for cell in mixing.spread_out(mesh, count)
    ]


def _magnitude(inclusion: Inclusion) -> float:
    value = inclusion.admittivity or inclusion.conductivity
    return positive(abs(value) if isinstance(value, complex) else value, "conductivity")
