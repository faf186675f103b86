"""A robust cost and a nonlinear constraint, as a plugin: `pip install examples/cauchy_fit`."""

import numpy as np

import eitopt as eit
from eitopt.plugin import hookimpl


class Cauchy(eit.Problem):
    """Σ log(1 + z²), for errors z in units of `scale`, in V."""

    def __init__(self, model, data, scale):
        self.model, self.measurements, self.scale = model, data, scale
        self.values = data.measured[np.isfinite(data.measured)]

    def errors(self, control):
        at = eit.linearize(self.model, control.conductivity, self.measurements)
        return at, (at.values - self.values) / self.scale

    def cost(self, control):
        return np.log1p(self.errors(control)[1] ** 2).sum()

    def gradient(self, control):
        at, z = self.errors(control)
        return eit.Control(conductivity=at.vjp(2 * z / (1 + z**2) / self.scale))

    def contrast_within(self, rms, background):
        """The RMS of ln(σ / background) over the body is at most `rms`."""
        weights = self.model.mesh.volumes / self.model.mesh.volumes.sum()
        return eit.Constraint(
            lambda c: weights @ np.log(c.conductivity / background) ** 2,
            lambda c: eit.Control(
                2 * weights * np.log(c.conductivity / background) / c.conductivity
            ),
            upper=rms**2,
        )


@hookimpl
def eitopt_problems():
    return {"cauchy": Cauchy}
