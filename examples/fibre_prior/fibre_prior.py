"""A prior as a plugin: `pip install examples/fibre_prior`, or give this file to `--plugin`."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from eitopt.plugin import Penalty, Prior, hookimpl


@dataclass(frozen=True)
class Fibres(Prior):
    """∫ |∇ ln σ|², in which a change along the fibres costs `ratio` times as much as one across."""

    angle: float = 0.0  # of the fibres from the x axis, in radians
    ratio: float = 30.0

    def bind(self, space, mapping):
        mesh, (pairs, areas) = space.mesh, space.mesh.interfaces
        steps = np.subtract(*mesh.centers[pairs.T])[:, :2] @ [1, 1j] * np.exp(-1j * self.angle)
        cells = sparse.eye_array(len(mesh.cells), format="csr")
        costs = areas / mesh.depth / abs(steps) * self.ratio ** (np.cos(np.angle(steps)) ** 8)
        D = sparse.diags_array(costs**0.5) @ (cells[pairs[:, 0]] - cells[pairs[:, 1]])

        def jumps(x):
            return D @ np.log(mapping.conductivity(x))

        def slopes(x):
            return D @ sparse.diags_array(1 / mapping.conductivity(x)) @ mapping.derivative(x)

        return Penalty(
            value=lambda x: jumps(x) @ jumps(x),
            gradient=lambda x: 2 * slopes(x).T @ jumps(x),
            curvature=lambda x: 2 * slopes(x).T @ slopes(x),
        )


@hookimpl
def eitopt_priors():
    return {"fibres": Fibres}
