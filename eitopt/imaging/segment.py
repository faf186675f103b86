"""Sharp outlines of resistive and conductive objects of any shape."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, finite, positive
from eitopt.errors import EitError
from eitopt.forward.threads import one_thread
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import Inclusion
from eitopt.imaging import regions
from eitopt.imaging.calibration.calibrate import Calibration, calibrate
from eitopt.imaging.hypothesis import Hypothesis
from eitopt.imaging.outlining import P, Outline
from eitopt.imaging.reconstruct import image_stages
from eitopt.imaging.search import Search
from eitopt.imaging.steps import Progress, Run
from eitopt.measurements.measurements import Measurements
from eitopt.optimize import unknowns
from eitopt.optimize.result import Result

_MOST_CIRCLES = 6
_MOST_ROUNDS = 4


@one_thread()
def segment(
    mesh: Mesh,
    measurements: Measurements,
    *,
    reference: Measurements | None = None,
    contact_impedance: ArrayLike | None = None,
    background: float | None = None,
    model_error: bool = True,
    contrasts: tuple[float, float] | None = None,
    significance: float = 4.0,
    progress: Progress = None,
) -> Result:
    """Outline the objects of one resistive and one conductive material in a uniform background.

    It starts a level set from `reconstruct`'s image, and drops the objects that the data do not
    demand. The result's `.segmentation` is 1 where resistive and 2 where conductive.

    Args:
        mesh: The body.
        measurements: The data.
        reference: Data of the same body when uniform, to cancel the device's systematic error.
        contact_impedance: In Ω·m², one or (m,). If given, it is not fitted.
        background: As in `calibrate`.
        model_error: As in `calibrate`.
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
    )
    return run.outcome("segment", _stages(run, calibration, known, significance))


def _stages(
    run: Run, calibration: Calibration, contrasts: Array | None, significance: float
) -> Iterator[tuple[Calibration, Result]]:
    for stage in image_stages(run, calibration):
        yield stage
    yield from _outlined(run, *stage, contrasts, significance)


def _outlined(
    run: Run, calibration: Calibration, image: Result, contrasts: Array | None, significance: float
) -> Iterator[tuple[Calibration, Result]]:
    mesh = image.mesh
    seen = regions.objects(mesh, image.conductivity, regions.rim_level(mesh, image.conductivity), contrasts)
    circles = _circles(Search(run, significance, _MOST_CIRCLES), calibration, image, *seen)
    starts = {"i": seen, "c": regions.objects(mesh, circles.result.conductivity, circles.background, contrasts)}
    outlines = [Outline(run, calibration, image, *starts[k], contrasts is None, P.get("first",0)).refitted() for k in P["starts"]]
    best = min(outlines, key=lambda each: each.score)
    if P.get("debug"): print([round(each.score) for each in outlines],[(np.round(i.center*1e3).tolist(),round(i.radius*1e3),round(i.conductivity/circles.background,2),round(i.significance)) for i in circles.assessed])
    for round_ in range(_MOST_ROUNDS):
        yield best.calibration, best.result
        labels = best.demanded(significance)
        if P.get("debug"): print(' |',round(best.score), np.round(best.materials / best.materials[0], 2))
        if round_ >= P["rounds"] - 1 and np.array_equal(labels, best.labels):
            return
        best = best.refitted(labels)
    yield best.calibration, best.result


def _circles(search: Search, calibration: Calibration, image: Result, labels: Array, materials: Array) -> Hypothesis:
    """The image's objects as circles or balls, which travel further than an outline does."""
    mesh, circles = image.mesh, []
    unit = Inclusion(np.zeros(mesh.dimension), 1, 1).volume * mesh.depth
    pieces = sorted(regions.components(mesh, labels), key=lambda cells: -mesh.volumes[cells].sum())
    for cells in pieces[:_MOST_CIRCLES]:
        center = np.average(mesh.centers[cells], axis=0, weights=mesh.volumes[cells])
        radius = (mesh.volumes[cells].sum() / unit) ** (1 / mesh.dimension)
        circles.append(Inclusion(center, radius, materials[labels[cells[0]]]))
    return search.improved(search.fit(calibration, image, materials[0], circles), P["fits"])
