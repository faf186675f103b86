"""What the recipes share: their likelihood, an image on the cells, and the end of a run."""

from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass, replace
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from eitopt.arrays import Array
from eitopt.calibration.calibrate import calibration_of
from eitopt.calibration.calibration import Calibration
from eitopt.calibration.given import Given
from eitopt.calibration.levels import Across, resampled
from eitopt.calibration.phases import USUAL_PHASES
from eitopt.calibration.report import UNRESOLVED
from eitopt.calibration.units import PASSIVE
from eitopt.errors import EitError, warn
from eitopt.geometry import regions
from eitopt.geometry.mesh import Mesh
from eitopt.imaging.moves import polarizability
from eitopt.inference.fitting import Fit, Stuck, fits, fitted
from eitopt.inference.images import total_variation
from eitopt.inference.infer import finished, stopped
from eitopt.inference.laplace import Laplace
from eitopt.inference.likelihood import Likelihood, likelihood_of
from eitopt.inference.run import Run, gauss_newton
from eitopt.measurements.measurements import Measurements
from eitopt.optimize.result import Result, Status
from eitopt.problems.problem import Problem

Setup = Likelihood | Problem
Recipe = TypeVar("Recipe", bound=Callable[..., Result])


def likelihood_for(
    mesh: Mesh | Setup, data: Measurements | Setup | None, given: Given, across: Across | None
) -> Likelihood:
    """Calibrate raw data on a mesh of so many cells `across`, or take the user's own setup."""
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
    """Ever better images of the user's parameterization and priors.

    What a parameterization cannot draw counts as an error, or the fit would bend to it.
    """
    on_cells, weights = parameterization == "p0", None
    if priors is None:
        priors = [total_variation(likelihood, weight), *["tikhonov"] * (not on_cells)]
    if not on_cells:
        likelihood = likelihood.with_detail(UNRESOLVED)
        # Its size is estimated before anything is fitted, or the first fit would bend to it.
        unfitted = fitted(run, likelihood, parameterization, priors, gauss_newton(0), rounds=1)
        likelihood, weights = unfitted.likelihood, unfitted.estimate.weights
    yield from fits(
        run,
        likelihood,
        parameterization,
        priors,
        gauss_newton(15, 1e-3, 1e-4),
        rounds=8,
        weights=weights,
    )


def has_options(part: Any, *names: str) -> bool:
    """Whether a recipe can make copies of a part with other values of these options."""
    return is_dataclass(part) and set(names) <= {each.name for each in fields(part)}


def lifted(likelihood: Likelihood) -> Likelihood:
    """The likelihood on the mesh that the user gave, if it was on a coarser one."""
    return likelihood.lifted() if isinstance(likelihood, Calibration) else likelihood


def outcome(recipe: str, run: Run, stages: Iterator[Fit]) -> tuple[Fit, Result]:
    """The last of a recipe's `stages`, and its result. After Ctrl-C, the last that was finished."""
    fit = None
    try:
        for fit in stages:  # noqa: B007
            pass
    except Stuck as stuck:
        fit = stopped(fit or stuck.fit, stuck)
    except KeyboardInterrupt as interrupt:
        if fit is None:
            raise
        fit = stopped(fit, interrupt)
    assert fit is not None
    if fit.result.susceptivity is not None and fit.result.status is not Status.INTERRUPTED:
        _check_passive(fit)
    result = finished(run, fit)
    return fit, replace(result, settings={**result.settings, "recipe": recipe})


def on_given_mesh(fit: Fit, result: Result) -> Result:
    """A `result` on the user's mesh, even if its run ended early on a coarser one."""
    return resampled(result, lifted(fit.likelihood).model.mesh)


class _OtherConvention(EitError):
    """A negative permittivity that only the sign of the imaginary part can explain."""


def in_either_convention(recipe: Recipe) -> Recipe:
    """A recipe that conjugates raw data, if they can only be in the other convention of phase."""

    @wraps(recipe)
    def wrapped(mesh: Any, measurements: Any = None, **options: Any) -> Result:
        try:
            return recipe(mesh, measurements, **options)
        except _OtherConvention:
            if not isinstance(measurements, Measurements):
                raise
        data, reference = (
            each and each.replace(measured=each.measured.conj())
            for each in (measurements, options.get("reference"))
        )
        result = recipe(mesh, data, **options | {"reference": reference})
        message = (
            "as given, these data ask for a negative permittivity, so their complex conjugate is "
            "imaged. In eitopt a capacitive body's voltages lag their currents"
        )
        warn(message)
        return replace(result, warnings=(*result.warnings, message))

    return cast(Recipe, wrapped)


def _check_passive(fit: Fit) -> None:
    """Refuse an image whose phase is clearly negative: no body has a negative permittivity."""
    body, mesh = np.atleast_2d(fit.estimate.at.control.conductivity)[0], fit.result.mesh
    level, settings = (
        regions.level_of(mesh, body, slice(None)),
        getattr(fit.likelihood, "settings", {}),
    )

    def felt(values: Array) -> Array:
        """The phase as a current feels it, which in a metal or a plastic it hardly does."""
        return np.angle(level) + polarizability(values / level, mesh.dimension).imag

    # Where the instrument's phase hides the background's own, phases count from the background.
    is_hidden = abs(settings.get("instrument_phase", 0)) > -PASSIVE[0]
    least, phase = -USUAL_PHASES[1] if is_hidden else PASSIVE[0], felt(body)
    bar = min(least, -np.abs(phase).max() / 4)  # an image rings beside a large phase
    if phase.min() > bar:
        return
    laplace = Laplace(fit.composition)
    bodies = [np.atleast_2d(laplace.body(x))[0] for x in laplace.draw(np.random.default_rng(0), 64)]
    highest = phase + 4 * felt(np.array(bodies)).std(axis=0)
    if highest[cell := highest.argmin()] < bar:
        place = ", ".join(f"{1e3 * x:.0f}" for x in mesh.centers[cell])
        raise (_OtherConvention if np.angle(level) < -PASSIVE[0] else EitError)(
            f"these data ask for a phase of {np.angle(body[cell], deg=True):.0f}° at ({place}) mm, "
            "which is a negative permittivity. Is the imaginary part's sign flipped? Then take the "
            "complex conjugate, so that a capacitive body's voltages lag. If the instrument shifts "
            "the phase, give the body's own as a complex `background`"
        )


def _same(mesh: Any, likelihood: Likelihood) -> bool:
    return isinstance(mesh, Mesh) and np.array_equal(mesh.cells, likelihood.model.mesh.cells)
