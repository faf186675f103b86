"""The prior of a body's outline, and the change of conductivity that equals a move of the mesh.

Moving the points by a field v changes G as this change of the conductivity does:

    δA = σ (div v · I - ∇v - ∇vᵀ).

In 2D a conformal map changes the outline and hardly the data. What fixes the shape is that a belt
or a skin bends and does not stretch, so the prior is conditioned on little stretch.
"""

import numpy as np
from scipy import sparse

from eitopt.arrays import Array, Matrix
from eitopt.geometry import deformation, simplices
from eitopt.geometry.mesh import Mesh

_STRETCH = 0.1  # of each mode, against some 2.5 for a free displacement of the same deviation


def equivalent_tensors(mesh: Mesh, conductivity: Array, points: Array) -> Matrix:
    """(c·d·d, len(points)·d) δA as each of the `points` moves along each axis."""
    d, column = mesh.dimension, np.full(len(mesh.points), -1)
    column[points] = np.arange(len(points))
    cells = np.flatnonzero((column[mesh.cells] >= 0).any(axis=1))
    row, corner = np.nonzero(column[mesh.cells[cells]] >= 0)
    cell, slope = cells[row], deformation.slopes(mesh.points, mesh.cells[cells])[row, corner]
    gradient = np.einsum("va,kb->kvab", np.eye(d), slope)  # of the velocity along the axis v
    change = slope[..., None, None] * np.eye(d) - gradient - gradient.mT
    change *= conductivity[cell, None, None, None]
    rows, columns = np.broadcast_arrays(
        cell[:, None, None] * d * d + np.arange(d * d),
        (column[mesh.cells[cell, corner]][:, None] * d + np.arange(d))[..., None],
    )
    shape = len(mesh.cells) * d * d, len(points) * d
    return sparse.csr_array((change.ravel(), (rows.ravel(), columns.ravel())), shape)


class Outline:
    """A Gaussian prior on the coefficients q of a mesh's bends.

    Attributes:
        velocities: (b, d, len(q)) of the boundary's points.
    """

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, self.velocities = mesh, deformation.bends(mesh)

    def prior(self, q: Array) -> tuple[Array, Array]:
        """The mean, and the root of the covariance for a variance of 1, linearized about q."""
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
    """(b, d, modes) the velocities of the boundary's points under that prior, about `mesh`."""
    outline = Outline(mesh)
    return outline.velocities @ outline.prior(np.zeros(outline.velocities.shape[-1]))[1]
