"""One step of Newton's method from the best uniform body."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from eitopt import Measurements, Mesh, Result
from eitopt.plugin import Array, Matrix, positive
from eitopt_plugins.methods.baseline import LinearStep, Tank, laplacian


@dataclass(frozen=True)
class OneStep:
    """One Gauss-Newton step in ln σ, under a penalty on its gradient.

    It minimizes |r + J x|² + weight ∫ |∇x|², as in Adler and Guardo, IEEE TMI 15, 1996.

    Attributes:
        weight: By default it starts at the likeliest for a linear model, and rises for as long as
            the full model then fits the data better.
    """

    weight: float | None = None
    name = "one-step"

    def __post_init__(self) -> None:
        if self.weight is not None:
            positive(self.weight, "weight")

    def __call__(
        self, mesh: Mesh, measurements: Measurements, reference: Measurements | None = None
    ) -> Result:
        tank = Tank(mesh, measurements, reference)
        step = LinearStep(tank, self.precision(tank))
        weights = [self.weight] if self.weight else step.likeliest * 4.0 ** np.arange(12)
        weight, x = tank.first_best((float(each), step.image(each)) for each in weights)
        return tank.result(self.name, x, {"weight": weight})

    def precision(self, tank: Tank) -> Matrix:
        """Give the (c, c) matrix of the penalty."""
        return laplacian(tank.mesh)


@dataclass(frozen=True)
class Noser(OneStep):
    """NOSER: one Newton step in ln σ, damped by the diagonal of JᵀJ.

    It follows Cheney et al., Int. J. Imaging Syst. Technol. 2, 1990.

    Attributes:
        weight: As for `one-step`.
        exponent: Of that diagonal. The paper has 1 on its own coarse mesh. On a fine one that draws
            objects to the middle, so the default is the 0.5 of EIDORS.
    """

    exponent: float = 0.5
    name = "noser"

    def precision(self, tank: Tank) -> Matrix:
        volumes = tank.mesh.volumes
        seen: Array = np.sum(tank.jacobian() ** 2, axis=0) / volumes**2  # whatever the cells' sizes
        power = positive(self.exponent, "exponent", or_zero=True)
        return sparse.diags_array(volumes / volumes.sum() * (seen / seen.max() + 1e-12) ** power)
