"""Sharp outlines of resistive and conductive objects of any shape."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, finite, positive
from eitopt.errors import EitError
from eitopt.forward.conductivity import Conductivity
from eitopt.geometry.mesh import Mesh, carried
from eitopt.geometry.phantom import Phantom
from eitopt.imaging import regions
from eitopt.imaging.hypothesis import Hypothesis
from eitopt.imaging.outlining import Outline, Outliner
from eitopt.imaging.search import Search
from eitopt.imaging.steps import Progress, Run
from eitopt.imaging.variation import Image, images
from eitopt.inference.calibrate import Given
from eitopt.inference.calibration import Calibration
from eitopt.measurements.measurements import Measurements
from eitopt.optimize.result import Result
from eitopt.threads import one_thread

_FINEST = {2: 1 / 40, 3: 1 / 20}  # of the body's size: the least radius that a level set draws
_CLEARLY = 30  # -2 log Bayes factor: by this much, the image or the inclusions refute the other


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
    """Outline the objects of one resistive and one conductive material in any smooth background.

    From `reconstruct`'s image it searches as `detect` does, and fits a level set to the objects
    whose Bayes factor is large enough. The result's `.segmentation` is 1 where resistive and
    2 where conductive.

    Args:
        mesh: The body.
        measurements: The data. Complex ones give `.admittivity` too.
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
    given = Given(reference, contact_impedance, background, model_error, fit_geometry)
    stages = partial(_stages, run, contrasts=known, significance=significance)
    return run.outcome("segment", stages, mesh, measurements, given)


def _stages(
    run: Run, calibration: Calibration, contrasts: Array | None, significance: float
) -> Iterator[tuple[Calibration, Result]]:
    mesh = calibration.model.mesh
    for image in images(run, calibration):
        yield image.calibration, image.result
    known = None if contrasts is None else (*contrasts,)
    least = _FINEST[mesh.dimension] * mesh.size
    search = Search(run, significance, rounds=3, contrasts=known, least_radius=least)
    labels, materials = regions.objects(mesh, image.result.conductivity, contrasts)
    first = search.pruned(search.from_objects(image.calibration, image.result, labels, materials))
    *_, found = search.explanations(image.calibration, first)
    found, image = search.lifted(search.without_patches(search.pruned(found))), image.lifted()

    def stage(outline: Outline) -> tuple[Calibration, Result]:
        drawn = regions.components(outline.result.mesh, outline.labels)
        more = search.unfinished(max(len(found.inclusions), len(drawn)))
        messages = (*found.calibration.warnings, *more)
        return replace(outline.calibration, warnings=messages), outline.result

    outliner = Outliner(run, image.cell_weights, fit_materials=contrasts is None)
    best = outliner.start(found.calibration, found.result, *_labelled(found, contrasts, least))
    yield stage(best)
    # A ring or a horseshoe is no inclusion, and only a level set that starts from the image has it.
    if image.calibration.score < found.score + _CLEARLY:
        errors = replace(image.calibration, uneven=found.calibration.uneven)
        labels = carried(labels, mesh, image.result.mesh)
        free = outliner.simplified(
            outliner.start(errors, image.result, labels, materials), significance
        )
        if _needs_edges(image, found) or free.score < min(best.score, found.score):
            yield stage(free)


def _needs_edges(image: Image, found: Hypothesis) -> bool:
    """Whether the search found only a smooth background, and the image clearly refutes that.

    A level set's score includes its perimeter penalty, and that of a smooth background has none,
    so those two alone would not tell.
    """
    return not found.inclusions and image.calibration.score < found.score - _CLEARLY


def _labelled(
    found: Hypothesis, contrasts: Array | None, least_radius: float
) -> tuple[Array, Array]:
    """The labels and the materials of a hypothesis, as `regions.objects` gives them."""
    drawn = [each for each in found.inclusions if each.radius >= least_radius]
    sigma = Phantom(found.background, drawn)(found.result.mesh.centers)
    labels = (sigma < found.background) + 2 * (sigma > found.background)
    if contrasts is None:
        volumes = found.result.mesh.volumes
        contrasts = np.array([0.5, 2.0])
        for label in np.unique(labels[labels > 0]):
            logs = np.log(sigma / found.background)
            contrasts[label - 1] = np.exp(np.average(logs, weights=volumes * (labels == label)))
    return labels, found.background * np.append(1, contrasts)
