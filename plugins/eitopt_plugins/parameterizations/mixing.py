"""Cells that a material fills in part: what `inclusions` and `level-set` share."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from eitopt import Mesh
from eitopt.plugin import Array, Matrix, Space

_FAINT = 0.05  # the log contrast below which its parameter is linear in it, and not logarithmic
MAX_CONTRAST = float(np.arcsinh(np.log(1e3) / _FAINT))
CONTRAST_SPREAD = 0.65
"""Of a contrast's parameter: 95 % of the prior lies between factors of 1.3 and 35."""


def contrast_parameter(ratio: ArrayLike) -> Array:
    """The parameter for a conductivity `ratio` times the background's.

    It is nearly log |log ratio|, in which a small object's size and contrast trade along a line.
    """
    return np.arcsinh(np.log(ratio) / _FAINT)


def log_contrast(parameter: ArrayLike) -> Array:
    """The log of the ratio that has this parameter."""
    return _FAINT * np.sinh(parameter)


def usual_contrast(ratios: Array) -> Array:
    """The prior's mean of the parameter, on the side of the background where each ratio is."""
    return contrast_parameter(np.where(ratios < 1, 1 / np.e, np.e))


def contrast(x: Array, place: int) -> tuple[float, int, float]:
    """The last three fields of a `Layer` whose contrast is the parameter at `place`."""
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


class Layer(NamedTuple):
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
    """A rise from 0 at t = -1 to 1 at t = 1 with two continuous derivatives, and its slope."""
    t = np.clip(t, -1, 1)
    square = t * t
    return 0.5 + t * (15 - square * (10 - 3 * square)) / 16, 15 / 16 * (1 - square) ** 2


def mix(space: Space, x: Array, layers: Iterable[Layer]) -> tuple[Array, Matrix]:
    """The conductivity of layers over the background exp(x[0]), and its derivative.

    A cell gets Maxwell Garnett's conductivity, with which it disturbs a current as its fraction of
    the material would. An average would overstate a conductor and understate an insulator.
    """
    c, extra = len(space.mesh.cells), space.mesh.dimension - 1
    relative, slopes = np.zeros(c), sparse.csr_array((c, len(x)))  # of log(σ / background)
    for cells, f, by_x, logarithm, place, by_place in layers:
        ratio = np.exp(logarithm - relative[cells])
        kappa, f = (ratio - 1) / (ratio + extra), np.clip(f, 0, 1)
        above, below = 1 + extra * f * kappa, 1 - f * kappa
        relative[cells] += np.log(above / below)
        by_product = (1 + extra) / (above * below)
        by_ratio = np.zeros(c)
        by_ratio[cells] = by_product * f * (1 + extra) * ratio / (ratio + extra) ** 2
        moved = sparse.coo_array(by_x)
        by_contrast = by_ratio[cells] * by_place
        entries = np.append(moved.data * (by_product * kappa)[moved.row], by_contrast)
        places = (
            np.append(cells[moved.row], cells),
            np.append(moved.col, np.full(len(cells), place)),
        )
        slopes.data *= np.repeat(1 - by_ratio, np.diff(slopes.indptr))
        slopes = slopes + sparse.csr_array((entries, places), slopes.shape)
    free = np.exp(x[0] + relative)
    sigma, slope = space.confine(free)
    slopes = slopes + sparse.csr_array(
        (np.ones(c), np.zeros(c, int), np.arange(c + 1)), slopes.shape
    )
    slopes.data *= np.repeat(slope * free, np.diff(slopes.indptr))
    return sigma, slopes
