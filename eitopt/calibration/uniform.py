"""The uniform body, or that of a known profile, that fits best whatever a few wild values say."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, geometric_mean
from eitopt.calibration import wiring
from eitopt.errors import EitError
from eitopt.forward.model import Model
from eitopt.geometry.mesh import Mesh, electrode_widths
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.uniform import dephased, scaled
from eitopt.optimize import parts
from eitopt.optimize.result import Status
from eitopt.optimize.solve import solution_of
from eitopt.optimize.unknowns import Multiple, control_of
from eitopt.problems.control import Control
from eitopt.problems.fit import ProblemFit

UNIFORM_TOLERANCE = 0.03
"""How well a real tank is expected to match a uniform model."""

_CONTACT_LENGTHS = 0.03, 1.0, 30.0  # σZ over an electrode's width: good, fair and poor contact
_MOST_SWAPS = 3


@dataclass(frozen=True, eq=False)
class EmptyBody:
    """A body without objects.

    Attributes:
        model: With its contact impedances.
        background: The geometric mean of its conductivity, in S/m.
        profile: (c,) its conductivity over that; or 1 if it is uniform.
        predicted: (p, k) its data.
    """

    model: Model
    background: float
    profile: Any
    predicted: Array

    @property
    def conductivity(self) -> Array:
        """The (c,) conductivity in S/m."""
        return np.full(len(self.model.mesh.cells), self.background) * self.profile


def body_of(model: Model, conductivity: Any, data: Measurements) -> EmptyBody:
    """Build the body of this conductivity, a number or (c,), with its prediction of `data`."""
    predicted = transfer.predict(data, model.conductance(conductivity))
    return EmptyBody(model, *factored(model.mesh, np.abs(conductivity)), predicted)


def factored(mesh: Mesh, conductivity: Any) -> tuple[float, Any]:
    """Split a conductivity into the background and the profile that `EmptyBody` has."""
    if np.ptp(conductivity) <= 1e-12 * np.max(conductivity):
        return float(np.max(conductivity)), 1.0
    level = float(np.exp(np.average(np.log(conductivity), weights=mesh.volumes)))
    return level, conductivity / level


def rough_fit(
    mesh: Mesh, data: Measurements, contact_impedance: ArrayLike | None, profile: Any = 1.0
) -> EmptyBody:
    """Try a few contact impedances for a body of this `profile`, and refuse miswired data."""
    widths = electrode_widths(mesh)
    contacts = [length * widths.mean() for length in _CONTACT_LENGTHS]
    typicals = [transfer.predict(data, Model(mesh, Z).conductance(profile)) for Z in contacts]
    wiring.check_wiring(data, typicals)
    fits = [scaled(data, typical) for typical in typicals]
    best = int(np.argmin([np.nanmean(np.abs(left)) for _, left in fits]))
    if (factor := fits[best][0]) <= 0:
        raise EitError(
            "no uniform body comes near these data: are most values zero, the signs flipped, the "
            "channels shifted, or the cables in another order?"
        )
    sigma = factor if data.drive == "voltage" else 1 / factor
    if not 1e-12 < sigma < 1e12:
        raise EitError(f"these data ask for a conductivity of {sigma:.2g} S/m: check their units")
    Z = contacts[best] / sigma if contact_impedance is None else contact_impedance
    return EmptyBody(Model(mesh, Z), sigma, profile, factor * typicals[best])


def rewired(
    data: Measurements, rough: EmptyBody, contact_impedance: ArrayLike | None, messages: list[str]
) -> tuple[Measurements, EmptyBody, Array]:
    """Put swapped cables right, and say so in the `messages`.

    Returns the data, their rough body, and for each electrode the cable that it has.
    """
    mesh, cables = rough.model.mesh, np.arange(data.electrodes)
    H = transfer.transfer_matrix(rough.model.conductance(rough.conductivity), data.drive)
    for _ in range(_MOST_SWAPS):
        if not (pair := wiring.swapped_pair(data, H)):
            break
        messages.append(
            f"the model cannot explain these data as they are wired: the cables of electrodes "
            f"{pair[0] + 1} and {pair[1] + 1} seem swapped, and are taken to be. Check them"
        )
        order = np.arange(data.electrodes)
        order[[*pair]] = pair[::-1]
        data, cables = wiring.with_signs(mesh, wiring.reordered(data, order)), cables[order]
        rough = rough_fit(mesh, data, contact_impedance, rough.profile)
    return data, rough, cables


def close_fit(
    data: Measurements, start: EmptyBody, fit_contacts: bool, tolerance: float
) -> EmptyBody:
    """Fit the background, and the contacts too, trusting each value to about `tolerance`."""
    real = dephased(data)[1] if np.iscomplexobj(data.measured) else data
    noise = rough_noise(real, start.predicted, scaled(real, start.predicted)[1], tolerance)
    Z = start.model.contact_impedance
    model = Model(start.model.mesh, geometric_mean(Z)) if fit_contacts else start.model
    result = solution_of(
        ProblemFit(model, data.replace(noise=noise), fit_contacts=fit_contacts),
        Multiple(),
        parts.optimizer("gauss-newton", max_iterations=8, tolerance=0.02, damping=1e-5),
        initial=Control(start.conductivity, contact_impedance=Z),
    )
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return body_of(
        Model(model.mesh, result.contact_impedance), control_of(result).conductivity, data
    )


def rough_noise(data: Measurements, predicted: Array, left: Array, tolerance: float) -> Array:
    """Give a (p, k) noise of `tolerance` times each value, and more where the misfit is large."""
    size = transfer.level(data, predicted)
    return np.sqrt(tolerance**2 * (predicted**2 + size**2 / 25) + (left / 2) ** 2)


def misfit(data: Measurements, predicted: Array) -> float:
    """Give the RMS of the data less the `predicted` values, as a fraction of the data's RMS.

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
    return float(
        np.sqrt(np.nansum(np.abs(weights * left) ** 2) / np.nansum(np.abs(weights * whole) ** 2))
    )
