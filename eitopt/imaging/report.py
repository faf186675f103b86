"""A recipe's result in terms of the user's own data."""

from dataclasses import replace

import numpy as np

from eitopt.arrays import Array
from eitopt.imaging import regions
from eitopt.inference.calibration import Calibration
from eitopt.inference.uniform import misfit
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements
from eitopt.optimize.result import Result, Status
from eitopt.optimize.unknowns import control_of

POOR_FIT = 0.035  # of the data's RMS


def reported(recipe: str, calibration: Calibration, result: Result) -> Result:
    """`result` with the raw data, the choices made, and the fit reached with its warning."""
    data, (measurements, reference) = calibration.measurements, calibration.original
    result = _whole(calibration, result)
    G = calibration.problem.misfit(control_of(result)).solution.conductance
    predicted = transfer.predict(data, G)
    fraction, messages = unexplained(calibration, data, predicted), list(calibration.warnings)
    stated = 0 if calibration.settings["noise_estimated"] else calibration.settings["noise"]
    if fraction > max(POOR_FIT, 1.5 * stated) and result.status is not Status.INTERRUPTED:
        remedies = ["a reference"] * (reference is None)
        remedies += ["fit_geometry (--fit-geometry)"] * (
            not calibration.settings["geometry_fitted"]
        )
        remedy = f"; {' or '.join(remedies)} may help" * bool(remedies)
        messages.append(
            f"the model cannot explain these data: it leaves {fraction:.1%} of them. Check the "
            f"geometry and the electrodes' order{remedy}"
        )
        if calibration.variances["overload"] > POOR_FIT**2 and calibration.errors:
            messages[-1] += ". The largest values err most: is an amplifier overloaded?"
    spreads = {
        f"{name}_spread": float(np.sqrt(np.max(calibration.variances[name])))
        for name in ("contacts", *calibration.errors)
        if name in calibration.variances
    }
    fit = {
        "misfit": fraction,
        "chi_square_per_value": result.cost / max(calibration.system.freedom, 1),
    }
    measured = calibration.correction.undone(predicted)
    return replace(
        result,
        measurements=measurements,
        reference=reference,
        calibrated=data,
        voltages=measured if data.drive == "current" else measurements.voltages,
        settings={**result.settings, "recipe": recipe, **calibration.settings, **spreads, **fit},
        warnings=tuple(dict.fromkeys([*messages, *result.warnings])),
    )


def unexplained(calibration: Calibration, data: Measurements, predicted: Array) -> float:
    """The `misfit`, less differences between the leads' resistances, which contacts could have."""
    if data.drive == "current" and "contacts" in calibration.variances:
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


def _whole(calibration: Calibration, result: Result) -> Result:
    """With the background under the image, and each inclusion's conductivity where it lies."""
    mesh, factor, inclusions = result.mesh, calibration.factor(result), []
    for each in result.inclusions:
        inside = regions.near(mesh, each.center, each.radius)
        local = float(np.average(factor[inside], weights=mesh.volumes[inside]))
        error = each.conductivity_error and local * each.conductivity_error
        inclusions.append(
            replace(each, conductivity=local * each.conductivity, conductivity_error=error)
        )
    whole = calibration.conductivity(result)
    return replace(result, conductivity=whole, inclusions=tuple(inclusions), blocks={})
