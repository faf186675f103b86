"""A regularizer as a Gaussian prior on an image, and what that prior makes of the data."""

import numpy as np
from scipy import sparse

from eitopt.arrays import Array
from eitopt.forward.factorization import Cholesky
from eitopt.forward.libraries import Library
from eitopt.geometry.mesh import Mesh
from eitopt.inference.components import Component
from eitopt.inference.evidence import Evidence
from eitopt.inference.sensitivity import Sensitivity, root_of
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.system import Span, System, Values
from eitopt.optimize import parts, unknowns
from eitopt.optimize.regularizer import Regularizer

IMAGE = 1e-4, 0.05, 1.0
"""The range of an image's variance, which is one over its penalty's weight."""


def image_precision(mesh: Mesh, regularizer: Regularizer, image: Array) -> Library:
    """Γ⁻¹ of log σ, factorized: that of the penalty's Gaussian majorizer at the (c,) `image`."""
    space = unknowns.search_space(mesh, image, None)
    mapping = unknowns.conductivity_map(parts.parameterization("p0"), space)
    precision = regularizer.bind(space, mapping).curvature(mapping.start) / 2
    precision += sparse.diags_array(0.01 * np.asarray(mapping.scale) ** -2.0)  # of its level
    return Cholesky().factorized(precision)


class SmoothImage(Component):
    """Any image under the penalty `smoothness`, for any weights on an orthonormal span."""

    def __init__(self, at: Sensitivity, data: Measurements, span: Span) -> None:
        mesh, values = at.model.mesh, Values.unweighted(data)
        self._changes = span.changes
        self._jacobian = at.by_cells(values.transposed(values.weighted(span.changes).T).T)
        self._prior = image_precision(
            mesh, parts.regularizer("smoothness"), np.ones(len(mesh.cells))
        )
        super().__init__(root_of(self._prior.gram(self._jacobian)), IMAGE)

    def mean(self, evidence: Evidence) -> Array:
        """(c,) the posterior mean of log σ, less the body's."""
        values = evidence.system.values
        force = (
            values.on_grid(evidence.system.orthonormal @ evidence.weighted_residual)
            * values.weights
        )
        by_cells = np.tensordot(self._changes, force) @ self._jacobian
        return evidence.variances["image"] * self._prior.solve(by_cells[:, None])[:, 0]

    def _in_rows(self, system: System, columns: Array) -> Array:
        return system.rows_of(self._changes) @ columns
