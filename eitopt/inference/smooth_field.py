"""A smooth background as a Gaussian random field, whose spectrum the data choose.

log σ = Φ ξ, where Φ has the Laplacian's eigenfunctions on a box around the body (the Hilbert-space
approximation of Solin and Särkkä). The variance of ξ is a sum over squared-exponential kernels of
several lengths, each with a variance of its own. A last few modes vary with the depth alone, as
skin or a cooler rim does.
"""

from functools import reduce
from weakref import WeakKeyDictionary

import numpy as np

from eitopt.geometry.mesh import Mesh

# Over the body's size, in steps of about √2: from a tilt to what electrodes resolve at the skin.
_LENGTHS = 0.7, 0.35, 0.25, 0.18, 0.125, 0.09
_DEPTHS = 0.03, 0.06, 0.12  # over the body's size: a skin's, a cooled rim's, and a layer of fat's
_MARGIN = 0.2  # between the body and the box, on whose sides the modes have no slope
_MODES = 300  # in 2D, enough for waves as short as the least length
RIM = "background rim"
"""The name of the scale that varies with the depth alone."""

_MADE: WeakKeyDictionary[Mesh, "SmoothField"] = WeakKeyDictionary()


class SmoothField:
    """The modes of a mesh, and the spectra of each scale.

    Attributes:
        modes: Φ, (c, n).
        spectra: By the scale's name, (n,) the variances of ξ that give log σ a variance of 1.
    """

    def __init__(self, mesh: Mesh) -> None:
        low = mesh.points.min(axis=0) - _MARGIN * mesh.size
        sides = np.ptp(mesh.points, axis=0) + 2 * _MARGIN * mesh.size
        most = {2: 80, 3: 24}[mesh.dimension]
        orders = np.indices([most] * mesh.dimension).reshape(mesh.dimension, -1).T
        squares = np.sum((np.pi * orders / sides * mesh.size) ** 2, axis=1)
        lowest = np.argsort(squares, kind="stable")[:_MODES]
        orders, squares = orders[lowest], squares[lowest]
        phases = np.pi * (mesh.centers - low) / sides
        factors = (
            np.cos(np.outer(phase, np.arange(order.max() + 1)))[:, order]
            for phase, order in zip(phases.T, orders.T, strict=True)
        )
        waves = reduce(np.multiply, factors) * np.sqrt(2.0 ** (orders > 0).sum(axis=1))
        layers = np.exp(-mesh.clearance(mesh.centers)[:, None] / mesh.size / _DEPTHS)
        self.modes = np.hstack([waves, layers])
        weights = mesh.volumes / mesh.volumes.sum()
        self.modes -= weights @ self.modes  # the level is an unknown of its own
        spectra = {
            f"background {length:g}": np.pad(np.exp(-squares * length**2 / 2), (0, len(_DEPTHS)))
            for length in _LENGTHS
        } | {RIM: np.pad(np.ones(len(_DEPTHS)), (len(squares), 0))}
        power = np.einsum("c,cn,cn->n", weights, self.modes, self.modes)
        self.spectra = {name: each / (each @ power) for name, each in spectra.items()}


def smooth_field(mesh: Mesh) -> SmoothField:
    """Give the smooth field of a `mesh`, which is built only once."""
    if mesh not in _MADE:
        _MADE[mesh] = SmoothField(mesh)
    return _MADE[mesh]
