"""An estimate of the error that the mesh's finite cells make in the conductance matrix.

The error is the energy of what the quadratic potential lacks. Its leading part is cubic. Each cubic
function b that one could add would lower G_kl by r_k r_l / a(b, b), where a is the energy and r_k
is the residual of the potential w^k against b. The sum over all b needs no further solve. This is
the hierarchical estimator of Bank and Smith, SIAM J. Numer. Anal. 30, 1993.
"""

from functools import cache
from itertools import combinations

import numpy as np
from scipy import sparse
from skfem.quadrature import get_quadrature
from skfem.refdom import RefLine, RefTet, RefTri

from eitopt.arrays import Array
from eitopt.forward.solution import Solution
from eitopt.geometry import simplices
from eitopt.geometry.deformation import slopes
from eitopt.geometry.mesh import Mesh

_STEP = 1e-20  # of the complex-step derivative, which has no round-off


def conductance_excess(mesh: Mesh, solution: Solution) -> tuple[Array, Array]:
    """Give R, such that G exceeds that of a far finer mesh by about Rᵀ R, and each row's place.

    They are (n, m) and (n, d). The conductivity must be real and scalar.
    """
    count, cells = len(mesh.points), np.sort(mesh.cells)
    edges, triangles = (np.unique(_keys(cells, size, count)) for size in (2, 3))
    shape = len(edges) + len(triangles), solution.assembly.size

    def assembled(corners: Array, coupling: Array, energy: Array) -> tuple[Array, Array, Array]:
        """Give each local cubic's number, the residuals of the potentials, and the energies."""
        own_edges = np.searchsorted(edges, _keys(corners, 2, count))
        own_triangles = np.searchsorted(triangles, _keys(corners, 3, count))
        cubics = np.hstack([own_edges, len(edges) + own_triangles])
        quadratics = solution.assembly.rank[np.hstack([corners, count + own_edges])]
        rows, columns = np.broadcast_arrays(cubics[..., None], quadratics[:, None])
        matrix = sparse.csr_array((coupling.ravel(), (rows.ravel(), columns.ravel())), shape)
        energies = np.bincount(cubics.ravel(), energy.ravel(), shape[0])
        return cubics, matrix @ solution.potentials, energies

    gradients = slopes(mesh.points, cells)
    metric = gradients @ gradients.mT * (solution.conductivity * mesh.volumes)[:, None, None]
    local = (np.tensordot(metric, each, 2) for each in _stiffness(mesh.dimension))
    _, residuals, energies = assembled(cells, *local)

    facets = np.sort(np.vstack(mesh.electrodes))
    owners = np.repeat(range(len(mesh.electrodes)), [len(each) for each in mesh.electrodes])
    areas = simplices.measures(mesh.points[facets]) * mesh.depth
    conductances = areas / solution.contact_impedance[owners]
    coupling, energy = (np.multiply.outer(conductances, e) for e in _mass(mesh.dimension - 1))
    cubics, at_contacts, contact_energies = assembled(facets, coupling, energy)
    # The electrode's own voltage of 1 V is the sum of all the quadratic functions.
    np.subtract.at(at_contacts, (cubics, owners[:, None]), coupling.sum(axis=2))
    scaled = (residuals + at_contacts) / np.sqrt(energies + contact_energies)[:, None]
    places = [
        mesh.points[np.array(np.unravel_index(keys, (count,) * size))].mean(axis=0)
        for keys, size in ((edges, 2), (triangles, 3))
    ]
    return scaled, np.vstack(places)


def _keys(corners: Array, size: int, count: int) -> Array:
    """Give a number to each edge or triangle of some simplices, whose corners are in order."""
    parts = np.array(list(combinations(range(corners.shape[1]), size)), int).reshape(-1, size)
    return np.ravel_multi_index(tuple(np.moveaxis(corners[:, parts], -1, 0)), (count,) * size)


def _functions(x: Array) -> tuple[Array, Array]:
    """Give the cubic and the quadratic functions at barycentric coordinates, which come first."""
    pairs, triples = (list(combinations(x, size)) for size in (2, 3))
    cubics = [a * b * (a - b) for a, b in pairs] + [a * b * c for a, b, c in triples]
    return np.array(cubics), np.array([*(x * (2 * x - 1)), *(4 * a * b for a, b in pairs)])


def _quadrature(dimension: int, degree: int) -> tuple[Array, Array]:
    points, weights = get_quadrature((RefLine, RefTri, RefTet)[dimension - 1], degree)
    return np.vstack([1 - points.sum(axis=0), points]), weights / weights.sum()


@cache
def _stiffness(dimension: int) -> tuple[Array, Array]:
    """Give the means of ∂b/∂x_i times ∂q/∂x_j for each quadratic q, and times ∂b/∂x_j."""
    x, weights = _quadrature(dimension, 4)
    stepped = x[:, None] + 1j * _STEP * np.eye(dimension + 1)[..., None]
    b, q = (each.imag / _STEP for each in _functions(stepped))
    return np.einsum("bip,qjp,p->ijbq", b, q, weights), np.einsum("bip,bjp,p->ijb", b, b, weights)


@cache
def _mass(dimension: int) -> tuple[Array, Array]:
    """Give the means of each cubic b times each quadratic, and of b²."""
    x, weights = _quadrature(dimension, 6)
    b, q = _functions(x)
    return b * weights @ q.T, b**2 @ weights
