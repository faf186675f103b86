"""How well a result explains the user's own data, and what to say if it does not."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eitopt.arrays import Array
from eitopt.calibration.uniform import misfit
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements

POOR_FIT = 0.035  # of the data's RMS
UNRESOLVED = "unresolved detail"
"""The name of the error that stands for what a parameterization cannot draw."""


def unexplained(data: Measurements, predicted: Array, fit_contacts: bool) -> float:
    """Give the misfit, without the part that unequal resistances in the leads would explain."""
    if data.drive == "current" and fit_contacts:
        present, leads = np.isfinite(data.measured), np.eye(data.electrodes) - 1 / data.electrodes
        series = np.einsum("pe,ke,ef->fpk", data.imposed, data.channels, leads)
        parts = [
            transfer.without_ground(data, each, 1.0 * present)[present]
            for each in (*series, data.measured - predicted)
        ]
        predicted = predicted + np.tensordot(
            np.linalg.lstsq(np.transpose(parts[:-1]), parts[-1], 1e-6)[0], series, 1
        )
    return misfit(data, predicted)


def fit_warnings(
    fraction: float, settings: Mapping[str, Any], variances: Mapping[str, float], referred: bool
) -> list[str]:
    """Warn of the likely cause, if a fit leaves too large a `fraction` of the data unexplained."""
    stated = 0 if settings["noise_estimated"] else settings["noise"]
    if fraction <= max(POOR_FIT, 1.5 * stated):
        return []
    message = f"the model cannot explain these data: it leaves {fraction:.1%} of them. "
    if variances.get(UNRESOLVED, 0) > POOR_FIT:
        name = settings["parameterization"]["name"]
        return [
            f"{message}The body has detail or contrast that the parameterization {name!r} lacks"
        ]
    remedies = ["a reference"] * (not referred)
    remedies += ["fit_geometry (--fit-geometry)"] * (not settings["geometry_fitted"])
    message += "Check the geometry and the electrodes' order"
    message += f"; {' or '.join(remedies)} may help" * bool(remedies)
    overloaded = variances.get("overload", 0) > POOR_FIT**2
    return [message + ". The largest values err most: is an amplifier overloaded?" * overloaded]
