"""The jumps of the conductivity between cells, on which the priors of images are built."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from eitopt import Mesh
from eitopt.plugin import Array, Map, Matrix, Penalty, Space, as_matrix


def differences(mesh: Mesh) -> tuple[Matrix, Array]:
    """D and w such that w · (D x)² is the mean of |∇x|² over the body, in units of its size."""
    pairs, areas = mesh.interfaces
    distances = np.linalg.norm(np.subtract(*mesh.centers[pairs.T]), axis=1)
    across = sparse.csr_array(
        (np.tile([1.0, -1.0], len(pairs)), pairs.ravel(), 2 * np.arange(len(pairs) + 1)),
        shape=(len(pairs), len(mesh.cells)),
    )
    return across, areas / distances * mesh.size**2 / mesh.volumes.sum()


def jump_penalty(
    space: Space,
    mapping: Map,
    density: Callable[[Array], tuple[Array, Array | float]],
    phase: float = 1.0,
) -> Penalty:
    """∫ f(|∇ log σ|²), with lengths in units of the body's size.

    `density` gives f and its derivative on the cells. A cell's slope comes from the jumps across
    all its facets, so that no direction of an edge is cheaper than another. For a tensor the jumps
    are of the log of its mean eigenvalue and of its shape. Of a complex body they are of the
    magnitude and the phase together, at all frequencies, so that those share their edges.
    A jump of the phase counts `phase` times.
    """
    mesh = space.mesh
    volumes, (across, weights) = mesh.volumes / mesh.volumes.sum(), differences(mesh)
    gather, start = abs(across).T * (weights / 2), mapping.conductivity(mapping.start)
    counts = np.ones(features(start).shape[1])
    counts[len(counts) // 2 :] = phase**2 if np.iscomplexobj(start) else 1

    def terms(x: Array) -> tuple[Array, Array, Array]:
        jumps = across @ features(mapping.conductivity(x))
        value, slope = density(gather @ (jumps**2 @ counts) / volumes)
        return jumps, volumes * value, 2 * np.broadcast_to(slope, value.shape) @ gather

    def gradient(x: Array) -> Array:
        jumps, _, stiffness = terms(x)
        forces = across.T @ (stiffness[:, None] * jumps * counts)
        return pulled_back(mapping, x, forces)

    def hessian(x: Array) -> Matrix:
        return curvature(mapping, x, across.T @ sparse.diags_array(terms(x)[2]) @ across, counts)

    return Penalty(value=lambda x: terms(x)[1].sum(), gradient=gradient, curvature=hessian)


def pulled_back(mapping: Map, x: Array, by_features: Array) -> Array:
    """Turn a gradient by the `features` into one by x."""
    by_conductivity = by_features.ravel() @ _feature_derivative(mapping.conductivity(x))
    return (mapping.derivative(x).T @ by_conductivity).real


def curvature(mapping: Map, x: Array, hessian: Matrix, counts: Array | float = 1.0) -> Matrix:
    """Give the Gauss-Newton Hessian by x, from a (c, c) one by each feature and its factor."""
    chain = (_feature_derivative(mapping.conductivity(x)) @ as_matrix(mapping.derivative(x))).real
    if (count := chain.shape[0] // hessian.shape[0]) > 1:
        hessian = sparse.kron(hessian, sparse.diags_array(counts * np.ones(count)), "csr")
    return chain.T @ (hessian @ chain)


def features(conductivity: Array) -> Array:
    """Give the (c, 1) ln σ, or (c, d·d) (I ln s + A/s) / √d for a mean eigenvalue s."""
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
