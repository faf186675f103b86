"""An image with nothing to tune."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt import registry
from eitopt.arrays import Array, positive
from eitopt.forward.conductivity import Conductivity
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import Inclusion, beyond
from eitopt.imaging import regions
from eitopt.imaging.hypothesis import Hypothesis
from eitopt.imaging.search import Search
from eitopt.imaging.steps import Progress, Run, gauss_newton
from eitopt.imaging.variation import Image, images
from eitopt.inference.calibrate import Given
from eitopt.inference.calibration import Calibration
from eitopt.inference.levels import FOR_A_START
from eitopt.measurements.measurements import Measurements
from eitopt.optimize.maps import Parameterization
from eitopt.optimize.optimizer import Optimizer
from eitopt.optimize.regularizer import Regularizer
from eitopt.optimize.result import Result
from eitopt.threads import one_thread

_ON_CIRCLE = 0.5  # how much of the weight is taken off there


@one_thread()
def reconstruct(
    mesh: Mesh,
    measurements: Measurements,
    *,
    reference: Measurements | None = None,
    contact_impedance: ArrayLike | None = None,
    background: Conductivity | Result | None = None,
    model_error: bool = True,
    fit_geometry: bool = False,
    weight: float | None = None,
    parameterization: str | Parameterization = "p0",
    optimizer: str | Optimizer | None = None,
    regularizer: str | Regularizer | None = None,
    progress: Progress = None,
) -> Result:
    """An image of the conductivity. What is not given is estimated, and kept in `.settings`.

    It fits log σ on the cells under total variation, by Gauss-Newton. Twice on the way it
    estimates the model's error and the weight anew. If inclusions explain the data better
    than that image does, the last fit is of reweighted total variation: cells on a fitted
    outline get half the weight.

    Args:
        mesh: The body.
        measurements: The data. Complex ones give `.admittivity` too.
        reference: Data of the same body without the objects, to cancel the device's own error.
        contact_impedance: In Ω·m², one or (m,). If given, it is not fitted.
        background: As in `calibrate`.
        model_error: As in `calibrate`.
        fit_geometry: As in `calibrate`. The result's mesh is then the fitted body.
        weight: Of the total variation against χ².
        parameterization: For the last stage.
        optimizer: For the last stage.
        regularizer: For the last stage, with its own weight.
        progress: Called with each line of the history as it is made.
    """
    run = Run(progress, probed=bool(parameterization != "p0" or optimizer or regularizer))
    if weight is not None:
        positive(weight, "weight", or_zero=True)
    last = {
        "parameterization": registry.resolve(Parameterization, parameterization),
        "optimizer": optimizer and registry.resolve(Optimizer, optimizer),
        "regularizer": regularizer and registry.resolve(Regularizer, regularizer),
    }
    given = Given(reference, contact_impedance, background, model_error, fit_geometry)
    stages = partial(_stages, run, weight=weight, **last)
    return run.outcome("reconstruct", stages, mesh, measurements, given, FOR_A_START)


def _stages(
    run: Run,
    calibration: Calibration,
    weight: float | None,
    parameterization: Any,
    optimizer: Any,
    regularizer: Any,
) -> Iterator[tuple[Calibration, Result]]:
    for image in images(run, calibration, weight):
        yield image.calibration, image.result
    rival = _rival(Search(run, rounds=3), image)
    if rival and rival.calibration.uneven:
        image = replace(image, calibration=rival.calibration, result=rival.result)
        image = image.improved(run, 4, weight)
    image = image.lifted()
    mesh = image.calibration.model.mesh
    regularizer = regularizer or image.regularizer(_edges(mesh, rival.inclusions if rival else ()))
    last = parameterization, optimizer or gauss_newton(30, tolerance=1e-3)
    yield (
        image.calibration,
        run.solve(image.calibration, *last, regularizer=regularizer, initial=image.result),
    )


def _rival(search: Search, image: Image) -> Hypothesis | None:
    """Circles or balls in an even or a smooth background, if they explain the data better."""
    calibration, result = image.calibration, image.result
    labels, materials = regions.objects(result.mesh, result.conductivity, None)
    rivals, trials = [], []
    if not regions.crowded(result.mesh, labels):
        *_, found = search.growing(
            search.pruned(search.from_objects(calibration, result, labels, materials))
        )
        rivals.append(found)
        trials.append(rivals[0].on_uneven_background().score)
    bar = min([calibration.score, *(each.score for each in rivals)])
    if not calibration.uneven and min([calibration.smooth_score(result), *trials]) < bar:
        rivals.append(search.pursued(search.uniform(calibration.with_uneven_background())))
    best = min(rivals, key=lambda each: each.score, default=None)
    return best if best and best.score < calibration.score else None


def _edges(mesh: Mesh, circles: Sequence[Inclusion]) -> Array:
    """(c,) a factor on the weight, which is lower along the `circles`."""
    factor = np.ones(len(mesh.cells))
    for each in circles:
        off = beyond(each, mesh.centers)
        factor = np.minimum(factor, 1 - _ON_CIRCLE * np.exp(-0.5 * (off / mesh.cell_sizes) ** 2))
    return factor
