"""The D-bar method: a direct, nonlinear inversion in 2D.

Lengths are in units of the body's radius, and σ is over the background. With Λ the map from the
boundary's voltages to its currents, and z = x + iy:

    t(k) = ∮ exp(i k̄ z̄) (Λ - Λ₁) exp(ikz) ds, for |k| < R
    μ(z, k) = 1 + ∫ t(κ) exp(-2i Re κz) conj μ(z, κ) / (4π² (k - κ) κ̄) dκ
    σ(z) = μ(z, 0)²
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special
from scipy.sparse.linalg import LinearOperator, gmres

from eitopt import EitError, Measurements, Mesh, Result
from eitopt.plugin import Array, positive
from eitopt_plugins.methods.baseline import LinearStep, Tank, laplacian

_DEGREE = 24  # of the harmonic polynomials that exp(ikz) is written in
_FREQUENCIES, _PIXELS = 24, 22  # along each side of the grids of k and of z
_RADII = np.arange(2.5, 7.6, 0.5)
# The misfit does not fall steadily as the radius grows. These are factors on the least χ²: within
# which a smaller radius is preferred, and past which no greater one is tried.
_AS_GOOD, _DIVERGED = 1.1, 1.5


@dataclass(frozen=True)
class DBar:
    """The D-bar method in 2D, with the scattering transform t^exp.

    It follows Isaacson, Mueller, Newell and Siltanen, IEEE TMI 23, 2004. The method needs the
    voltages all round the boundary. The linear electrode model carries the data there, so any
    protocol and any outline will do.

    Attributes:
        radius: R, beyond which the scattering transform is cut off. A greater one gives more detail
            and more noise. By default it is the smallest whose image fits the data about as well
            as any.
    """

    radius: float | None = None

    def __post_init__(self) -> None:
        if self.radius is not None:
            positive(self.radius, "radius")

    def __call__(
        self, mesh: Mesh, measurements: Measurements, reference: Measurements | None = None
    ) -> Result:
        if isinstance(mesh, Mesh) and mesh.dimension != 2:
            raise EitError("the D-bar method is for 2D bodies")
        tank = Tank(mesh, measurements, reference)
        mesh, linear = tank.mesh, LinearStep(tank, laplacian(tank.mesh))
        middle = np.average(mesh.centers, axis=0, weights=mesh.volumes)
        unit = np.linalg.norm(mesh.points - middle, axis=1).max()
        z, areas = (mesh.centers - middle) @ [1, 1j] / unit, mesh.volumes / mesh.depth / unit**2
        change = _boundary_change(z, areas, linear.image(linear.likeliest))
        images, costs = dict[float, Array](), dict[float, float]()
        for radius in _RADII.tolist() if self.radius is None else [float(self.radius)]:
            images[radius] = log_conductivity(change, radius, z)
            costs[radius] = float(np.sum(tank.residuals(images[radius]) ** 2))
            if costs[radius] > _DIVERGED * min(costs.values()):
                break
        radius = min(R for R, cost in costs.items() if cost <= _AS_GOOD * min(costs.values()))
        return tank.result("d-bar", images[radius], {"radius": radius})


def _boundary_change(z: Array, areas: Array, equivalent: Array) -> Array:
    """Give Λ - Λ₁ between z̄ⁿ and zᵐ, from a change that gives the same voltages to first order."""
    degrees = np.arange(1, _DEGREE + 1)
    slopes = degrees * z[:, None] ** (degrees - 1)
    energy, lost = (2 * slopes.conj().T * each @ slopes for each in (areas, areas * equivalent))
    # The data are of the inverse of Λ. Its relative changes are those of the eigenvectors.
    values, vectors = np.linalg.eigh(energy)
    kept = values > 1e-10 * values[-1]
    whitening = vectors[:, kept] / np.sqrt(values[kept])
    falls, modes = np.linalg.eigh(whitening.conj().T @ lost @ whitening)
    modes = energy @ whitening @ modes
    return modes * (1 / np.maximum(1 - falls, 0.2) - 1) @ modes.conj().T


def log_conductivity(change: Array, radius: float, z: Array) -> Array:
    """Solve the D-bar equation for ln σ at the points z, given Λ - Λ₁ between z̄ⁿ and zᵐ."""
    steps, spacing = np.linspace(-radius, radius, _FREQUENCIES, retstep=True)
    k = (steps + 1j * steps[:, None]).ravel()
    k, degrees = k[np.abs(k) < radius], np.arange(1, len(change) + 1)
    left, right = (
        (1j * each[:, None]) ** degrees / special.factorial(degrees) for each in (k.conj(), k)
    )
    scattering = np.sum(left @ change * right, axis=1)

    axis = np.linspace(-1, 1, _PIXELS)
    pixels = (axis[:, None] + 1j * axis).ravel()
    weights = scattering * spacing**2 / (4 * np.pi**2 * k.conj())
    weights = weights * np.exp(-2j * np.outer(pixels, k).real)
    apart = k - k[:, None]
    cauchy = np.divide(1, apart, out=np.zeros_like(apart), where=apart != 0)

    def equation(parts: Array) -> Array:  # which is linear only in the real and imaginary parts
        mu = np.ascontiguousarray(parts).ravel().view(complex).reshape(weights.shape)
        return (mu - weights * mu.conj() @ cauchy).ravel().view(float)

    ones = np.ones(weights.size, complex).view(float)
    operator = LinearOperator((len(ones),) * 2, equation, dtype=float)
    mu = gmres(operator, ones, ones, rtol=1e-3, restart=15, maxiter=3)[0].view(complex)
    at_zero = 1 - weights * mu.reshape(weights.shape).conj() @ (1 / k)
    logs = np.log(np.maximum((at_zero**2).real, 0.01)).reshape(_PIXELS, _PIXELS)
    places = (np.array([z.real, z.imag]) + 1) / 2 * (_PIXELS - 1)
    return ndimage.map_coordinates(logs, places, mode="nearest")
