"""Ways in which a mesh can move: its outline bends, and its electrodes slide along it.

Each gives velocities of the boundary's points, (b, d, modes). `extended` moves the others along.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial.distance import cdist

from eitopt.arrays import Array, Matrix
from eitopt.geometry import simplices
from eitopt.geometry.mesh import Mesh

# Lengths over the body's size, and amplitudes: bodies are mostly oval, with a little finer detail.
_BENDS = (0.45, 1.0), (0.2, 0.15)
_MOST_MODES = 60
_LEAST_VOLUME = 0.3  # of a cell's volume


def boundary_points(mesh: Mesh) -> Array:
    """Give the (b,) indices of the points on the boundary, in ascending order."""
    return np.unique(mesh.boundary)


def bends(mesh: Mesh) -> Array:
    """Karhunen-Loève modes of a smooth random displacement, whose deviation is the body's size.

    They come from a few spread points by Nyström's method.
    """
    points = mesh.points[boundary_points(mesh)] / mesh.size
    chosen, distances = [0], np.full(len(points), np.inf)
    for _ in range(min(2 * _MOST_MODES, len(points)) - 1):
        distances = np.minimum(distances, cdist(points[chosen[-1:]], points)[0])
        chosen.append(int(distances.argmax()))
    squares = cdist(points, points[chosen], "sqeuclidean")
    kernel = sum(height**2 * np.exp(-squares / (2 * length**2)) for length, height in _BENDS)
    values, vectors = np.linalg.eigh(np.take(kernel, chosen, axis=0))
    kept = np.flatnonzero(values > 1e-6 * values[-1])[-_MOST_MODES:]
    modes = mesh.size * kernel @ (vectors[:, kept] / np.sqrt(values[kept]))
    return np.einsum("bq,ac->baqc", modes, np.eye(mesh.dimension)).reshape(*points.shape, -1)


def shifts(mesh: Mesh) -> Array:
    """Give m (d + 1) modes, in which one electrode moves by its radius or doubles in size."""
    outer, d = boundary_points(mesh), mesh.dimension
    velocities = np.zeros((len(outer), d, len(mesh.electrodes), d + 1))
    for index, (facets, center) in enumerate(
        zip(mesh.electrodes, mesh.electrode_centers, strict=True)
    ):
        own = np.flatnonzero(np.isin(outer, facets))  # none, for an electrode inside the body
        outward = mesh.points[outer[own]] - center
        velocities[own, :, index, :d] = np.linalg.norm(outward, axis=1).max(initial=0) * np.eye(d)
        velocities[own, :, index, d] = outward
    return velocities.reshape(len(outer), d, -1)


def slides(mesh: Mesh) -> Array:
    """Give m (d - 1) modes, in which one electrode slides and the gaps beside it give way."""
    outer, d = boundary_points(mesh), mesh.dimension
    owner = np.full(len(mesh.points), -1)
    for index, facets in enumerate(mesh.electrodes):
        owner[facets] = index
    held = np.flatnonzero(owner >= 0)
    bumps = _harmonic(mesh, held, np.eye(len(mesh.electrodes))[owner[held]])[outer]
    edges = mesh.points[mesh.boundary[:, 1:]] - mesh.points[mesh.boundary[:, :1]]
    tangential = np.zeros((len(mesh.points), d, d))
    np.add.at(
        tangential, mesh.boundary, (slopes(mesh.points, mesh.boundary)[:, 1:].mT @ edges)[:, None]
    )
    tangential[outer] /= np.bincount(mesh.boundary.ravel())[outer, None, None]
    ways = [
        np.linalg.eigh(tangential[each].mean(axis=(0, 1)))[1][:, 1:] for each in mesh.electrodes
    ]
    velocities = np.einsum("be,bac,ecw->baew", bumps, tangential[outer], np.array(ways))
    return mesh.size * velocities.reshape(len(outer), d, -1)


def extended(mesh: Mesh, velocities: Array) -> Array:
    """Extend the boundary's `velocities` harmonically to all n points, as (n, d, …)."""
    flat = _harmonic(mesh, boundary_points(mesh), velocities.reshape(len(velocities), -1))
    return flat.reshape(-1, *velocities.shape[1:])


def unfolding(mesh: Mesh, moves: Array) -> Array:
    """Shorten the (n, d) `moves` of the points where they would squash a cell or turn it over."""
    gradients, moves = slopes(mesh.points, mesh.cells), moves.copy()
    while True:
        ratios = np.linalg.det(np.eye(mesh.dimension) + moves[mesh.cells].mT @ gradients)
        if not len(squashed := mesh.cells[ratios < _LEAST_VOLUME]):
            return moves
        moves[np.unique(squashed)] *= 0.7


def volume_gradient(mesh: Mesh) -> Array:
    """Give the (n, d) gradient of the body's volume by each point's place. It is zero inside."""
    gradient, by_cell = np.zeros(mesh.points.shape), slopes(mesh.points, mesh.cells)
    np.add.at(gradient, mesh.cells, by_cell * mesh.volumes[:, None, None])
    return gradient


def slopes(points: Array, corners: Array) -> Array:
    """Give the (s, k + 1, d) gradients of the barycentric coordinates along each simplex."""
    edges = points[corners[:, 1:]] - points[corners[:, :1]]
    inverse = np.linalg.solve(edges @ edges.mT, edges)
    return np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)


def stretch(points: Array, facets: Array) -> Matrix:
    """Give the (f, n·d) derivative of each facet's log size by the points' places."""
    n, d = points.shape
    columns = (facets[..., None] * d + np.arange(d)).ravel()
    pointers = d * d * np.arange(len(facets) + 1)
    return sparse.csr_array(
        (slopes(points, facets).ravel(), columns, pointers), (len(facets), n * d)
    )


def electrode_stretch(mesh: Mesh) -> Matrix:
    """Give the (m, n·d) change of each electrode's log area as the points move."""
    facets = np.vstack(mesh.electrodes)
    owner = np.repeat(np.arange(len(mesh.electrodes)), [len(each) for each in mesh.electrodes])
    weights = mesh.depth * simplices.measures(mesh.points[facets]) / mesh.electrode_areas[owner]
    return sparse.csr_array((weights, (owner, np.arange(len(owner))))) @ stretch(
        mesh.points, facets
    )


def _harmonic(mesh: Mesh, held: Array, values: Array) -> Array:
    """Set up Laplace's equation with the small cells stiffer, so that they do not fold."""
    gradients, n = slopes(mesh.points, mesh.cells), len(mesh.points)
    local = gradients @ gradients.mT * np.sqrt(mesh.volumes)[:, None, None]
    rows, columns = np.broadcast_arrays(mesh.cells[:, :, None], mesh.cells[:, None])
    K = sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), (n, n))
    free, full = np.setdiff1d(np.arange(n), held), np.zeros((n, values.shape[1]))
    full[held] = values
    if len(free):
        factor = splu(K[free][:, free].tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        full[free] = -factor.solve(K[free] @ full)
    return full
