"""Shape modes: the harmonics of a circle or a sphere, as polynomials of the unit normal."""

from functools import cache, reduce
from itertools import count, product

import numpy as np
from scipy import linalg, special

from eitopt.arrays import Array
from eitopt.errors import EitError


class ShapeModes:
    """The harmonics Y of degree 2 and up, which neither move an outline nor grow it.

    They are orthogonal, and each has a mean square of 1. An outline with the coefficients a has
    the radius R exp(Y a - d |a|² / 2), and so, to second order, the volume of a ball of radius R.

    Attributes:
        degrees: (n,) of each mode.
        peaks: (n,) a bound on each |Y|.
        spectrum: (n,) the prior standard deviations of a, for an outline whose log radius has one
            of 1. They fall as degree^-1.5, which allows for corners.
    """

    def __init__(self, dimension: int, degree: int) -> None:
        # On the sphere, the square of the last coordinate follows from the others.
        every = product(*[range(degree + 1)] * (dimension - 1), range(2))
        self._powers = np.array(sorted((each for each in every if sum(each) <= degree), key=sum))
        sums = self._powers[:, None] + self._powers
        means = special.gamma((sums + 1) / 2).prod(-1) / special.gamma((sums + 1).sum(-1) / 2)
        means *= (sums % 2 == 0).all(-1) / means[0, 0]
        degrees = self._powers.sum(axis=1)
        self._coefficients = linalg.inv(linalg.cholesky(means))[:, degrees > 1]  # Gram-Schmidt
        self.degrees = degrees[degrees > 1]
        self.peaks = np.sqrt(2 + (dimension - 2) * (2 * self.degrees - 1))
        self.spectrum = np.sqrt(self.degrees**-3.0 / (np.sum(self.degrees**-3.0) or 1))

    def __call__(self, normals: Array) -> Array:
        """Evaluate the (..., n) harmonics at (..., d) unit vectors."""
        return _polynomials(normals, self._powers, self._coefficients)

    def log_radius(self, normals: Array, a: Array) -> Array:
        """Give the log of the outline's radius in these directions, less log R."""
        relief = _polynomials(normals, self._powers, self._coefficients @ a)
        return relief - normals.shape[-1] * a @ a / 2

    def slope(self, normals: Array, a: Array) -> Array:
        """Give the (..., d) gradient of `log_radius` along the sphere."""
        weights, powers = self._coefficients @ a, self._powers
        parts = [
            _polynomials(normals, np.maximum(powers - axis, 0), weights * (powers @ axis))
            for axis in np.eye(normals.shape[-1], dtype=int)
        ]
        gradient = np.stack(parts, axis=-1)
        return gradient - normals * np.sum(gradient * normals, axis=-1, keepdims=True)


def _polynomials(points: Array, powers: Array, coefficients: Array) -> Array:
    """At (..., d) points: the monomials with the (k, d) `powers`, times (k, ...) `coefficients`."""
    coordinates = points.reshape(-1, points.shape[-1]).T
    table = np.ones((powers.max() + 1, *coordinates.shape))
    for power in range(1, len(table)):
        np.multiply(table[power - 1], coordinates, out=table[power])
    monomials = reduce(np.multiply, (table[each, axis] for axis, each in enumerate(powers.T)))
    return (monomials.T @ coefficients).reshape(points.shape[:-1] + coefficients.shape[1:])


shape_modes = cache(ShapeModes)


def modes_of(dimension: int, a: Array) -> ShapeModes:
    """Give the set of modes that has as many coefficients as `a`."""
    sizes = (shape_modes(dimension, degree) for degree in count(1))
    modes = next(
        each for each in sizes if len(each.degrees) >= len(a) or each.degrees.max(initial=0) > 15
    )
    if len(modes.degrees) != len(a):
        raise EitError(f"{len(a)} numbers are no shape in {dimension}D: it has whole degrees")
    return modes
