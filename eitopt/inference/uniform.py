"""The uniform body that fits the data best, whatever a few wild values say."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, geometric_mean
from eitopt.diagnostics import wiring
from eitopt.errors import EitError
from eitopt.forward.model import Model
from eitopt.geometry.mesh import Mesh, electrode_widths
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.uniform import scaled
from eitopt.optimize import parts
from eitopt.optimize.result import Status
from eitopt.optimize.solve import solve
from eitopt.problems.control import Control
from eitopt.problems.fit import ProblemFit

_CONTACT_LENGTHS = 0.03, 1.0, 30.0  # σZ over an electrode's width: good, fair and poor contact


@dataclass(frozen=True, eq=False)
class Uniform:
    """A uniform body.

    Attributes:
        model: With its contact impedances.
        background: Its conductivity in S/m.
        predicted: (p, k) its data.
    """

    model: Model
    background: float
    predicted: Array


def rough_fit(mesh: Mesh, data: Measurements, contact_impedance: ArrayLike | None) -> Uniform:
    """The best of a few uniform bodies with like contacts. Miswired data are refused."""
    widths = electrode_widths(mesh)
    contacts = [length * widths.mean() for length in _CONTACT_LENGTHS]
    typicals = [transfer.predict(data, Model(mesh, Z).conductance(1.0)) for Z in contacts]
    wiring.check_wiring(data, typicals)
    fits = [scaled(data, typical) for typical in typicals]
    best = int(np.argmin([np.nanmean(np.abs(left)) for _, left in fits]))
    if (factor := fits[best][0]) <= 0:
        raise EitError(
            "no uniform body comes near these data: are most values zero, the signs flipped, or "
            "the channels shifted?"
        )
    sigma = factor if data.drive == "voltage" else 1 / factor
    if not 1e-12 < sigma < 1e12:
        raise EitError(f"these data ask for a conductivity of {sigma:.2g} S/m: check their units")
    Z = contacts[best] / sigma if contact_impedance is None else contact_impedance
    return Uniform(Model(mesh, Z), sigma, factor * typicals[best])


def close_fit(data: Measurements, start: Uniform, fit_contacts: bool, tolerance: float) -> Uniform:
    """Fit the conductivity, and the contacts too, trusting each value to about `tolerance`."""
    left = scaled(data, start.predicted)[1]
    size = transfer.level(data, start.predicted)
    noise = np.sqrt(tolerance**2 * (start.predicted**2 + size**2 / 25) + (left / 2) ** 2)
    Z = start.model.contact_impedance
    model = Model(start.model.mesh, geometric_mean(Z)) if fit_contacts else start.model
    result = solve(
        ProblemFit(model, data.replace(noise=noise), fit_contacts=fit_contacts),
        parts.parameterization("inclusions", start=0),
        parts.optimizer("gauss-newton", max_iterations=8, tolerance=0.02, damping=1e-5),
        initial=Control(start.background, contact_impedance=Z),
    )
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    sigma = float(result.conductivity[0])
    model = Model(model.mesh, result.contact_impedance)
    return Uniform(model, sigma, transfer.predict(data, model.conductance(sigma)))


def misfit(data: Measurements, predicted: Array) -> float:
    """The RMS of what `predicted` leaves of the data, as a fraction of the data's.

    Values that are known to be far noisier than most count for less.
    """
    weights = 1.0 * np.isfinite(data.measured)
    if data.noise is not None:
        weights = np.nan_to_num(
            weights * np.minimum(1, 5 * np.median(data.noise[weights > 0]) / data.noise)
        )
    left, whole = (
        transfer.without_ground(data, each, weights)
        for each in (data.measured - predicted, data.measured)
    )
    return float(np.sqrt(np.nansum((weights * left) ** 2) / np.nansum((weights * whole) ** 2)))
