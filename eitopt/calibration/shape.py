"""The prior of a body's outline, and the change of conductivity that equals a move of the mesh.

Moving the points by a field v changes G as this change of the conductivity does:

    δA = σ (div v · I - ∇v - ∇vᵀ).

In 2D a conformal map changes the outline and hardly the data. What fixes the shape is that a belt
or a skin bends and does not stretch, so the prior is conditioned on little stretch.
"""

from collections.abc import Iterator

import numpy as np

from eitopt.arrays import Array
from eitopt.forward.solution import Change
from eitopt.geometry import deformation, simplices
from eitopt.geometry.mesh import Mesh

_STRETCH = 0.1  # of each mode, against some 2.5 for a free displacement of the same deviation


def equivalent_tensors(
    mesh: Mesh, conductivity: Array, points: Array, velocities: Array
) -> tuple[Array, Iterator[Change]]:
    """Give the cells at the `points`, and the changes δA there that act as the `velocities` do."""
    d, number = mesh.dimension, np.full(len(mesh.points), len(points))
    number[points] = np.arange(len(points))
    cells = np.flatnonzero((number[mesh.cells] < len(points)).any(axis=1))
    corners, slopes = number[mesh.cells[cells]], deformation.slopes(mesh.points, mesh.cells[cells])

    velocities = np.pad(velocities, ((0, 1), (0, 0), (0, 0)))  # the other points stay
    moves = velocities.any(axis=1)[corners].any(axis=1).T.copy()

    def change(velocity: Array, moved: Array) -> Change:
        own = np.flatnonzero(moved)
        gradient = velocity[corners[own]].mT @ slopes[own]
        divergence = np.einsum("caa->c", gradient)[:, None, None]
        sigma = conductivity[cells[own], None, None]
        return own, sigma * (divergence * np.eye(d) - gradient - gradient.mT)

    return cells, map(change, np.moveaxis(velocities, -1, 0), moves)


class Outline:
    """A Gaussian prior on the coefficients q of a mesh's bends.

    Attributes:
        velocities: (b, d, len(q)) of the boundary's points.
    """

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, self.velocities = mesh, deformation.bends(mesh)

    def prior(self, q: Array) -> tuple[Array, Array]:
        """Give the prior's mean and the root of its covariance, linearized about q."""
        mesh, outer = self._mesh, deformation.boundary_points(self._mesh)
        velocities = np.zeros((*mesh.points.shape, len(q)))
        velocities[outer] = self.velocities
        points = mesh.points + velocities @ q
        before, now = (simplices.measures(each[mesh.boundary]) for each in (mesh.points, points))
        weights = np.sqrt(before / before.sum()) / _STRETCH
        S = weights[:, None] * (
            deformation.stretch(points, mesh.boundary) @ velocities.reshape(-1, len(q))
        )
        values, vectors = np.linalg.eigh(np.eye(len(q)) + S.T @ S)
        root = vectors / np.sqrt(values)
        return root @ (root.T @ (S.T @ (S @ q - weights * np.log(now / before)))), root


def small_bends(mesh: Mesh) -> Array:
    """Give the (b, d, modes) velocities of the boundary's points under the prior of outlines."""
    outline = Outline(mesh)
    return outline.velocities @ outline.prior(np.zeros(outline.velocities.shape[-1]))[1]
