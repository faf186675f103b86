"""No body has a negative permittivity: data that ask for one are conjugated, or refused."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from eitopt.arrays import Array
from eitopt.calibration.phases import USUAL_PHASES
from eitopt.calibration.units import CONJUGATED, PASSIVE
from eitopt.errors import EitError, warn
from eitopt.geometry import regions
from eitopt.imaging.moves import polarizability
from eitopt.inference.fitting import Fit
from eitopt.inference.laplace import Laplace
from eitopt.measurements.measurements import Measurements
from eitopt.optimize.result import Result

Recipe = TypeVar("Recipe", bound=Callable[..., Result])


class _OtherConvention(EitError):
    """A negative permittivity that only the sign of the imaginary part can explain."""


def in_either_convention(recipe: Recipe) -> Recipe:
    """Wrap a recipe, so that it conjugates data which must be in the other convention of phase."""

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
        warn(CONJUGATED)
        return replace(result, warnings=(*result.warnings, CONJUGATED))

    return cast(Recipe, wrapped)


def check_passive(fit: Fit) -> None:
    """Refuse an image whose phase is clearly negative: no body has a negative permittivity."""
    body, mesh = np.atleast_2d(fit.estimate.at.control.conductivity)[0], fit.result.mesh
    level, settings = (
        regions.level_of(mesh, body, slice(None)),
        getattr(fit.likelihood, "settings", {}),
    )

    def effective_phase(values: Array) -> Array:
        """Give the phase as it affects a current. In a metal or a plastic it hardly does."""
        return np.angle(level) + polarizability(values / level, mesh.dimension).imag

    # Where the instrument's phase hides the background's own, phases count from the background.
    is_hidden = abs(settings.get("instrument_phase", 0)) > -PASSIVE[0]
    least, phase = -USUAL_PHASES[1] if is_hidden else PASSIVE[0], effective_phase(body)
    bar = min(least, -np.abs(phase).max() / 4)  # an image rings beside a large phase
    if phase.min() > bar:
        return
    laplace = Laplace(fit.composition)
    bodies = [np.atleast_2d(laplace.body(x))[0] for x in laplace.draw(np.random.default_rng(0), 64)]
    highest = phase + 4 * effective_phase(np.array(bodies)).std(axis=0)
    if highest[cell := highest.argmin()] < bar:
        place = ", ".join(f"{1e3 * x:.0f}" for x in mesh.centers[cell])
        raise (_OtherConvention if np.angle(level) < -PASSIVE[0] else EitError)(
            f"these data ask for a phase of {np.angle(body[cell], deg=True):.0f}° at ({place}) mm, "
            "which is a negative permittivity. Is the imaginary part's sign flipped? Then take the "
            "complex conjugate, so that a capacitive body's voltages lag. If the instrument shifts "
            "the phase, give the body's own as a complex `background`"
        )
