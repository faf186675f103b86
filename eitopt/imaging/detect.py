"""How many inclusions there are, where, how large, how conductive, and how sure."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from eitopt import registry
from eitopt.arrays import positive, whole
from eitopt.calibration.given import Given
from eitopt.calibration.levels import SEARCH_CELLS
from eitopt.forward.conductivity import Conductivity
from eitopt.geometry import regions
from eitopt.geometry.anatomy import LESION, Anatomy
from eitopt.geometry.mesh import Mesh
from eitopt.imaging import moves, recipe
from eitopt.imaging.outlining import objects_of
from eitopt.imaging.passivity import in_either_convention
from eitopt.imaging.recipe import Setup
from eitopt.imaging.search import Search, inclusions_for
from eitopt.imaging.visibility import detectable_radius
from eitopt.inference.fitting import Fit
from eitopt.inference.images import images
from eitopt.inference.likelihood import Likelihood
from eitopt.inference.prior import named_priors
from eitopt.inference.run import Progress, Run
from eitopt.measurements.measurements import Measurements
from eitopt.optimize import unknowns
from eitopt.optimize.maps import Parameterization
from eitopt.optimize.optimizer import Optimizer
from eitopt.optimize.result import Result
from eitopt.threads import one_thread


@one_thread()
@in_either_convention
def detect(
    mesh: Mesh | Setup,
    measurements: Measurements | Setup | None = None,
    *,
    reference: Measurements | None = None,
    contact_impedance: ArrayLike | None = None,
    background: Conductivity | Result | None = None,
    anatomy: Anatomy | None = None,
    model_error: bool = True,
    fit_geometry: bool | None = None,
    significance: float = 4.0,
    max_inclusions: int = 8,
    parameterization: str | Parameterization | None = None,
    optimizer: str | Optimizer | None = None,
    priors: Any = None,
    progress: Progress = None,
) -> Result:
    """Find compact objects in any smooth background, without being told their number or positions.

    It adds, removes, splits and merges inclusions for as long as that raises the evidence. The
    result has `.inclusions`, the most significant first, and `.detectable_radius`: that of a
    further inclusion of twice the background's conductivity which would be found every other time.

    Args:
        mesh: The body. Or, alone, what `calibrate` gave or a least-squares problem of your own.
        measurements: The data. Complex ones give `.admittivity` too.
        reference: Data of the same body without the objects, to cancel the device's own error.
        contact_impedance: In Ω·m², one or (m,). If given, it is not fitted.
        background: As in `calibrate`.
        anatomy: The body's tissues, in the mesh's coordinates. Each gets its own unknown value,
            and together they are the background on which the image lies. A "lesion" is no
            part of that, so it is listed if the data show it.
        model_error: As in `calibrate`.
        fit_geometry: As in `calibrate`. If it is fitted, the result's mesh is the fitted body.
        significance: In standard deviations: what an inclusion needs in order to be reported.
        max_inclusions: Where the search stops, with a warning.
        parameterization: One with the options `start` and `background`, as `inclusions` has, is
            searched over. Any other gives one image, whose significant objects are listed.
        optimizer: It makes every fit of the image. By default it is Gauss-Newton.
        priors: On the parameters, as in `infer`. Inclusions keep their own Gaussian prior too.
        progress: Called with each line of the history as it is made.
    """
    run, least_z = Run(progress, optimizer), positive(significance, "significance")
    most, is_own = (
        whole(max_inclusions, "max_inclusions"),
        (parameterization, priors) != (None, None),
    )
    given = Given(reference, contact_impedance, background, model_error, fit_geometry)
    across = None if is_own else SEARCH_CELLS
    likelihood = recipe.likelihood_for(mesh, measurements, given, across, anatomy, LESION)
    part = registry.resolve(Parameterization, parameterization or inclusions_for(likelihood))
    if recipe.has_options(part, "start", "background"):
        search = Search(run, part, [*named_priors(priors or []).values()], least_z, most, rounds=4)
        stages = _searched(search, likelihood)
    else:
        stages = _imaged(recipe.own_images(run, likelihood, parameterization, priors), least_z)
    return recipe.on_given_mesh(*recipe.outcome("detect", run, stages), anatomy)


def _searched(search: Search, likelihood: Likelihood) -> Iterator[Fit]:
    for image in images(search.run, likelihood):
        yield image
    for best in search.explanations(image):
        yield best.fit
    best = search.settled(search.on_fine_mesh(best))
    found, patches = moves.off_the_surface(best.fit.result.mesh, best.assessed)
    messages = moves.limit_warnings(len(best.inclusions), search.most) + best.doubts
    messages += [f"{each}, and is not listed as an inclusion" for each in patches]
    yield _listing(best.fit, found, search.significance, messages)


def _imaged(stages: Iterator[Fit], significance: float) -> Iterator[Fit]:
    for image in stages:
        yield image
    mesh, values = image.result.mesh, unknowns.control_of(image.result).conductivity
    found = [
        replace(
            moves.inclusion_from_cells(mesh, cells, regions.level_of(mesh, values, cells)),
            significance=z,
        )
        for cells, z in sorted(objects_of(image, significance)[2], key=lambda each: -each[1])
    ]
    yield _listing(image, found, significance, [])


def _listing(fit: Fit, found: list[Any], significance: float, messages: list[str]) -> Fit:
    result = replace(
        fit.result,
        inclusions=tuple(found),
        detectable_radius=detectable_radius(
            fit.result.mesh, fit.estimate.at.by_cells, fit.estimate.evidence, significance
        ),
        settings={**fit.result.settings, "significance_needed": significance},
        warnings=(*fit.result.warnings, *messages),
    )
    return replace(fit, result=result)
