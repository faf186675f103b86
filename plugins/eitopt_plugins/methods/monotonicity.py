"""The monotonicity test: more conductivity anywhere lowers the resistance of every pattern.

With R the body's resistance matrix, R₀ that of the background and S the power that the patterns put
into a test ball, the ball can lie inside a conductive object only if β S ≤ R₀ - R. Likewise it can
lie inside a resistive object only if β S ≤ R - R₀. The greatest β that passes falls steeply outside
the objects.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse
from scipy.spatial import KDTree

from eitopt import Measurements, Mesh, Model, Result
from eitopt.plugin import Array, positive
from eitopt_plugins.methods.baseline import LinearStep, Tank, laplacian

_MOST_PATTERNS = 32
_CONTRASTS = 1.2, 1.5, 2.0, 3.0, 6.0, 30.0
_STEPS = {"maxiter": 100, "ftol": 0, "gtol": 0}


@dataclass(frozen=True)
class Monotonicity:
    """The linearized monotonicity test, with the image that fits best within what it allows.

    The test is that of Harrach and Ullrich, SIAM J. Math. Anal. 45, 2013. Its bounds constrain a
    least-squares fit, as in Harrach and Minh, Inverse Problems 32, 2016. The objects' contrast is
    the one at which the full model fits the data best. The result's images "conductive test" and
    "resistive test" have each ball's greatest β. Values that the protocol lacks are filled in by
    the linear model.

    Attributes:
        radius: Of the test balls in m. By default 5 % of the body's size.
    """

    radius: float | None = None

    def __post_init__(self) -> None:
        if self.radius is not None:
            positive(self.radius, "radius")

    def __call__(
        self, mesh: Mesh, measurements: Measurements, reference: Measurements | None = None
    ) -> Result:
        tank = Tank(mesh, measurements, reference)
        mesh, linear = tank.mesh, LinearStep(tank, laplacian(tank.mesh))
        radius, powers = self.radius or 0.05 * mesh.size, _powers(tank)
        image, smoother = (linear.image(factor * linear.likeliest) for factor in (1, 2))
        level = mesh.quantile(image, 0.5, mesh.clearance(mesh.centers) < radius)
        change = np.tensordot(image - level, powers, 1)
        noise = np.linalg.norm(np.tensordot(image - smoother, powers, 1), 2)
        tree = KDTree(mesh.centers)
        near = tree.sparse_distance_matrix(tree, radius, output_type="ndarray")
        balls = sparse.csr_array((np.ones(len(near)), (near["i"], near["j"])))
        in_balls = (balls @ powers.reshape(len(powers), -1)).reshape(powers.shape)
        upper, lower = (greatest_share(in_balls, sign * change, noise) for sign in (1, -1))

        # An object is the union of the balls that pass. A cell is of the kind that passes better.
        above, below = ((balls * each).max(axis=1).toarray().ravel() for each in (upper, lower))
        passed, d = np.where(above > below, above, -below), mesh.dimension
        # The background's level is free, and moves all patterns alike.
        centring, cells = np.eye(len(change)).ravel(), powers.reshape(len(powers), -1)
        levels = cells @ centring / len(change)
        J, r = (
            (cells - np.outer(levels, centring)).T,
            -change.ravel() + centring * change.trace() / len(change),
        )

        def fitted(contrast: float) -> tuple[float, Array]:
            material = np.sign(passed) * np.log(contrast)
            strength = d * np.expm1(material) / (np.exp(material) + d - 1)  # to first order
            most = np.minimum(passed / strength, 1)
            shares = _filling(J * strength, r, most, np.clip((image - level) / strength, 0, most))
            x = shares * material
            x = x + (image - shares * strength) @ levels
            return contrast, x - tank.residuals(x) @ by_level / (by_level @ by_level)

        by_level, images = tank.jacobian().sum(axis=1), map(fitted, _CONTRASTS)
        contrast, x = min(images, key=lambda each: np.sum(tank.residuals(each[1]) ** 2))
        tests = {"conductive test": upper, "resistive test": lower}
        return tank.result(
            "monotonicity", x, {"radius": radius, "contrast": contrast}, images=tests
        )


def _filling(J: Array, r: Array, most: Array, start: Array) -> Array:
    """Give the shares from 0 to `most` that make |r + J shares|² least, from a `start`."""
    scale = np.linalg.norm(J, axis=0) ** -0.5

    def misfit(y: Array) -> tuple[Array, Array]:
        left = r + J @ (scale * y)
        return left @ left, 2 * scale * (left @ J)

    bounds = optimize.Bounds(0, most / scale)
    found = optimize.minimize(misfit, start / scale, jac=True, bounds=bounds, options=_STEPS)
    return scale * found.x


def greatest_share(powers: Array, change: Array, noise: float) -> Array:
    """Find, for each of k `powers` S, the greatest β with β S ≤ `change`₊ + `noise`."""
    values, vectors = np.linalg.eigh(change)
    whitening = vectors / np.sqrt(values.clip(0) + noise + 1e-12)
    return 1 / np.linalg.eigvalsh(whitening.T @ powers @ whitening)[:, -1].clip(1e-12)


def _powers(tank: Tank) -> Array:
    """Give the (c, p, p) power in each cell of the background, for smooth unit patterns."""
    mesh, start = tank.mesh, tank.setup.start
    model = Model(mesh, start.contact_impedance)
    values, vectors = np.linalg.eigh(model.conductance(start.conductivity))
    patterns = (vectors[:, 1:] / np.sqrt(values[1:]))[:, :_MOST_PATTERNS]
    flows = np.stack([model.current_density(start.conductivity, U) for U in patterns.T], axis=2)
    return flows.mT @ flows * (mesh.volumes / start.conductivity)[:, None, None]
