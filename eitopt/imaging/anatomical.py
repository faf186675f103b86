"""An anatomy as the background of an image."""

from dataclasses import replace

import numpy as np

from eitopt.calibration.calibration import Calibration
from eitopt.calibration.report import UNRESOLVED
from eitopt.calibration.uniform import factored
from eitopt.geometry.anatomy import Anatomy, check_anatomy
from eitopt.inference.fitting import fitted
from eitopt.inference.likelihood import Likelihood
from eitopt.inference.run import Run, gauss_newton
from eitopt.optimize import parts, unknowns
from eitopt.problems.control import Control, filled


def with_anatomy(likelihood: Likelihood, anatomy: Anatomy, left_out: str) -> Likelihood:
    """Fit a value to each tissue, and make that body the background, without a tissue `left_out`.

    What varies within a tissue counts as an error in this fit. Afterwards the values and the edges
    of the background stay uncertain, as those of any background that a user gives.
    """
    mesh, run = likelihood.model.mesh, Run(None, None)
    regions = parts.parameterization("regions", anatomy=check_anatomy(anatomy, mesh))
    model = regions, ["tikhonov"]
    vague = fitted(run, likelihood.with_detail(UNRESOLVED), *model, gauss_newton(0), None, rounds=1)
    fit = fitted(run, vague.likelihood, *model, gauss_newton(8, 1e-2), None, rounds=4)
    result, entries = fit.result, fit.parameterization.mapping.entries or {}
    assert result.materials is not None
    logs, shift = np.log(result.materials), result.parameters[entries["shift"]]
    kept = anatomy.without(left_out)
    logs = logs[[anatomy.names.index(name) for name in kept.names]]
    level, profile = factored(mesh, np.exp(kept.fractions(mesh, shift) @ logs))
    control = unknowns.control_of(result)
    turn = (
        np.exp(1j * np.angle(np.mean(control.conductivity)))
        if result.susceptivity is not None
        else 1
    )
    start = filled(Control(level * turn, None, control.contact_impedance), likelihood.plain_start)
    likelihood = replace(likelihood, plain_start=start).with_profile(profile)
    if isinstance(likelihood, Calibration):
        tissues = dict(zip(kept.names, np.exp(logs).tolist(), strict=True))
        settings = {"tissues": tissues, "shift": shift.tolist()}
        return replace(likelihood, settings={**likelihood.settings, **settings})
    return likelihood
