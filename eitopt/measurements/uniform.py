"""Data beside those of a uniform body, by medians, which a few wild values do not move."""

from typing import Any

import numpy as np

from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.forward.model import Model
from eitopt.measurements.measurements import Measurements, axis_of
from eitopt.measurements.transfer import predict, without_ground


def scaled(
    data: Measurements, typical: Array, values: Array | None = None, heaviest: float = np.inf
) -> tuple[float, Array]:
    """Find the factor on the `typical` values that fits most of the data, and the misfit.

    A value counts by its typical size, up to the size `heaviest`.
    """
    values = data.measured if values is None else values
    present = np.isfinite(values)
    # Against the median, where one wild value does not move a pattern's ground.
    if (without_ground(data, np.ones(values.shape), 1.0 * present) != 1).any():
        values, typical = (
            each - np.ma.median(np.ma.array(each, mask=~present), axis=1).filled(0)[:, None]
            for each in (values, typical)
        )
    used = present & (typical != 0)
    if not used.any():
        return 0.0, values
    ratios, weights = values[used] / typical[used], np.minimum(np.abs(typical[used]), heaviest)
    factor = float(np.quantile(ratios, 0.5, weights=weights, method="inverted_cdf"))
    return factor, values - max(factor, 0) * typical


def uniform_conductivity(model: Model, data: Measurements) -> float:
    """Find the conductivity in S/m at which the median of measured over modelled values is 1."""
    # Currents are nearly linear in σ and voltages in 1/σ: iterate on that.
    power, contact = 1 if data.drive == "voltage" else -1, float(model.contact_impedance.mean())
    sigma = min(0.1 * model.mesh.size / contact, 1.0)
    for _ in range(20):
        factor = scaled(data, predict(data, model.conductance(sigma)))[0]
        if factor <= 0 or not 1e-13 < (sigma := sigma * factor**power) < 1e7 / contact:
            raise EitError(
                "no positive, uniform conductivity fits these data: are the signs flipped, or is "
                "the contact impedance too high? `initial` gives a run its start"
            )
        if abs(factor - 1) < 1e-3:
            break
    return sigma


def uniform_admittivity(model: Model, data: Measurements) -> Any:
    """Give the uniform conductivity that fits; for complex data, with the phase that most show."""
    if not np.iscomplexobj(data.measured):
        return uniform_conductivity(model, data)
    phase, in_phase = dephased(data)
    return (
        uniform_conductivity(Model(model.mesh, np.abs(model.contact_impedance)), in_phase) * phase
    )


def dephased(data: Measurements) -> tuple[complex, Measurements]:
    """Give the data's phase as a factor of magnitude 1, and the real data that remain."""
    values = np.nan_to_num(without_ground(data, data.measured, 1.0 * np.isfinite(data.measured)))
    turn = np.exp(1j * axis_of(values / np.sqrt(np.abs(values) + 1e-300)))  # large ones count less
    real = data.replace(measured=(data.measured / turn).real, frequency=None)
    return complex(turn if data.drive == "voltage" else 1 / turn), real
