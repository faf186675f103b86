"""A conductivity that depends on the direction."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

import eitopt
from eitopt import EitError, Mesh
from eitopt.plugin import Array, Map, Matrix, Space, as_matrix, on_cells
from eitopt_plugins.parameterizations import spectral


@dataclass(frozen=True, eq=False)
class Tensor:
    """A symmetric tensor field with its eigenvalues in [μ, R].

    By default each cell has its own tensor, which boundary data do not determine. They do
    determine the forms that `regions` and `scalar` give.

    Attributes:
        regions: "constant" for one tensor; or for one in each region, (c,) labels, or a function
            from (k, d) points to labels, with which a cell on a border gets its fraction of each.
        scalar: A scalar parameterization or its name. The field is then that times a tensor of
            determinant 1, which is fitted and constant unless `regions` or `known` say otherwise.
        known: With `scalar`: the tensor, (d, d) or (c, d, d). Only its shape counts.
        log: Whether the parameters are those of log A, or of A as in the paper. Either way an
            optimizer's projection clips the eigenvalues.
    """

    regions: Any = None
    scalar: Any = None
    known: ArrayLike | None = None
    log: bool = True

    def __post_init__(self) -> None:
        if self.known is not None and self.regions is not None:
            raise EitError("a known tensor has no regions to fit: give one of the two")
        if isinstance(self.regions, str) and self.regions != "constant":
            raise EitError(
                f"regions must be 'constant', labels or a function, not {self.regions!r}"
            )

    def bind(self, space: Space) -> Map:
        d = space.mesh.dimension
        start = space.start if space.start.ndim > 1 else space.start[:, None, None] * np.eye(d)
        if self.scalar is None and self.known is None:
            return self._by_region(space, start, _fractions(space.mesh, self.regions))
        return self._scaled(space, start)

    def _by_region(self, space: Space, start: Array, fractions: Matrix) -> Map:
        d, volumes = space.mesh.dimension, space.mesh.volumes @ fractions
        basis, (into, back) = (
            spectral.basis(d),
            (np.log, np.exp) if self.log else (np.positive,) * 2,
        )
        ends = into(space.lower), into(space.upper)
        spread = sparse.kron(fractions, sparse.eye_array(d * d), "csr")

        def function(values: Array) -> tuple[Array, Array]:
            clipped = np.clip(values, *ends)
            free = np.abs(values - clipped) <= 1e-12 * np.abs(clipped).max()
            return back(clipped), free * (back(clipped) if self.log else 1.0)

        def project(x: Array) -> Array:
            clipped = spectral.apply(spectral.matrices(x, basis), lambda v: (np.clip(v, *ends), v))
            return spectral.coefficients(clipped, basis)

        def conductivity(x: Array) -> Array:
            tensors = spectral.apply(spectral.matrices(x, basis), function)
            return (fractions @ tensors.reshape(-1, d * d)).reshape(-1, d, d)

        mean = (
            fractions.T * space.mesh.volumes @ start.reshape(-1, d * d) / volumes[:, None]
        ).reshape(-1, d, d)
        first = spectral.coefficients(spectral.apply(mean, lambda v: (into(v), v)), basis)
        scale = np.repeat(np.sqrt(d * volumes.sum() / volumes), len(basis))
        return Map(
            start=project(first),
            conductivity=conductivity,
            derivative=lambda x: (
                spread @ spectral.derivative(spectral.matrices(x, basis), function, basis)
            ),
            scale=scale if self.log else scale * space.level,
            project=project,
        )

    def _scaled(self, space: Space, start: Array) -> Map:
        mesh, d = space.mesh, space.mesh.dimension
        part = (
            eitopt.parameterization(self.scalar or "p0")
            if isinstance(self.scalar, str | None)
            else self.scalar
        )
        inner = part.bind(replace(space, start=np.linalg.det(start) ** (1 / d)))
        given = start if self.known is None else on_cells(mesh, self.known)
        if given.ndim == 1 or np.ndim(inner.conductivity(np.asarray(inner.start))) > 1:
            raise EitError("known must be a tensor, and scalar a parameterization of a scalar")
        basis, n = spectral.basis(d)[1:], np.size(inner.start)  # without the trace
        logs = spectral.coefficients(spectral.apply(given, lambda v: (np.log(v), v)), basis)
        fractions = _fractions(mesh, "constant" if self.regions is None else self.regions)
        spread = sparse.kron(fractions, sparse.eye_array(len(basis)), "csr")
        if self.known is None:
            volumes = np.repeat(mesh.volumes, len(basis))
            fixed, first = 0 * logs, (volumes * logs) @ spread / (volumes @ spread)
        else:
            fixed, first, spread = logs, np.empty(0), spread[:, :0]
        identity = np.eye(d)

        def function(values: Array) -> tuple[Array, Array]:
            bounded, slope = space.confine(free := np.exp(np.clip(values, -200, 200)))
            return bounded, slope * free

        def logarithm(x: Array) -> Array:
            shape = spectral.matrices(fixed + spread @ x[n:], basis)
            return shape + np.log(inner.conductivity(x[:n]))[:, None, None] * identity

        def derivative(x: Array) -> Matrix:
            L, by_scalar = logarithm(x), as_matrix(inner.derivative(x[:n]))
            outer = spectral.derivative(L, function, identity[None]) * (
                1 / inner.conductivity(x[:n])
            )
            columns = [outer @ by_scalar, spectral.derivative(L, function, basis) @ spread]
            return (
                sparse.hstack(columns, "csr")
                if sparse.issparse(by_scalar)
                else np.hstack([columns[0], columns[1].toarray()])
            )

        def extended(values: Any, more: Any, default: Any = None) -> Array:
            values = default if values is None else values
            return np.append(np.broadcast_to(values, n), np.broadcast_to(more, first.shape))

        if inner.constraints is not None:
            raise EitError("the scalar of a tensor must be a parameterization without constraints")
        return Map(
            start=extended(inner.start, first),
            conductivity=lambda x: spectral.apply(logarithm(x), function),
            derivative=derivative,
            lower=extended(inner.lower, -np.inf),
            upper=extended(inner.upper, np.inf),
            scale=extended(inner.scale, 1.0),
            mean=extended(inner.mean, 0, inner.start),
            spread=extended(inner.spread, 1.0, inner.scale),
            describe=lambda x: inner.describe(x[:n]) if inner.describe else {},
        )


def _fractions(mesh: Mesh, regions: Any) -> Matrix:
    """Give the (c, r) fraction of each cell that lies in each region."""
    cells = len(mesh.cells)
    if callable(regions):
        points = mesh.samples({2: 6, 3: 3}[mesh.dimension])
        labels = np.asarray(regions(points.reshape(-1, mesh.dimension)))
        expected = points.shape[0] * points.shape[1]
    else:
        named = np.zeros(cells) if isinstance(regions, str) else regions
        labels, expected = np.asarray(np.arange(cells) if regions is None else named), cells
    if labels.shape != (expected,):
        raise EitError(f"regions must give {expected} labels here, not shape {labels.shape}")
    index, each = np.unique(labels, return_inverse=True)[1], expected // cells
    return sparse.csr_array((np.full(expected, 1 / each), (np.arange(expected) // each, index)))
