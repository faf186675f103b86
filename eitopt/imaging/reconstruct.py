"""An image with nothing to tune."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt import registry
from eitopt.arrays import Array, positive
from eitopt.forward.threads import one_thread
from eitopt.geometry.mesh import Mesh
from eitopt.imaging import regions
from eitopt.imaging.search import Search
from eitopt.imaging.steps import Progress, Run, gauss_newton
from eitopt.imaging.variation import Image, images
from eitopt.inference.calibrate import calibrate
from eitopt.inference.calibration import Calibration
from eitopt.measurements.measurements import Measurements
from eitopt.optimize.maps import Parameterization
from eitopt.optimize.optimizer import Optimizer
from eitopt.optimize.regularizer import Regularizer
from eitopt.optimize.result import Result

_ON_CIRCLE = 0.5  # how much of the weight is taken off there
_MOST_ELECTRODES = 40  # with more, the search for circles would take most of the time


@one_thread()
def reconstruct(
    mesh: Mesh,
    measurements: Measurements,
    *,
    reference: Measurements | None = None,
    contact_impedance: ArrayLike | None = None,
    background: float | None = None,
    model_error: bool = True,
    weight: float | None = None,
    parameterization: str | Parameterization = "p0",
    optimizer: str | Optimizer | None = None,
    regularizer: str | Regularizer | None = None,
    progress: Progress = None,
) -> Result:
    """An image of the conductivity. What is not given is estimated, and kept in `.settings`.

    It fits log σ on the cells under total variation, by Gauss-Newton. Twice on the way it
    estimates the model's error and the weight anew. If circles or balls explain the data better
    than that image does, the last fit is of reweighted total variation: cells on a fitted
    circle get half the weight.

    Args:
        mesh: The body.
        measurements: The data.
        reference: Data of the same body when uniform, to cancel the device's systematic error.
        contact_impedance: In Ω·m², one or (m,). If given, it is not fitted.
        background: As in `calibrate`.
        model_error: As in `calibrate`.
        weight: Of the total variation against χ².
        parameterization: For the last stage.
        optimizer: For the last stage.
        regularizer: For the last stage, with its own weight.
        progress: Called with each line of the history as it is made.
    """
    run = Run(progress)
    if weight is not None:
        positive(weight, "weight", or_zero=True)
    last = {
        "parameterization": registry.resolve(Parameterization, parameterization),
        "optimizer": optimizer and registry.resolve(Optimizer, optimizer),
        "regularizer": regularizer and registry.resolve(Regularizer, regularizer),
    }
    calibration = calibrate(
        mesh,
        measurements,
        reference=reference,
        contact_impedance=contact_impedance,
        background=background,
        model_error=model_error,
    )
    return run.outcome("reconstruct", _stages(run, calibration, weight, **last))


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
    regularizer = regularizer or image.regularizer(_edges(run, image))
    parts = parameterization, optimizer or gauss_newton(30, tolerance=1e-3)
    yield (
        image.calibration,
        run.solve(image.calibration, *parts, regularizer=regularizer, initial=image.result),
    )


def _edges(run: Run, image: Image) -> Array | float:
    """(c,) a factor on the weight, lower along circles or balls that explain the data better."""
    mesh = image.result.mesh
    labels, materials = regions.objects(mesh, image.result.conductivity, None)
    if regions.crowded(mesh, labels) or len(mesh.electrodes) > _MOST_ELECTRODES:
        return 1.0
    circles = Search(run).from_objects(image.calibration, image.result, labels, materials)
    factor = np.ones(len(mesh.cells))
    if circles.score < image.calibration.score:
        for each in circles.inclusions:
            off = np.abs(np.linalg.norm(mesh.centers - each.center, axis=1) - each.radius)
            factor = np.minimum(
                factor, 1 - _ON_CIRCLE * np.exp(-0.5 * (off / mesh.cell_sizes) ** 2)
            )
    return factor
