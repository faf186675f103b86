"""A fitted model to first order, as plain arrays: what a file keeps of it for the posterior.

A file holds no code, so it cannot hold a plugin. It holds the whitened rows of the likelihood, the
derivative of ln σ by the unknowns, and the priors' precision. Those give Laplace's approximation
again, whatever the parameterization and the priors were.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from eitopt.arrays import Array, Matrix
from eitopt.errors import EitError
from eitopt.forward.model import Model
from eitopt.inference.background import OnBackground
from eitopt.operators import as_matrix, dense, linear_operator
from eitopt.optimize import unknowns
from eitopt.optimize.composition import Composition
from eitopt.optimize.maps import Map, Space
from eitopt.optimize.regularizer import Penalty, Regularizer
from eitopt.optimize.result import Result
from eitopt.problems.fit import RowFit


def linearization_of(model: Composition) -> dict[str, Array]:
    """Give the arrays that describe a fit to first order, for storing.

    There are none unless a scalar body was fitted to calibrated data.
    """
    problem: Any = model.problem
    x, fit = (
        model.stacked("start"),
        problem.problem if isinstance(problem, OnBackground) else problem,
    )
    image = model.control(x).conductivity
    if not isinstance(fit, RowFit) or image.ndim > 1:
        return {}
    modes = np.empty((len(image), 0))
    if fit is not problem:
        modes = problem.background.parts[0] @ model.derivative("background", x)
    size = model.parameters.stop + modes.shape[1]
    by_parameters = sparse.diags_array(1 / image) @ as_matrix(model.derivative("conductivity", x))
    return {
        "rows": fit.rows,
        "target": fit.target,
        "contact_impedance": fit.model.contact_impedance,
        "contact_spread": np.array(fit.contact_spread),
        "scale": model.stacked("scale")[:size],
        "modes": modes.astype(np.complex64 if np.iscomplexobj(modes) else np.float32),
        **_triplets("derivative", by_parameters),
        **_triplets("precision", model.penalty_hessian(x)[:size, :size] / 2),
    }


def linear_model(result: Result) -> Composition:
    """Build the model that a result's `linearization` describes, which starts at that result."""
    try:
        arrays, data = result.linearization, result.calibrated or result.measurements
        model, spread = (
            Model(result.mesh, arrays["contact_impedance"]),
            float(arrays["contact_spread"]),
        )
        fit = RowFit(model, data, arrays["rows"], arrays["target"], 0.0, 0.0, spread)
        precision = _matrix(arrays, "precision", (len(arrays["scale"]),) * 2)
        return Composition(fit, _Linear(result), _Quadratic(1.0, precision), result)
    except (KeyError, ValueError) as error:
        raise EitError(f"the linearization of this result is damaged ({error})") from None


@dataclass(frozen=True, eq=False)
class _Linear:
    """ln σ as a linear function of the result's parameters, and of its background's."""

    result: Result

    def bind(self, space: Space) -> Map:
        result, arrays, n = self.result, self.result.linearization, len(self.result.parameters)
        body = unknowns.control_of(result).conductivity
        modes = arrays["modes"].astype(body.dtype)
        D, start = (
            _matrix(arrays, "derivative", (len(body), n)),
            np.pad(result.parameters, (0, modes.shape[1])),
        )

        def logs(steps: Any) -> Array:
            return dense(D @ steps[:n]) + modes @ steps[n:]

        def conductivity(x: Array) -> Array:
            return body * np.exp(logs(x - start))

        def derivative(x: Array) -> Any:
            sigma = conductivity(x)
            return linear_operator(
                (len(body), len(start)),
                lambda steps: sigma[:, None] * logs(steps),
                lambda v: np.append((v * sigma) @ D, (v * sigma) @ modes),
                body.dtype,
            )

        return Map(
            start=start, conductivity=conductivity, derivative=derivative, scale=arrays["scale"]
        )


@dataclass(frozen=True, eq=False)
class _Quadratic(Regularizer):
    precision: Any = None

    def bind(self, space: Space, mapping: Map) -> Penalty:
        Q, start = self.precision, mapping.start
        return Penalty(
            value=lambda x: (x - start) @ Q @ (x - start),
            gradient=lambda x: 2 * Q @ (x - start),
            curvature=lambda x: 2 * Q,
        )


def _triplets(name: str, matrix: Matrix) -> dict[str, Array]:
    entries = sparse.coo_array(matrix)
    return {f"{name}/values": entries.data, f"{name}/places": np.array([entries.row, entries.col])}


def _matrix(arrays: Mapping[str, Array], name: str, shape: tuple[int, ...]) -> Matrix:
    return sparse.csr_array((arrays[f"{name}/values"], tuple(arrays[f"{name}/places"])), shape)
