"""Fit an image, and let the data choose the weights of its priors and the sizes of its errors."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from eitopt.arrays import whole
from eitopt.errors import warn
from eitopt.geometry import regions
from eitopt.inference.fitting import Fit, Stuck, fits
from eitopt.inference.likelihood import Likelihood, likelihood_of
from eitopt.inference.linearization import linearization_of
from eitopt.inference.run import Progress, Run, gauss_newton
from eitopt.optimize import unknowns
from eitopt.optimize.maps import Parameterization
from eitopt.optimize.optimizer import Optimizer
from eitopt.optimize.result import Result, Status, body_fields
from eitopt.problems.control import Control, filled
from eitopt.problems.problem import Problem, frequencies_of
from eitopt.threads import one_thread


@one_thread()
def infer(
    setup: Likelihood | Problem,
    parameterization: str | Parameterization = "p0",
    optimizer: str | Optimizer = "gauss-newton",
    *,
    priors: Any,
    initial: Any = None,
    rounds: int = 10,
    progress: Progress = None,
) -> Result:
    """Fit the unknowns, and estimate the variances of the priors and the errors, in turn.

    The result has `.log_evidence` and `.variances`, prints its model, and has a `posterior`.
    Ctrl-C returns the last round that was finished.

    Args:
        setup: What `calibrate` gives, or a least-squares `Problem`. The only error of a problem
            is its noise, whose level is estimated. A noise that it states is never lowered.
        parameterization: As in `solve`.
        optimizer: As in `solve`. It makes the fit of every round.
        priors: A list of priors on the parameters, whose densities multiply. Each is a name, a
            `Prior` or a `Regularizer`. A weight that is given stays as it is.
        initial: As in `solve`. By default the uniform body that fits best.
        rounds: The most rounds of fitting and estimating. They end earlier once they agree.
        progress: Called with each line of the history as it is made.
    """
    likelihood, run = likelihood_of(setup), Run(progress, optimizer)
    start = None if initial is None else _image_of(likelihood, initial)
    arguments = run, likelihood, parameterization, priors, gauss_newton(1), start
    return finished(run, last_fit(fits(*arguments, rounds=whole(rounds, "rounds"))))


def last_fit(stages: Iterator[Fit]) -> Fit:
    """Give the last of ever better fits. Ctrl-C or an idle optimizer ends them early."""
    fit = None
    try:
        for fit in stages:  # noqa: B007
            pass
    except Stuck as stuck:
        fit = _stopped(fit or stuck.fit, stuck)
    except KeyboardInterrupt as interrupt:
        if fit is None:
            raise
        fit = _stopped(fit, interrupt)
    assert fit is not None
    return fit


def _stopped(fit: Fit, cause: BaseException) -> Fit:
    """Mark a `fit` as the last before Ctrl-C or an idle optimizer ended the run."""
    if not isinstance(cause, Stuck):
        return replace(fit, result=replace(fit.result, status=Status.INTERRUPTED))
    why = cause.fit.result.message or "it reached its limit of iterations"
    message = f"the optimizer did not improve on its start, so the data are not fitted: {why}"
    result = replace(fit.result, status=Status.STALLED, message=message, warnings=(message,))
    return replace(fit, result=result)


def finished(run: Run, fit: Fit) -> Result:
    """Turn a fit into the result that the user gets, and issue its new warnings."""
    likelihood, result, mesh = fit.likelihood, fit.result, fit.result.mesh
    factor = likelihood.background_prior.factor(unknowns.control_of(result))
    inclusions = []
    for each in result.inclusions:  # each multiplies the background where it lies
        inside = regions.near(mesh, each.center, each.radius)
        local = np.average(factor[inside], weights=mesh.volumes[inside])
        value, error = local * (each.admittivity or each.conductivity), each.conductivity_error
        inclusions.append(
            replace(
                each,
                conductivity=float(value.real),
                conductivity_error=error and float(abs(local) * error),
                admittivity=each.admittivity and complex(value),
            )
        )
    known = {
        *likelihood.errors,
        *fit.priors,
        *likelihood.background_prior.parts[1],
        "contacts",
        "noise",
    }
    result = replace(
        run.with_history(result),
        **body_fields(fit.estimate.at.control.conductivity, frequencies_of(likelihood.raw)),
        inclusions=tuple(inclusions),
        blocks={name: each for name, each in result.blocks.items() if name != "background"},
        log_evidence=likelihood.log_evidence,
        variances={
            n: float(np.max(each)) for n, each in likelihood.variances.items() if n in known
        },
        composition=fit.composition,
        linearization=linearization_of(fit.composition),
    )
    result = likelihood.reported(result)
    for message in result.warnings:
        if message not in likelihood.warnings:
            warn(message)
    return result


def _image_of(likelihood: Likelihood, initial: Any) -> Control:
    """Turn `initial`, which is the whole body, into the start of an image on the background."""
    if not isinstance(initial, Result):
        initial = filled(unknowns.given_control(likelihood.model.mesh, initial), likelihood.start)
    start = unknowns.starting_control(likelihood.problem, initial)
    if not np.ndim(profile := likelihood.background_prior.profile):
        return start
    return filled(Control((start.conductivity.T / profile).T), start)
