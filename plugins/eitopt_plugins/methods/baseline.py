"""What the baselines share: calibrated data, the model about an image, and the choice of a weight.

They all start from `calibrate`, as the recipes do. So a comparison shows what the imaging itself
gains, and no baseline fails for a contact impedance or a channel's gain.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from eitopt import Control, Measurements, Mesh, Result, calibrate
from eitopt.plugin import Array, Cholesky, Clock, Conditioning, Matrix
from eitopt_plugins.priors.jumps import differences

_RANGE = 7.0  # of ln σ about the background, within which the forward model is solved


class Tank:
    """Calibrated data as weighted residuals r(x), for x the log of σ over the background.

    The contact impedances are projected out of the residuals, so each image gets the best ones.

    Attributes:
        mesh: The body.
        setup: What `calibrate` gave.
    """

    def __init__(self, mesh: Mesh, data: Measurements, reference: Measurements | None) -> None:
        self._clock = Clock()
        self.setup = calibrate(mesh, _real(data), reference=_real(reference), fit_geometry=False)
        self.mesh, self._problem, self._start = (
            self.setup.model.mesh,
            self.setup.problem,
            self.setup.start,
        )
        rows, Z = len(self._problem.residuals(self._start)), self._start.contact_impedance
        self._by_contacts = np.zeros((rows, len(Z)))
        if "contact_impedance" in self._problem.unknowns:
            self._by_contacts = self._problem.jacobian(self._start).contact_impedance @ np.diag(Z)
        self._to_contacts = np.linalg.pinv(self._by_contacts)

    def residuals(self, x: Array | float = 0.0) -> Array:
        """Give the (rows,) model's values less the data, over their errors."""
        return self._projected(self._problem.residuals(self._control(x)))

    def jacobian(self, x: Array | float = 0.0) -> Array:
        """Give the (rows, c) derivative of the residuals by x."""
        by_cells = sparse.diags_array((control := self._control(x)).conductivity)
        return self._projected(self._problem.jacobian(control).conductivity @ by_cells)

    def first_best(self, images: Iterable[tuple[Any, Array]]) -> tuple[Any, Array]:
        """Go through some (choice, x) while the full model's fit improves, and keep the best."""
        least, best = np.inf, (None, np.zeros(len(self.mesh.cells)))
        for each in images:
            if not (cost := np.sum(self.residuals(each[1]) ** 2)) < least:
                break
            least, best = cost, each
        return best

    def result(self, name: str, x: Array, settings: dict[str, Any], **fields: Any) -> Result:
        """Give the image x as a result, with its misfit."""
        control, cost = self._control(x), float(np.sum(self.residuals(x) ** 2))
        shift = -self._to_contacts @ self._problem.residuals(control)
        result = Result.from_image(
            self.mesh,
            self.setup.measurements,
            control.conductivity,
            contact_impedance=control.contact_impedance * np.exp(shift.clip(-1, 1)),
            cost=cost,
            settings={"method": name, **settings},
            **fields,
        )
        result = self.setup.reported(result)
        return replace(
            result, history=(self._clock.line(cost, cost),), warnings=self.setup.warnings
        )

    def _control(self, x: Array | float) -> Control:
        factor = np.exp(np.clip(x, -_RANGE, _RANGE)) * np.ones(len(self.mesh.cells))
        return Control(self._start.conductivity * factor, None, self._start.contact_impedance)

    def _projected(self, rows: Array) -> Array:
        return rows - self._by_contacts @ (self._to_contacts @ rows)


class LinearStep:
    """The minimum of |r + J x|² + weight xᵀ P x about the uniform body, for any weight.

    Attributes:
        likeliest: The weight under which the data are likeliest, if the model were linear.
    """

    def __init__(self, tank: Tank, precision: Matrix) -> None:
        J, factor = tank.jacobian(), Cholesky().factorized(precision)
        cross = factor.solve(J.T)
        self._posterior, self._data = Conditioning(cross, J @ cross), -tank.residuals()
        strengths, squares = self._posterior.strengths, (self._data @ self._posterior.modes) ** 2
        weights = strengths[-1] * np.logspace(-14, 2, 161)
        variances = 1 + strengths / weights[:, None]
        noise = np.maximum(np.mean(squares / variances, axis=1, keepdims=True), 1)
        scores = np.sum(squares / (noise * variances) + np.log(noise * variances), axis=1)
        self.likeliest = float(weights[scores.argmin()])

    def image(self, weight: float) -> Array:
        """Give the (c,) image x for this weight."""
        return self._posterior.mean(self._data, 1 / weight)


def laplacian(mesh: Mesh) -> Matrix:
    """Give P such that xᵀ P x is the mean of |∇x|² + x², in units of the body's size."""
    across, weights = differences(mesh)
    return (across.T * weights) @ across + sparse.diags_array(mesh.volumes / mesh.volumes.sum())


def _real(data: Any) -> Any:
    """Mark complex data as having no frequency, so that only their real part is used."""
    is_complex = isinstance(data, Measurements) and np.iscomplexobj(data.measured)
    return data.replace(frequency=None) if is_complex else data
