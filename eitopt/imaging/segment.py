"""Sharp outlines of resistive and conductive objects of any shape."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt import registry
from eitopt.arrays import Array, finite, positive
from eitopt.calibration.given import Given
from eitopt.calibration.levels import SEARCH_CELLS
from eitopt.errors import EitError
from eitopt.forward.conductivity import Conductivity
from eitopt.geometry import regions
from eitopt.geometry.anatomy import LESION, Anatomy
from eitopt.geometry.mesh import Mesh, carried
from eitopt.geometry.phantom import Phantom
from eitopt.imaging import moves, recipe
from eitopt.imaging.hypothesis import Hypothesis
from eitopt.imaging.outlining import Outliner, objects_of
from eitopt.imaging.passivity import in_either_convention
from eitopt.imaging.recipe import Setup
from eitopt.imaging.search import DECISIVE_SCORE, Search, inclusions_for
from eitopt.inference.fitting import Fit
from eitopt.inference.images import images
from eitopt.inference.likelihood import Likelihood
from eitopt.inference.prior import named_priors
from eitopt.inference.run import Progress, Run
from eitopt.inference.selection import last
from eitopt.measurements.measurements import Measurements
from eitopt.optimize import parts, unknowns
from eitopt.optimize.maps import Parameterization
from eitopt.optimize.optimizer import Optimizer
from eitopt.optimize.result import Result
from eitopt.threads import one_thread

_FINEST = {2: 1 / 40, 3: 1 / 20}  # of the body's size: the least radius that a level set draws


@one_thread()
@in_either_convention
def segment(
    mesh: Mesh | Setup,
    measurements: Measurements | Setup | None = None,
    *,
    reference: Measurements | None = None,
    contact_impedance: ArrayLike | None = None,
    background: Conductivity | Result | None = None,
    anatomy: Anatomy | None = None,
    model_error: bool = True,
    fit_geometry: bool | None = None,
    contrasts: tuple[float, float] | None = None,
    significance: float = 4.0,
    parameterization: str | Parameterization | None = None,
    optimizer: str | Optimizer | None = None,
    priors: Any = None,
    progress: Progress = None,
) -> Result:
    """Outline the objects of one resistive and one conductive material in any smooth background.

    It searches as `detect` does, and fits a level set to the objects whose Bayes factor is large
    enough. The result's `.segmentation` is 1 where resistive and 2 where conductive.

    Args:
        mesh: The body. Or, alone, what `calibrate` gave or a least-squares problem of your own.
        measurements: The data. Complex ones give `.admittivity` too.
        reference: Data of the same body without the objects, to cancel the device's own error.
        contact_impedance: In Ω·m², one or (m,). If given, it is not fitted.
        background: As in `calibrate`.
        anatomy: The body's tissues, in the mesh's coordinates. Each gets its own unknown value,
            and together they are the background on which the image lies. A "lesion" is no
            part of that, so it is outlined if the data show it.
        model_error: As in `calibrate`.
        fit_geometry: As in `calibrate`. If it is fitted, the result's mesh is the fitted body.
        contrasts: The two materials' conductivities over the background's, if they are known:
            about (0.01, 100) for plastic and metal in water.
        significance: In standard deviations: what an object needs in order to be kept.
        parameterization: One with the options `segmentation`, `materials` and `background`, as
            `level-set` has, draws the outlines. Any other gives one image, whose significant
            objects are labelled.
        optimizer: It makes every fit of the image. By default it is Gauss-Newton.
        priors: On the parameters, as in `infer`, in place of the prior on the outlines' length.
        progress: Called with each line of the history as it is made.
    """
    run, least_z = Run(progress, optimizer), positive(significance, "significance")
    known = None if contrasts is None else finite(contrasts, "contrasts", (2,))
    if known is not None and not 0 < known[0] < 1 < known[1]:
        raise EitError(f"contrasts must be one below 1 and one above it, not {contrasts}")
    own = parts.parameterization("level-set", fit_materials=known is None)
    part = registry.resolve(Parameterization, parameterization or own)
    draws_outlines = recipe.has_options(part, "segmentation", "materials", "background")
    given = Given(reference, contact_impedance, background, model_error, fit_geometry)
    likelihood = recipe.likelihood_for(
        mesh, measurements, given, SEARCH_CELLS if draws_outlines else None, anatomy, LESION
    )
    if draws_outlines:
        emphasis = np.sqrt(likelihood.on_fine_mesh().sensitivity())
        outliner = Outliner(run, part, [*named_priors(priors or []).values()], emphasis, least_z)
        stages = _outlined(outliner, likelihood, known)
    else:
        stages = _imaged(
            recipe.own_images(run, likelihood, parameterization, priors), least_z, known
        )
    return recipe.on_given_mesh(*recipe.outcome("segment", run, stages), anatomy)


def _outlined(outliner: Outliner, likelihood: Likelihood, contrasts: Any) -> Iterator[Fit]:
    run, mesh = outliner.run, likelihood.model.mesh
    for image in images(run, likelihood):
        yield image
    least = _FINEST[mesh.dimension] * mesh.size
    part = inclusions_for(likelihood, None if contrasts is None else (*contrasts,))
    search = Search(run, part, significance=outliner.significance, least_radius=least)
    found = last(search.explanations(image))
    inner, _ = moves.off_the_surface(mesh, found.inclusions)
    _, patches = moves.off_the_surface(
        mesh, [each for each in found.inclusions if each.radius >= least]
    )
    if len(inner) < len(found.inclusions):
        found = search.pruned(
            search.fit(found.fit.likelihood, found.fit.result, found.background, inner)
        )
    found = search.on_fine_mesh(search.significant(found))

    def stage(fit: Fit) -> Fit:
        drawn = regions.components(fit.result.mesh, fit.result.on_cells("segmentation"))
        messages = [f"{each}, and is not drawn" for each in patches] + found.doubts
        messages += moves.limit_warnings(max(len(found.inclusions), len(drawn)), search.most)
        return replace(fit, result=replace(fit.result, warnings=tuple(messages)))

    best = outliner.start(
        found.fit.likelihood, found.fit.result, *_labelled(found, contrasts, least)
    )
    yield stage(best)
    # A ring or a horseshoe is no inclusion, and only a level set that starts from the image has it.
    if image.least_score < found.score + DECISIVE_SCORE:
        likelihood = image.likelihood.on_fine_mesh().with_background(
            uneven=found.fit.likelihood.background_prior.uneven
        )
        labels, materials = regions.objects(
            mesh, unknowns.control_of(image.result).conductivity, contrasts
        )
        labels = carried(labels, mesh, likelihood.model.mesh)
        free = outliner.simplified(outliner.start(likelihood, image.result, labels, materials))
        refuted = not found.inclusions and image.least_score < found.score - DECISIVE_SCORE
        if refuted or outliner.rank(free) < min(outliner.rank(best), found.score):
            yield stage(free)


def _imaged(stages: Iterator[Fit], significance: float, contrasts: Any) -> Iterator[Fit]:
    for image in stages:
        yield image
    labels, materials, _ = objects_of(image, significance, contrasts)
    yield replace(
        image, result=replace(image.result, segmentation=labels, materials=materials.real)
    )


def _labelled(found: Hypothesis, contrasts: Any, least_radius: float) -> tuple[Array, Array]:
    """Give the labels and the materials of a hypothesis, as `regions.objects` does."""
    mesh, level = found.fit.result.mesh, abs(found.background)
    drawn = [
        replace(each, conductivity=abs(moves.value_of(each)))
        for each in found.inclusions
        if each.radius >= least_radius
    ]
    logs = np.log(Phantom(level, drawn)(mesh.centers) / level)
    labels = (logs < 0) + 2 * (logs > 0)
    if contrasts is None:
        contrasts = np.array([0.5, 2.0])
        for label in np.unique(labels[labels > 0]):
            contrasts[label - 1] = np.exp(
                np.average(logs, weights=mesh.volumes * (labels == label))
            )
    return labels, level * np.append(1, contrasts)
