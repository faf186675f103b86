"""Cells that a material fills in part: what `inclusions` and `level-set` share."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from eitopt import Mesh
from eitopt.plugin import Array, Map, Matrix, Space

_FAINT = 0.05  # the log contrast below which its parameter is linear in it, and not logarithmic
MAX_CONTRAST = float(np.arcsinh(np.log(1e3) / _FAINT))
CONTRAST_SPREAD = 0.65
"""Of a contrast's parameter: 95 % of the prior lies between factors of 1.3 and 35."""


def contrast_parameter(ratio: ArrayLike) -> Array:
    """Give the parameter for a conductivity `ratio` times the background's.

    It is nearly log |log ratio|, in which a small object's size and contrast trade along a line.
    """
    return np.arcsinh(np.log(ratio) / _FAINT)


def log_contrast(parameter: ArrayLike) -> Array:
    """Give the log of the ratio that has this parameter."""
    return _FAINT * np.sinh(parameter)


def usual_contrast(ratios: Array) -> Array:
    """Give the parameter's prior mean, on the side of the background where each ratio is."""
    return contrast_parameter(np.where(ratios < 1, 1 / np.e, np.e))


def contrast(x: Array, place: int) -> tuple[float, int, float]:
    """Give the last three fields of a `Material`, whose contrast is the parameter at `place`."""
    return float(log_contrast(x[place])), place, _FAINT * float(np.cosh(x[place]))


def spread_out(mesh: Mesh, count: int) -> list[int]:
    """Cells in which to start objects: each away from the boundary and from those before it."""
    if not count:
        return []
    room = 2 * mesh.clearance(mesh.centers)
    room, cells = np.minimum(room, mesh.size - 0.8 * room), list[int]()
    for _ in range(count):
        cells.append(int(room.argmax()))
        room = np.minimum(room, np.linalg.norm(mesh.centers - mesh.centers[cells[-1]], axis=1))
    return cells


class Material(NamedTuple):
    """A material that is laid over what lies beneath it.

    Attributes:
        cells: (k,) those that it reaches.
        fractions: (k,) how much of each it fills.
        slopes: (k, n) sparse: the derivative of the fractions with respect to x.
        log_contrast: The log of its conductivity over the background's.
        place: The entry of x that this depends on.
        slope: Its derivative in that entry.
    """

    cells: Array
    fractions: Array
    slopes: Matrix
    log_contrast: float
    place: int
    slope: float


def step(t: Array) -> tuple[Array, Array]:
    """Give a smooth (C²) rise from 0 at t = -1 to 1 at t = 1, and its slope."""
    t = np.clip(t, -1, 1)
    square = t * t
    return 0.5 + t * (15 - square * (10 - 3 * square)) / 16, 15 / 16 * (1 - square) ** 2


def layered(
    space: Space,
    layers: Callable[[Array], list[Material]],
    phases: ArrayLike = np.nan,
    **fields: Any,
) -> Map:
    """Build the map of `layers` over the background exp(x[0]), with a `Map`'s other `fields`.

    For complex data, x gains the phase of the background and of each layer at its end. The layers
    start from their `phases`, or where those are NaN from the background's.
    """
    n = len(fields["start"])
    if space.phase is not None:
        count, phase = 1 + len(layers(fields["start"])), space.mesh.quantile(space.phase, 0.5)
        ends = {"start": phase, "mean": phase, "lower": -1.5, "upper": 1.5, "scale": 0.1}
        for name, value in (ends | {"spread": 0.3, "reach": 0.5}).items():
            own = np.broadcast_to(fields.get(name, np.inf), n)
            fields[name] = np.append(own, np.full(count, value))
        fields["start"][n + 1 :] = np.nan_to_num(np.array(phases), nan=phase)

    @lru_cache(1)
    def evaluate(key: bytes) -> tuple[Array, Matrix]:
        x = np.frombuffer(key)
        return _mix(space, x, layers(x), np.arange(n, len(x)))

    return Map(
        conductivity=lambda x: evaluate(np.asarray(x, float).tobytes())[0],
        derivative=lambda x: evaluate(np.asarray(x, float).tobytes())[1],
        **fields,
    )


def _mix(space: Space, x: Array, layers: list[Material], phases: Array) -> tuple[Array, Matrix]:
    """Give the conductivity and its derivative. `phases` says which entries of x are phases.

    A cell gets Maxwell Garnett's conductivity, with which it disturbs a current as its fraction of
    the material would. An average would overstate a conductor and understate an insulator.
    """
    c, extra = len(space.mesh.cells), space.mesh.dimension - 1

    def logarithm_of(layer: int, value: Any, places: list[int], by: list[Any]) -> Any:
        """Give a complex log conductivity, the entries of x that it has, and its derivatives."""
        turned = phases[layer : layer + 1]
        if len(turned):
            value, places, by = value + 1j * x[turned[0]], [*places, *turned], [*by, 1j]
        return value, np.array(places), np.array(by)

    def outer(cells: Array, factors: Array, places: Array, by: Array) -> tuple[Array, ...]:
        return np.repeat(cells, len(by)), np.tile(places, len(cells)), np.outer(factors, by).ravel()

    level, *by_level = logarithm_of(0, x[0], [0], [1.0])
    logs = np.full(c, level)
    entries = [outer(np.arange(c), np.ones(c), *by_level)]  # of ∂ logs/∂x: rows, columns, values
    for index, (cells, f, by_x, contrast, place, by_place) in enumerate(layers, start=1):
        own, *by_own = logarithm_of(index, x[0] + contrast, [0, place], [1.0, by_place])
        ratio = np.exp(own - logs[cells])
        kappa, f = (ratio - 1) / (ratio + extra), np.clip(f, 0, 1)
        above, below = 1 + extra * f * kappa, 1 - f * kappa
        logs[cells] += np.log(above / below)
        by_product = (1 + extra) / (above * below)
        by_ratio, kept = (
            by_product * f * (1 + extra) * ratio / (ratio + extra) ** 2,
            np.ones_like(logs),
        )
        kept[cells] -= by_ratio
        entries = [(rows, columns, values * kept[rows]) for rows, columns, values in entries]
        by_x = by_x.tocsr()
        rows = np.repeat(np.arange(len(cells)), np.diff(by_x.indptr))
        entries.append((cells[rows], by_x.indices, by_x.data * (by_product * kappa)[rows]))
        entries.append(outer(cells, by_ratio, *by_own))
    free = np.exp(logs.real)
    size, slope = space.confine(free)
    sigma = size * np.exp(logs - logs.real)
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    values = (values - values.real * (1 - slope * free / size)[rows]) * sigma[rows]
    return sigma, sparse.csr_array((values, (rows, columns)), (c, len(x)))
