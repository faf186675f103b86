"""An image with nothing to tune."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from eitopt import registry
from eitopt.arrays import Array, positive
from eitopt.calibration.given import Given
from eitopt.calibration.levels import START_CELLS
from eitopt.errors import EitError, warn
from eitopt.forward.conductivity import Conductivity
from eitopt.geometry.anatomy import Anatomy
from eitopt.geometry.coarsening import inner_size
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import INCLUSION_PRIOR, Inclusion, beyond
from eitopt.imaging import moves, recipe
from eitopt.imaging.hypothesis import Hypothesis
from eitopt.imaging.passivity import in_either_convention
from eitopt.imaging.recipe import Setup
from eitopt.imaging.search import DECISIVE_SCORE, Search, inclusions_for
from eitopt.inference.fitting import Fit, fitted
from eitopt.inference.images import images, total_variation
from eitopt.inference.likelihood import Likelihood
from eitopt.inference.prior import weighted
from eitopt.inference.run import Progress, Run, gauss_newton
from eitopt.inference.selection import last
from eitopt.measurements.measurements import Measurements
from eitopt.optimize import unknowns
from eitopt.optimize.maps import Parameterization
from eitopt.optimize.optimizer import Optimizer
from eitopt.optimize.regularizer import Regularizer
from eitopt.optimize.result import Result
from eitopt.problems.control import Control, filled
from eitopt.threads import one_thread

_DRAWS = 32  # of the inclusions, which stand for their posterior
# Cells across the body. On a coarser mesh, as in 3D, an object is only a few cells wide. Its
# outline then makes the image no sharper, and only a smooth background is tried.
_LEAST_CELLS_ACROSS = 10
_MOST_WEIGHT = 300.0  # the weight on a smooth body, which may still have detail that no data show
_OUTLINE_RELIEF = 0.75  # how much of the weight is taken off where an outline is certain


@one_thread()
@in_either_convention
def reconstruct(
    mesh: Mesh | Setup,
    measurements: Measurements | Setup | None = None,
    *,
    reference: Measurements | None = None,
    contact_impedance: ArrayLike | None = None,
    background: Conductivity | Result | None = None,
    anatomy: Anatomy | None = None,
    model_error: bool = True,
    fit_geometry: bool | None = None,
    weight: float | None = None,
    parameterization: str | Parameterization = "p0",
    optimizer: str | Optimizer | None = None,
    priors: Any = None,
    regularizer: str | Regularizer | None = None,
    progress: Progress = None,
) -> Result:
    """Make an image of the conductivity. What is not given is estimated, and kept in `.settings`.

    It infers ln σ on the cells under total variation. If inclusions or a smooth background have
    more evidence than that image, they become the background on which the last fit lies. With a
    parameterization or priors of your own, it infers that one model.

    Args:
        mesh: The body. Or, alone, what `calibrate` gave or a least-squares problem of your own.
        measurements: The data. Complex ones give `.admittivity` too.
        reference: Data of the same body without the objects, to cancel the device's own error.
        contact_impedance: In Ω·m², one or (m,). If given, it is not fitted.
        background: As in `calibrate`.
        anatomy: The body's tissues, in the mesh's coordinates. Each gets its own unknown value,
            and together they are the background on which the image lies.
        model_error: As in `calibrate`.
        fit_geometry: As in `calibrate`. If it is fitted, the result's mesh is the fitted body.
        weight: Of the total variation or the `regularizer`, against χ². By default the former's is
            estimated.
        parameterization: Of the image. Any but `p0` gets its own Gaussian prior too.
        optimizer: It makes every fit of the image. By default it is Gauss-Newton.
        priors: As in `infer`, in place of the total variation.
        regularizer: One prior, whose weight is not estimated.
        progress: Called with each line of the history as it is made.
    """
    run = Run(progress, optimizer)
    if weight is not None:
        positive(weight, "weight", or_zero=True)
    if sum(each is not None for each in (weight, regularizer)) and priors is not None:
        raise EitError("priors have their own weights: give no weight or regularizer beside them")
    if regularizer is not None:
        fixed = registry.resolve(Regularizer, regularizer)
        if weight is not None and fixed.weight is not None:
            warn("the regularizer has a weight of its own, so the option weight is not used")
        given_weight = weight if fixed.weight is None else fixed.weight
        priors = [weighted(fixed, fixed.prior_weight if given_weight is None else given_weight)]
    is_own = priors is not None or not recipe.is_on_cells(parameterization)
    given = Given(reference, contact_impedance, background, model_error, fit_geometry)
    across = None if is_own else START_CELLS
    likelihood = recipe.likelihood_for(mesh, measurements, given, across, anatomy)
    if is_own:
        stages = recipe.own_images(run, likelihood, parameterization, priors, weight)
    else:
        stages = _stages(run, likelihood, weight)
    return recipe.on_given_mesh(*recipe.outcome("reconstruct", run, stages), anatomy)


def _stages(run: Run, likelihood: Likelihood, weight: float | None) -> Iterator[Fit]:
    for image in images(run, likelihood, weight):
        yield image
    likelihood, tv, initial = _last_model(run, image, weight)
    yield fitted(run, likelihood, "p0", [tv], gauss_newton(30, 1e-3), initial, rounds=1)


def _last_model(run: Run, image: Fit, weight: float | None) -> tuple[Likelihood, Regularizer, Any]:
    """Search for a better background than a uniform one, and set up the last fit on it.

    It gives that fit's likelihood, prior and start, on the mesh that the user gave.
    """
    search, mesh = Search(run, inclusions_for(image.likelihood)), image.result.mesh
    has_outlines = mesh.size >= _LEAST_CELLS_ACROSS * inner_size(mesh)
    rival = last(search.explanations(image)) if has_outlines else search.smooth(image)
    # The evidence of total variation is only known to lie between its score and its bound.
    wins, weights = rival.score < (image.score + image.least_score) / 2, image.estimate.weights
    is_clear = search.rank(rival) < image.least_score - DECISIVE_SCORE
    if wins and rival.fit.likelihood.background_prior.uneven:
        state = rival.fit.likelihood, "p0", [*image.priors.values()], gauss_newton(4)
        image = fitted(run, *state, rival.fit.result, rounds=1, weights=weights)
        weights = {"tv": weight or min(image.estimate.weights["tv"], _MOST_WEIGHT)}
    likelihood, start = image.likelihood.on_fine_mesh(), unknowns.control_of(image.result)
    mesh, draws = likelihood.model.mesh, _drawn(rival) if wins else []
    tv: Any = total_variation(likelihood, weights["tv"])
    tv = replace(tv, emphasis=tv.emphasis * (1 - _OUTLINE_RELIEF * _outlines(mesh, draws)))
    initial: Any = image.result
    is_bounded = np.array(
        [_has_bounded_contrast(each, rival.background) for each in rival.assessed]
    )
    if is_clear and is_bounded.any():  # any other object is better left to the total variation
        objects, others = (
            _logs(mesh, rival, [list(compress(row, chosen)) for row in draws])
            for chosen in (is_bounded, ~is_bounded)
        )
        usual = objects[_DRAWS // 2 :].mean(axis=0)
        likelihood = likelihood.with_background(objects=np.vstack([usual, objects]))
        initial = filled(Control(rival.background * np.exp(others.mean(axis=0))), start)
    return likelihood, tv, initial


def _has_bounded_contrast(found: Any, background: Any) -> bool:
    """Tell whether an inclusion is round, and a standard error short of a perfect conductor.

    Near a perfect conductor the data set no upper limit to the conductivity, so the fitted value
    may be many times too high.
    """
    d = len(found.center)
    smaller = np.exp(d * found.radius_error / found.radius)
    polarizability = moves.polarizability(moves.value_of(found) / background, d).real
    return (found.irregularity or 0) < INCLUSION_PRIOR.irregularity and polarizability * smaller < d


def _drawn(found: Hypothesis) -> list[list[Inclusion]]:
    """Draw inclusions within their errors. The data fix only their size times their contrast.

    The second half are larger and fainter than the fitted ones. The image shows those, since too
    high a contrast is a far greater error than too low a one.
    """
    rng, level, d = np.random.default_rng(0), found.background, found.fit.result.mesh.dimension

    def drawn(each: Any, z: float) -> Inclusion:
        radius = each.radius * np.exp(z * min(each.radius_error / each.radius, 0.5))
        value = moves.concentrated(moves.value_of(each), level, (each.radius / radius) ** d, d)
        round_one = moves.ball(rng.normal(each.center, each.center_error), radius, value)
        return replace(round_one, shape=each.shape, hole=each.hole)

    quantiles = special.ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
    halves = np.split(quantiles, 2)
    columns = [
        [drawn(each, z) for half in halves for z in rng.permutation(half)]
        for each in found.assessed
    ]
    return [list(row) for row in zip(*columns, strict=True)]


def _logs(mesh: Mesh, found: Hypothesis, draws: list[list[Inclusion]]) -> Array:
    """Give the (draws, c) amounts that draws of the inclusions add to ln σ."""
    part: Any = found.fit.parameterization.original
    space = unknowns.search_space(mesh, np.full(len(mesh.cells), found.background), None)
    maps = (
        replace(part, start=each, background=abs(found.background)).bind(space) for each in draws
    )
    return np.log([each.conductivity(each.start) / found.background for each in maps])


def _outlines(mesh: Mesh, draws: list[list[Inclusion]]) -> Array:
    """Estimate the (c,) probability that an inclusion's outline crosses each cell."""
    total = np.zeros(len(mesh.cells))
    for inclusions in draws:
        distances = [beyond(each, mesh.centers) / mesh.cell_sizes for each in inclusions]
        total += np.exp(-np.min(np.square(distances), axis=0) / 2) / len(draws)
    return total
