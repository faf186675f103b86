"""The error that the cells make by blurring an inclusion's edge.

A blurred inclusion acts like a larger one, so the fit makes it smaller and stronger than it is. The
data fix its volume times its polarizability, and no residual shows this error.
"""

import numpy as np

from eitopt.arrays import Array
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import Inclusion, beyond
from eitopt.optimize.result import Result

_MOST_LOG_ERROR = 1.0  # near a perfect conductor or insulator, the first order would be unbounded
_NEIGHBOURS = 12  # the cells just outside an inclusion whose median is its background


def blur_errors(mesh: Mesh, inclusion: Inclusion, ratio: complex) -> tuple[float, complex]:
    """Give the standard errors of an inclusion's radius, and of its `ratio` to the background.

    The radius shifts by about h² / 4r, for cells of size h.
    """
    h = mesh.cell_sizes[np.linalg.norm(mesh.centers - inclusion.center, axis=1).argmin()]
    shift = h**2 / (4 * max(inclusion.radius, 2 * h))
    return shift, shift / inclusion.radius * (ratio - 1) * (ratio + mesh.dimension - 1)


def blur_modes(result: Result) -> Array:
    """Give the (inclusions, c) changes of ln σ for one standard error of each inclusion's blur."""
    mesh, modes = result.mesh, np.zeros((len(result.inclusions), len(result.mesh.cells)))
    for mode, each in zip(modes, result.inclusions, strict=True):
        outside = beyond(each, mesh.centers) / mesh.cell_sizes
        around = np.argsort(np.abs(outside - 2))[:_NEIGHBOURS]
        ratio = each.conductivity / np.median(result.conductivity[around])
        shift, by_ratio = blur_errors(mesh, each, ratio)
        share = (1 - np.tanh(2 * outside)) / 2  # of each cell, which the inclusion fills
        lost = 4 * share * (1 - share) * shift / mesh.cell_sizes
        stronger = np.clip(by_ratio.real / ratio, -_MOST_LOG_ERROR, _MOST_LOG_ERROR)
        mode[:] = share * stronger - lost * np.log(ratio)
    return modes
