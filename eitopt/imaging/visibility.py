"""The smallest inclusion that a search would report, at each place.

A search reports an inclusion if its Bayes factor is large enough, and if its strength is known to
enough standard errors. The Bayes factor pays for the inclusion's unknown place and size. It is
taken against a smooth background too, which can explain much of a deep inclusion.
"""

from typing import Any

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from eitopt.arrays import Array
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import INCLUSION_PRIOR, Inclusion
from eitopt.imaging.moves import polarizability
from eitopt.inference.evidence import Evidence
from eitopt.inference.smooth_field import smooth_field

_PLACES = 300  # at which whole balls are tried. The other cells are scaled from the nearest.
_ROUNDS = 6
# The share of an inclusion's effect that counts for it. Without the inclusion, a search estimates
# the model's errors anew, and those explain the rest. `benchmarks/detectability.py` checks this.
_UNABSORBED_EFFECT = 0.72


def detectable_radius(
    mesh: Mesh, by_cells: Array, evidence: Evidence, significance: float, contrast: Any = 2.0
) -> Array:
    """Give the (c,) radius in m at which a ball of this `contrast` is found half of the time.

    `by_cells` is the Jacobian by ln σ of the rows whose distribution the `evidence` has.
    """
    d, strength = mesh.dimension, polarizability(contrast, mesh.dimension)
    effects = _UNABSORBED_EFFECT * (by_cells * strength).real
    white = linalg.solve_triangular(evidence.root, effects, lower=True).astype(np.float32)
    unit = Inclusion(np.zeros(d), 1, 1).volume * mesh.depth
    seen = np.linalg.norm(white, axis=0) / mesh.volumes + 1e-300
    as_a_point = (significance / unit / seen) ** (1 / d)

    field = smooth_field(mesh)
    by_modes = white @ field.modes.astype(np.float32)
    rivals = [np.linalg.eigh(by_modes * each @ by_modes.T) for each in field.spectra.values()]

    chosen = np.unique(np.linspace(0, len(seen) - 1, _PLACES).astype(int))
    chosen = np.lexsort(np.round(mesh.centers.T * 6 / mesh.size))[chosen]
    radii, most = np.minimum(as_a_point[chosen], mesh.size), mesh.size
    for _ in range(_ROUNDS):
        margins = _margins(mesh, white, rivals, chosen, radii, significance)
        radii = np.minimum(radii * margins.clip(0.2, 5) ** (-1 / (d + 0.5)), most)
    distances, nearest = KDTree(mesh.centers[chosen]).query(mesh.centers, min(d + 2, len(chosen)))
    factors = np.log(radii / np.minimum(as_a_point[chosen], most))[nearest]
    factors = np.average(factors, axis=1, weights=1 / (distances + 1e-9 * most) ** 2)
    return np.minimum(np.minimum(as_a_point, most) * np.exp(factors), most)


def _margins(
    mesh: Mesh,
    white: Array,
    rivals: list[Any],
    cells: Array,
    radii: Array,
    significance: float,
) -> Array:
    """Give how many times stronger each ball about these `cells` is than a search needs."""
    d, centers = mesh.dimension, mesh.centers[cells]
    distances, volumes = cdist(centers, mesh.centers), mesh.volumes
    sizes = Inclusion(np.zeros(d), 1, 1).volume * mesh.depth * radii**d

    def shares(radius: Array) -> Array:
        inside = np.clip((radius[:, None] - distances) / mesh.cell_sizes + 0.5, 0, 1)
        return inside / (inside @ volumes)[:, None]

    # The mean effect in each ball, its change with the ball's size, and its slope along each axis.
    own, around = shares(radii), shares(np.maximum(radii, 1.5 * mesh.cell_sizes[cells]))
    away = mesh.centers - (around * volumes @ mesh.centers)[:, None]
    slopes = np.linalg.solve(
        (away.mT * (around * volumes)[:, None]) @ away, away.mT * around[:, None]
    )
    growth = (shares(1.3 * radii) - own) / np.log(1.3)
    weights = np.concatenate([own[:, None], growth[:, None], slopes], axis=1).astype(np.float32)
    effects = (weights.reshape(-1, len(volumes)) @ white.T).reshape(len(cells), d + 2, -1)
    effects = effects * sizes[:, None, None]

    # The unknowns are the logs of the strength and the radius, and the centre.
    spread = INCLUSION_PRIOR.radius_spread
    deviations = np.array([d * spread, spread, *[mesh.size] * d])
    information = effects @ effects.mT * np.outer(deviations, deviations)
    covariance = np.linalg.inv(information + np.eye(d + 2))
    in_place = np.linalg.inv(information[:, :2, :2] + np.eye(2))
    sureness = 1 / (deviations[0] * np.sqrt(in_place[:, 0, 0]))
    occam = -np.linalg.slogdet(covariance)[1] + 2 * np.log(2) - d * np.log(2 * np.pi)
    fitted_noise = d + 2 - np.trace(covariance, axis1=1, axis2=2)
    unusual = (d * np.log(radii / INCLUSION_PRIOR.radius / mesh.size) / deviations[0]) ** 2
    needed = np.maximum(significance**2 / 2 + 1 + occam + unusual - fitted_noise, 1)
    gain = information[:, 0, 0] / deviations[0] ** 2 - _as_background(effects[:, 0], rivals)
    return np.minimum(sureness / significance, np.sqrt(gain / needed))


def _as_background(effects: Array, rivals: list[Any]) -> Array:
    """Give 2 ln of the Bayes factor by which a smooth background could explain each effect.

    Each of the `rivals` is the eigenvalues and the eigenvectors of one scale's covariance. Its
    prior odds are taken as even, since what is left of the mesh's error often favours it anyway.
    """
    gains = [np.zeros((len(effects), 1))]
    for values, vectors in rivals:
        ratios = np.outer(values.clip(0) / values[-1], np.logspace(0, 5, 21))
        explained = (effects @ vectors) ** 2 @ (ratios / (1 + ratios))
        gains.append(explained - np.log1p(ratios).sum(axis=0))
    return np.hstack(gains).max(axis=1)
