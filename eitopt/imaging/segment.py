"""Sharp outlines of resistive and conductive objects of any shape."""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, finite, positive
from eitopt.errors import EitError
from eitopt.forward.conductivity import Conductivity
from eitopt.forward.threads import one_thread
from eitopt.geometry.mesh import Mesh
from eitopt.imaging import regions
from eitopt.imaging.outlining import Outline, Outliner
from eitopt.imaging.report import POOR_FIT, unexplained
from eitopt.imaging.search import Search
from eitopt.imaging.steps import Progress, Run
from eitopt.imaging.variation import images
from eitopt.inference.calibrate import calibrate
from eitopt.inference.calibration import Calibration
from eitopt.measurements.measurements import Measurements
from eitopt.optimize.result import Result

_MOST_ROUNDS = 3


@one_thread()
def segment(
    mesh: Mesh,
    measurements: Measurements,
    *,
    reference: Measurements | None = None,
    contact_impedance: ArrayLike | None = None,
    background: Conductivity | Result | None = None,
    model_error: bool = True,
    fit_geometry: bool = False,
    contrasts: tuple[float, float] | None = None,
    significance: float = 4.0,
    progress: Progress = None,
) -> Result:
    """Outline the objects of one resistive and one conductive material in a uniform background.

    It starts a level set from `reconstruct`'s image, and drops the objects and the necks that the
    data do not demand. The result's `.segmentation` is 1 where resistive and 2 where conductive.

    Args:
        mesh: The body.
        measurements: The data.
        reference: Data of the same body without the objects, to cancel the device's own error.
        contact_impedance: In Ω·m², one or (m,). If given, it is not fitted.
        background: As in `calibrate`.
        model_error: As in `calibrate`.
        fit_geometry: As in `calibrate`. The result's mesh is then the fitted body.
        contrasts: The two materials' conductivities over the background's, if they are known:
            about (0.01, 100) for plastic and metal in water.
        significance: In standard deviations: what an object needs in order to be kept.
        progress: Called with each line of the history as it is made.
    """
    run = Run(progress)
    significance = positive(significance, "significance")
    known = None if contrasts is None else finite(contrasts, "contrasts", (2,))
    if known is not None and not 0 < known[0] < 1 < known[1]:
        raise EitError(f"contrasts must be one below 1 and one above it, not {contrasts}")
    calibration = calibrate(
        mesh,
        measurements,
        reference=reference,
        contact_impedance=contact_impedance,
        background=background,
        model_error=model_error,
        fit_geometry=fit_geometry,
    )
    return run.outcome("segment", calibration, _stages(run, calibration, known, significance))


def _stages(
    run: Run, calibration: Calibration, contrasts: Array | None, significance: float
) -> Iterator[tuple[Calibration, Result]]:
    mesh = calibration.model.mesh
    for image in images(run, calibration):
        yield image.calibration, image.result
    outliner = Outliner(run, image.cell_weights, fit_materials=contrasts is None)
    search = Search(
        run, significance, rounds=2, contrasts=None if contrasts is None else (*contrasts,)
    )

    def outlined(start: Result) -> Outline:
        objects = regions.objects(mesh, start.conductivity, contrasts)
        return outliner.start(image.calibration, image.result, *objects)

    objects = regions.objects(mesh, image.result.conductivity, contrasts)
    best, by_score = outliner.start(image.calibration, image.result, *objects), attrgetter("score")
    if not regions.crowded(mesh, objects[0]):  # circles travel further than an outline does
        circles = search.from_objects(image.calibration, image.result, *objects)
        *_, circles = search.growing(search.pruned(circles))
        best = min(best, outlined(circles.result), key=by_score)
        if unexplained(best.calibration, best.result) > max(
            POOR_FIT, 1.5 * calibration.settings["noise"]
        ):
            *_, circles = search.growing(search.uniform(calibration))  # out of a local minimum
            best = min(best, outlined(circles.result), key=by_score)
    yield best.calibration, best.result
    best, gaps = outliner.refit(best, best.demanded(significance)), None
    # The perimeter penalty joins objects that lie close, though the data may not ask for it.
    if (necks := regions.necks(mesh, best.labels)).any():
        parted = outliner.refit(best, best.labels, necks)
        if parted.score < best.score + significance**2:
            best, gaps = parted, necks
    for _ in range(_MOST_ROUNDS):
        yield best.calibration, best.result
        if np.array_equal(labels := best.demanded(significance), best.labels):
            return
        best = outliner.refit(best, labels, gaps)
    yield best.calibration, best.result
