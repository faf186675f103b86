"""How many inclusions there are, where, how large, how conductive, and how sure."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from numpy.typing import ArrayLike

from eitopt import registry
from eitopt.arrays import positive, whole
from eitopt.forward.conductivity import Conductivity
from eitopt.geometry.mesh import Mesh
from eitopt.imaging.moves import off_the_surface
from eitopt.imaging.search import Search
from eitopt.imaging.steps import Progress, Run
from eitopt.inference.calibrate import Given
from eitopt.inference.calibration import Calibration
from eitopt.measurements.measurements import Measurements
from eitopt.optimize.optimizer import Optimizer
from eitopt.optimize.result import Result
from eitopt.threads import one_thread


@one_thread()
def detect(
    mesh: Mesh,
    measurements: Measurements,
    *,
    reference: Measurements | None = None,
    contact_impedance: ArrayLike | None = None,
    background: Conductivity | Result | None = None,
    model_error: bool = True,
    fit_geometry: bool = False,
    significance: float = 4.0,
    max_inclusions: int = 8,
    optimizer: str | Optimizer | None = None,
    progress: Progress = None,
) -> Result:
    """Find compact objects in any smooth background, without being told their number or positions.

    It adds one where the cells' sensitivities best match what is unexplained, refits all, and
    keeps it if its Bayes factor is large enough. The result has `.inclusions`, the most significant
    first, and `.detectable_radius`, for an inclusion of twice or half the background.

    Args:
        mesh: The body.
        measurements: The data. Complex ones give `.admittivity` too.
        reference: Data of the same body without the objects, to cancel the device's own error.
        contact_impedance: In Ω·m², one or (m,). If given, it is not fitted.
        background: As in `calibrate`.
        model_error: As in `calibrate`.
        fit_geometry: As in `calibrate`. The result's mesh is then the fitted body.
        significance: In standard deviations: what an inclusion needs in order to be reported.
        max_inclusions: Where the search stops, with a warning.
        optimizer: For the fits. By default Gauss-Newton.
        progress: Called with each line of the history as it is made.
    """
    run = Run(progress, probed=optimizer is not None)
    search = Search(
        run,
        positive(significance, "significance"),
        whole(max_inclusions, "max_inclusions"),
        optimizer and registry.resolve(Optimizer, optimizer),
    )
    given = Given(reference, contact_impedance, background, model_error, fit_geometry)
    stages = partial(_stages, search)
    return run.outcome("detect", stages, mesh, measurements, given)


def _stages(search: Search, calibration: Calibration) -> Iterator[tuple[Calibration, Result]]:
    for best in search.explanations(calibration, search.uniform(calibration)):
        yield best.calibration, best.result
    best = search.settled(search.lifted(best))
    messages = search.unfinished(len(best.inclusions))
    found, patches = off_the_surface(best.result.mesh, best.assessed)
    messages += [f"{each}, and is not listed as an inclusion" for each in patches]
    yield (
        replace(best.calibration, warnings=(*calibration.warnings, *messages)),
        replace(
            best.result,
            inclusions=tuple(found),
            detectable_radius=best.filter.detectable_radius(search.significance),
            settings={**best.result.settings, "significance_needed": search.significance},
        ),
    )
