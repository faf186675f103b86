"""A recipe's result in terms of the user's own data."""

from dataclasses import replace

import numpy as np

from eitopt.errors import warn
from eitopt.imaging.calibration.calibration import Calibration
from eitopt.imaging.calibration.uniform import misfit
from eitopt.measurements import transfer
from eitopt.optimize.result import Result, Status
from eitopt.optimize.unknowns import control_of
from eitopt.problems.fit import system_of

_POOR_FIT = 0.035  # of the data's RMS


def reported(recipe: str, calibration: Calibration, result: Result) -> Result:
    """`result` with the raw data, the choices made, and the fit reached, of which it may warn."""
    data, (measurements, reference) = calibration.measurements, calibration._raw
    G = calibration.problem.misfit(control_of(result)).solution.conductance
    predicted = transfer.predict(data, G)
    share, doubts = misfit(data, predicted), list(calibration.warnings)
    stated = 0 if calibration.settings["noise_estimated"] else calibration.settings["noise"]
    if share > max(_POOR_FIT, 1.5 * stated) and result.status is not Status.INTERRUPTED:
        remedy = ", or give a reference" if reference is None else ""
        doubts.append(
            f"the model cannot explain these data: it leaves {share:.1%} of them. Check the "
            f"geometry and the electrodes' order{remedy}"
        )
        warn(doubts[-1])
    spreads = {
        f"{name}_spread": float(np.sqrt(np.max(calibration.variances[name])))
        for name in ("contacts", *calibration._errors)
        if name in calibration.variances
    }
    fit = {"misfit": share, "chi_square_per_value": result.cost / max(system_of(data).freedom, 1)}
    measured = calibration._correction.gain * predicted + calibration._correction.offset
    return replace(
        result,
        measurements=measurements,
        reference=reference,
        voltages=measured if data.drive == "current" else data.voltages,
        settings={**result.settings, "recipe": recipe, **calibration.settings, **spreads, **fit},
        warnings=tuple(doubts),
    )
