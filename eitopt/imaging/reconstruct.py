"""An image with nothing to tune."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from eitopt.arrays import Array, positive
from eitopt.forward.threads import one_thread
from eitopt.geometry.mesh import Mesh
from eitopt.imaging.calibration.calibrate import Calibration, calibrate
from eitopt.imaging.calibration.sources import Linearization
from eitopt.imaging.steps import Progress, Run, control_of
from eitopt.measurements.measurements import Measurements
from eitopt.optimize import registry
from eitopt.optimize.parts import Optimizer, Parameterization, Regularizer
from eitopt.optimize.result import Result

P: Any = dict(first=20.0, factor=1.0, its=(4, 5, 8), edge=0.3, smoothing=0.03, sharp=1.0, power=0.5)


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
    estimates the model's error and the weight anew; a last stage sharpens the edges.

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
        "parameterization": registry.resolve("parameterization", parameterization),
        "optimizer": optimizer and registry.resolve("optimizer", optimizer),
        "regularizer": regularizer and registry.resolve("regularizer", regularizer),
    }
    calibration = calibrate(
        mesh,
        measurements,
        reference=reference,
        contact_impedance=contact_impedance,
        background=background,
        model_error=model_error,
    )
    return run.outcome("reconstruct", image_stages(run, calibration, weight, **last))


def image_stages(
    run: Run,
    calibration: Calibration,
    weight: float | None = None,
    parameterization: Any = "p0",
    optimizer: Any = None,
    regularizer: Any = None,
) -> Iterator[tuple[Calibration, Result]]:
    """Ever better images, each with the calibration that it was fitted under."""

    def steps(count: int) -> Optimizer:
        return registry.optimizer(
            "gauss-newton", max_iterations=count, tolerance=2e-4, damping=1e-6
        )

    start: Any = calibration.start
    yield calibration, run.solve(calibration, "p0", steps(0), initial=start)
    chosen = P["first"] if weight is None else weight
    shape = {"restraint": P.get("k",0), "smoothing": P["smoothing"], "emphasis": sensitivity(calibration) ** P["power"]}
    for count in P["its"][:-1]:
        tv = registry.regularizer("tv", weight=chosen, **shape)
        start = run.solve(calibration, "p0", steps(count), regularizer=tv, initial=start)
        yield calibration, start
        at = Linearization(calibration.model, control_of(start), calibration.measurements.drive)
        calibration = calibration._weighed(at, {"image": at.image(tv, calibration.background)})[0]
        chosen = P["factor"] / calibration.variances["image"] if weight is None else weight
    sharp = registry.regularizer("tv", weight=chosen * P["sharp"], **shape)
    parts = parameterization, optimizer or steps(P["its"][-1])
    yield calibration, run.solve(calibration, *parts, regularizer=regularizer or sharp, initial=start)


def sensitivity(calibration: Calibration) -> Array:
    """(c,) how much a speck in each cell shows in the data, against the median of the body."""
    mesh = calibration.model.mesh
    misfit = calibration.problem.misfit(calibration.start)
    columns = misfit.conductivity_jacobian(sparse.diags_array(1 / mesh.volumes))
    norms = np.linalg.norm(columns, axis=0)
    return norms / np.quantile(norms, 0.5, weights=mesh.volumes, method="inverted_cdf")
