"""Penalties on the conductivity's jumps between cells: what `smoothness` and `tv` share."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from eitopt.plugin import Array, Map, Matrix, Penalty, Space, as_matrix


def jump_penalty(
    space: Space, mapping: Map, density: Callable[[Array], tuple[Array, Array | float]]
) -> Penalty:
    """∫ f(|∇ log σ|²), with lengths in units of the body's size.

    `density` gives f and its derivative on the cells. A cell's slope comes from the jumps across
    all its facets, so that no direction of an edge is cheaper than another. For a tensor the jumps
    are of the log of its mean eigenvalue and of its shape. Of a complex body they are of the
    magnitude and the phase together, at all frequencies, so that those share their edges.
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
        jumps = across @ _features(conductivity)
        value, slope = density(gather @ np.sum(jumps**2, axis=1) / volumes)
        return (
            conductivity,
            jumps,
            volumes * value,
            2 * np.broadcast_to(slope, value.shape) @ gather,
        )

    def gradient(x: Array) -> Array:
        conductivity, jumps, _, stiffness = terms(x)
        forces = across.T @ (stiffness[:, None] * jumps)
        return (mapping.derivative(x).T @ (forces.ravel() @ _feature_derivative(conductivity))).real

    def hessian(x: Array) -> Matrix:
        conductivity, jumps, _, stiffness = terms(x)
        laplacian = across.T @ sparse.diags_array(stiffness) @ across
        if jumps.shape[1] > 1:
            laplacian = sparse.kron(laplacian, sparse.eye_array(jumps.shape[1]), "csr")
        chain = _feature_derivative(conductivity) @ as_matrix(mapping.derivative(x))
        chain = chain.real
        return chain.T @ (laplacian @ chain)

    return Penalty(value=lambda x: terms(x)[2].sum(), gradient=gradient, curvature=hessian)


def _features(conductivity: Array) -> Array:
    """(c, 1) log σ; or (c, d·d), (I log s + A/s) / √d, with s the mean eigenvalue."""
    if np.iscomplexobj(conductivity):
        logs = np.atleast_2d(np.log(conductivity))
        return np.vstack([logs.real, logs.imag]).T / np.sqrt(len(logs))
    if conductivity.ndim == 1:
        return np.log(conductivity)[:, None]
    c, d, _ = conductivity.shape
    s = np.einsum("caa->c", conductivity)[:, None] / d
    return (np.log(s) * np.eye(d).ravel() + conductivity.reshape(c, -1) / s) / np.sqrt(d)


def _feature_derivative(conductivity: Array) -> Matrix:
    """B such that the flattened features change by Re(B dA)."""
    if np.iscomplexobj(conductivity):
        count, c = np.atleast_2d(conductivity).shape
        logs = sparse.diags_array(1 / conductivity.ravel() / np.sqrt(count))
        by_cell = np.arange(2 * count * c).reshape(-1, c).T.ravel()
        return sparse.vstack([logs, -1j * logs], "csr")[by_cell]
    if conductivity.ndim == 1:
        return sparse.diags_array(1 / conductivity)
    c, d, _ = conductivity.shape
    s, identity = np.einsum("caa->c", conductivity)[:, None] / d, np.eye(d).ravel()
    by_mean = (identity - conductivity.reshape(c, -1) / s)[:, :, None] * identity / d
    blocks = (by_mean + np.eye(d * d)) / (np.sqrt(d) * s[:, :, None])
    return sparse.bsr_array((blocks, np.arange(c), np.arange(c + 1))).tocsr()
