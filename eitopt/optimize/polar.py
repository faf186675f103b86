"""Any real parameterization as a complex one: one copy for the magnitude, and one for the phase."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from eitopt.arrays import Array, Matrix
from eitopt.errors import EitError
from eitopt.operators import as_matrix
from eitopt.optimize.maps import Map, Space

MAX_PHASE = 1.5
"""In radians: at π/2 nothing conducts."""

_VECTORS = "start", "lower", "upper", "scale", "reach", "mean", "spread"


def polar(magnitude: Map, space: Space, bind: Callable[[Space], Map]) -> Map:
    """Build the map γ = a(x) exp(iφ), with φ - φ₀ = ln(b(y) / level) and b bound as a is."""
    assert space.phase is not None
    if magnitude.constraints is not None or magnitude.conductivity(magnitude.start).ndim > 1:
        raise EitError("a parameterization with tensors or constraints cannot fit complex data")
    shift = np.log(space.level) - np.average(space.phase, weights=space.mesh.volumes)
    start, lower, upper = (np.exp(shift + each) for each in (space.phase, -MAX_PHASE, MAX_PHASE))
    angle = bind(
        replace(space, start=np.clip(start, lower, upper), lower=lower, upper=upper, phase=None)
    )
    n = len(magnitude.start)

    def conductivity(x: Array) -> Array:
        return magnitude.conductivity(x[:n]) * np.exp(
            1j * (np.log(angle.conductivity(x[n:])) - shift)
        )

    def derivative(x: Array) -> Matrix:
        gamma = conductivity(x)
        parts = [
            sparse.diags_array(unit * gamma / each.conductivity(own))
            @ as_matrix(each.derivative(own))
            for unit, each, own in ((1, magnitude, x[:n]), (1j, angle, x[n:]))
        ]
        return sparse.hstack(parts, "csr") if sparse.issparse(parts[0]) else np.hstack(parts)

    def project(x: Array) -> Array:
        assert magnitude.project
        assert angle.project
        return np.append(magnitude.project(x[:n]), angle.project(x[n:]))

    describe = magnitude.describe
    return Map(
        conductivity=conductivity,
        derivative=derivative,
        project=magnitude.project and project,
        describe=describe and (lambda x: describe(x[:n])),
        entries=magnitude.entries,
        **{name: np.append(getattr(magnitude, name), getattr(angle, name)) for name in _VECTORS},
    )
