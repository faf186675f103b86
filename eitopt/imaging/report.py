"""A recipe's result in terms of the user's own data."""

from dataclasses import replace

import numpy as np

from eitopt.errors import warn
from eitopt.inference.calibration import Calibration
from eitopt.inference.uniform import misfit
from eitopt.measurements import transfer
from eitopt.optimize.result import Result, Status
from eitopt.optimize.unknowns import control_of
from eitopt.problems.fit import system_of

_POOR_FIT = 0.035  # of the data's RMS


def reported(recipe: str, calibration: Calibration, result: Result) -> Result:
    """`result` with the raw data, the choices made, and the fit reached, of which it may warn."""
    data, (measurements, reference) = calibration.measurements, calibration.original
    G = calibration.problem.misfit(control_of(result)).solution.conductance
    predicted = transfer.predict(data, G)
    fraction, messages = misfit(data, predicted), list(calibration.warnings)
    stated = 0 if calibration.settings["noise_estimated"] else calibration.settings["noise"]
    if fraction > max(_POOR_FIT, 1.5 * stated) and result.status is not Status.INTERRUPTED:
        remedy = ", or give a reference" if reference is None else ""
        messages.append(
            f"the model cannot explain these data: it leaves {fraction:.1%} of them. Check the "
            f"geometry and the electrodes' order{remedy}"
        )
        warn(messages[-1])
    spreads = {
        f"{name}_spread": float(np.sqrt(np.max(calibration.variances[name])))
        for name in ("contacts", *calibration.errors)
        if name in calibration.variances
    }
    fit = {
        "misfit": fraction,
        "chi_square_per_value": result.cost / max(system_of(data).freedom, 1),
    }
    measured = calibration.correction.gain * predicted + calibration.correction.offset
    return replace(
        result,
        measurements=measurements,
        reference=reference,
        voltages=measured if data.drive == "current" else data.voltages,
        settings={**result.settings, "recipe": recipe, **calibration.settings, **spreads, **fit},
        warnings=tuple(messages),
    )
