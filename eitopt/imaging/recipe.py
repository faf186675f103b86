"""What the recipes share: their likelihood, an image on the cells, and the end of a run."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from eitopt import registry
from eitopt.calibration.calibrate import calibration_of
from eitopt.calibration.given import Given
from eitopt.calibration.levels import CellsAcross, resampled
from eitopt.calibration.report import UNRESOLVED
from eitopt.errors import EitError
from eitopt.geometry.anatomy import Anatomy, check_anatomy
from eitopt.geometry.mesh import Mesh
from eitopt.imaging.anatomical import with_anatomy
from eitopt.imaging.passivity import check_passive
from eitopt.inference.fitting import Fit, fits, fitted
from eitopt.inference.images import images, total_variation
from eitopt.inference.infer import finished, last_fit
from eitopt.inference.likelihood import Likelihood, likelihood_of
from eitopt.inference.run import Run, gauss_newton
from eitopt.inference.selection import last
from eitopt.measurements.measurements import Measurements
from eitopt.optimize import parts
from eitopt.optimize.maps import Parameterization
from eitopt.optimize.result import Result, Status
from eitopt.problems.problem import Problem

Setup = Likelihood | Problem


def likelihood_for(
    mesh: Mesh | Setup,
    data: Measurements | Setup | None,
    given: Given,
    across: CellsAcross | None,
    anatomy: Anatomy | None,
    left_out: str = "",
) -> Likelihood:
    """Calibrate raw data on a mesh of so many cells `across`, or take the user's own setup.

    An `anatomy` becomes the background, without the tissue that is `left_out`.
    """
    if anatomy is None:
        return _likelihood(mesh, data, given, across)
    if given.background is not None and not np.isscalar(given.background):
        raise EitError("an anatomy gives the background its shape: give one or the other")
    if isinstance(mesh, Mesh):
        check_anatomy(anatomy, mesh)
    return with_anatomy(_likelihood(mesh, data, given, None), anatomy, left_out)


def _likelihood(
    mesh: Mesh | Setup, data: Measurements | Setup | None, given: Given, across: CellsAcross | None
) -> Likelihood:
    setup: Any = data if isinstance(data, Setup) else mesh
    if not isinstance(setup, Setup):
        return calibration_of(setup, data, given, across)  # type: ignore[arg-type]
    likelihood = likelihood_of(setup)
    if (data is not None and data is not setup) or (
        mesh is not setup and not _same(mesh, likelihood)
    ):
        raise EitError("a calibration or a problem has its own mesh and data: give it alone")
    for name, value, default in zip(Given._fields, given, Given(), strict=True):
        if value is not default:
            raise EitError(
                f"{name} is for raw data: give it to calibrate, and not beside its result"
            )
    return likelihood


def own_images(
    run: Run,
    likelihood: Likelihood,
    parameterization: Any,
    priors: Any,
    weight: float | None = None,
) -> Iterator[Fit]:
    """Give ever better images for the user's own parameterization and priors.

    What a parameterization cannot draw counts as an error, or the fit would bend to it.
    """
    on_cells, start = is_on_cells(parameterization), None
    if priors is None:
        priors = [total_variation(likelihood, weight), *["tikhonov"] * (not on_cells)]
    if has_options(registry.resolve(Parameterization, parameterization), "segmentation"):
        image = last(images(run, likelihood))  # outlines move, but none appears where there is none
        likelihood, start = image.likelihood, image.result
    if not on_cells:
        # Its size is estimated before anything is fitted, or the first fit would bend to it.
        model = likelihood.with_detail(UNRESOLVED), parameterization, priors
        likelihood = fitted(run, *model, gauss_newton(0), start, rounds=1).likelihood
    steps = gauss_newton(15, 1e-3, 1e-4)
    yield from fits(run, likelihood, parameterization, priors, steps, start, rounds=8)


def is_on_cells(parameterization: Any) -> bool:
    """Tell whether a parameterization is `p0`, given by its name or as an object."""
    return registry.resolve(Parameterization, parameterization) == parts.parameterization("p0")


def has_options(part: Any, *names: str) -> bool:
    """Tell whether a recipe can make copies of a part with other values of these options."""
    return is_dataclass(part) and set(names) <= {each.name for each in fields(part)}


def outcome(recipe: str, run: Run, stages: Iterator[Fit]) -> tuple[Fit, Result]:
    """Run a recipe's `stages`, and give the last with its result. Ctrl-C ends them early."""
    fit = last_fit(stages)
    if fit.result.susceptivity is not None and fit.result.status is not Status.INTERRUPTED:
        check_passive(fit)
    result = finished(run, fit)
    return fit, replace(result, settings={**result.settings, "recipe": recipe})


def on_given_mesh(fit: Fit, result: Result, anatomy: Anatomy | None) -> Result:
    """Give a `result` its anatomy, and the user's mesh even if its run ended on a coarser one."""
    return resampled(replace(result, anatomy=anatomy), fit.likelihood.on_fine_mesh().model.mesh)


def _same(mesh: Any, likelihood: Likelihood) -> bool:
    return isinstance(mesh, Mesh) and np.array_equal(mesh.cells, likelihood.model.mesh.cells)
