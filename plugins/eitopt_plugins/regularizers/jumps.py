"""Penalties on the conductivity's jumps between cells: what `smoothness` and `tv` share."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from eitopt.plugin import Array, Map, Matrix, Penalty, Space

Level = Callable[[Array], tuple[Array, Array]]


def jump_penalty(
    space: Space,
    mapping: Map,
    density: Callable[[Array], tuple[Array, Array | float]],
    level: Level = lambda s: (np.log(s), 1 / s),
) -> Penalty:
    """∫ f(|∇ g(σ)|²), with lengths in units of the body's size.

    `density` gives f and `level` gives g, each with its derivative. A cell's slope comes from the
    jumps across all its facets, so that no direction of an edge is cheaper than another. For a
    tensor the jumps are of g of its mean eigenvalue, and of its shape.
    """
    mesh = space.mesh
    pairs, areas = mesh.interfaces
    volumes = mesh.volumes / mesh.volumes.sum()
    distances = np.linalg.norm(np.subtract(*mesh.centers[pairs.T]), axis=1)
    across = sparse.csr_array(
        (np.tile([1.0, -1.0], len(pairs)), pairs.ravel(), 2 * np.arange(len(pairs) + 1)),
        shape=(len(pairs), len(mesh.cells)),
    )
    gather = abs(across).T * (areas / distances / 2 * mesh.size**2 / mesh.volumes.sum())

    def terms(x: Array) -> tuple[Array, Array, Array, Array]:
        conductivity = mapping.conductivity(x)
        jumps = across @ _features(conductivity, level)
        value, slope = density(gather @ np.sum(jumps**2, axis=1) / volumes)
        return conductivity, jumps, volumes * value, 2 * np.broadcast_to(slope, value.shape) @ gather

    def gradient(x: Array) -> Array:
        conductivity, jumps, _, stiffness = terms(x)
        forces = across.T @ (stiffness[:, None] * jumps)
        return forces.ravel() @ _feature_derivative(conductivity, level) @ mapping.derivative(x)

    def curvature(x: Array) -> Matrix:
        conductivity, jumps, _, stiffness = terms(x)
        laplacian = across.T @ sparse.diags_array(stiffness) @ across
        if jumps.shape[1] > 1:
            laplacian = sparse.kron(laplacian, sparse.eye_array(jumps.shape[1]), "csr")
        chain = _feature_derivative(conductivity, level) @ mapping.derivative(x)
        return chain.T @ (laplacian @ chain)

    return Penalty(value=lambda x: terms(x)[2].sum(), gradient=gradient, curvature=curvature)


def _features(conductivity: Array, level: Level) -> Array:
    """(c, 1) g(σ); or (c, d·d), (I g(s) + A/s) / √d, with s the mean eigenvalue."""
    if conductivity.ndim == 1:
        return level(conductivity)[0][:, None]
    c, d, _ = conductivity.shape
    s = np.einsum("caa->c", conductivity)[:, None] / d
    return (level(s)[0] * np.eye(d).ravel() + conductivity.reshape(c, -1) / s) / np.sqrt(d)


def _feature_derivative(conductivity: Array, level: Level) -> Matrix:
    if conductivity.ndim == 1:
        return sparse.diags_array(level(conductivity)[1])
    c, d, _ = conductivity.shape
    s, identity = np.einsum("caa->c", conductivity)[:, None] / d, np.eye(d).ravel()
    by_mean = (identity * s * level(s)[1] - conductivity.reshape(c, -1) / s)[:, :, None] * identity / d
    blocks = (by_mean + np.eye(d * d)) / (np.sqrt(d) * s[:, :, None])
    return sparse.bsr_array((blocks, np.arange(c), np.arange(c + 1))).tocsr()
