"""Sharp outlines of resistive and conductive objects of any shape."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from eitopt.arrays import Array, positive
from eitopt.forward.threads import one_thread
from eitopt.geometry.mesh import Mesh
from eitopt.imaging import regions
from eitopt.imaging.calibration.calibrate import Calibration, calibrate
from eitopt.imaging.calibration.sources import Linearization, Source
from eitopt.imaging.reconstruct import image_stages
from eitopt.imaging.steps import Progress, Run, control_of
from eitopt.measurements.measurements import Measurements
from eitopt.optimize import registry, unknowns
from eitopt.optimize.result import Result
from eitopt.problems.fit import system_of

P = dict(outline=30.0, its=6, debug=False, z=6.0, tik=1.0, rounds=2, circles=5)


@one_thread()
def segment(
    mesh: Mesh,
    measurements: Measurements,
    *,
    reference: Measurements | None = None,
    contact_impedance: ArrayLike | None = None,
    background: float | None = None,
    model_error: bool = True,
    significance: float = 6.0,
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
        significance: In standard deviations: what an object needs in order to be kept.
        progress: Called with each line of the history as it is made.
    """
    run = Run(progress)
    significance = positive(significance, "significance")
    calibration = calibrate(
        mesh,
        measurements,
        reference=reference,
        contact_impedance=contact_impedance,
        background=background,
        model_error=model_error,
    )
    return run.outcome("segment", _stages(run, calibration, significance))


def _stages(run: Run, calibration: Calibration, significance: float) -> Iterator[tuple[Calibration, Result]]:
    for calibration, result in image_stages(run, calibration):
        yield calibration, result
    mesh = result.mesh
    level = unknowns.search_space(mesh, result.conductivity, None).median
    if P.get("circles"):
        from eitopt.imaging.search import Search
        for k, best in enumerate(Search(run, 4.0, P["circles"]).growing(calibration)):
            pass
        if P["debug"]: print([(np.round(i.center*1e3).tolist(),round(i.radius*1e3),round(i.conductivity/best.background,2),round(i.significance)) for i in best.assessed])
        level = best.background
        result = best.result
    labels, found = regions.objects(mesh, result.conductivity, level)
    yield from _outlined(run, calibration, result, labels, np.array([level, *found]))


def _outlined(run, calibration, result, labels, materials):
    mesh = result.mesh
    optimizer = registry.optimizer("gauss-newton", max_iterations=P["its"], tolerance=5e-4, damping=1e-4)
    settled = 0
    for _ in range(6):
        part = registry.parameterization("level-set", materials=materials[1:], background=materials[0], segmentation=labels)
        contrasts = np.maximum(np.abs(np.log(materials / materials[0])), 0.1)
        nearest = KDTree(mesh.centers[labels > 0]).query(mesh.centers)[1] if labels.any() else None
        emphasis = None if nearest is None else 1 / contrasts[labels[labels > 0][nearest]]
        penalties = [registry.regularizer("tv", weight=P["outline"], emphasis=emphasis), registry.regularizer("tikhonov", weight=P["tik"])]
        result = run.solve(calibration, part, optimizer, regularizer=penalties, initial=result)
        yield calibration, result
        if settled >= P["rounds"]:
            return
        labels, materials = np.array(result.segmentation), np.array(result.materials)
        calibration, weights = _weighed(calibration, result, part)
        if P["debug"]: print(round(result.cost), np.round(materials / materials[0], 2), [(int(labels[c[0]]), np.round(mesh.centers[c].mean(0) * 1e3).tolist(), round((mesh.volumes[c].sum() / mesh.depth / np.pi) ** .5 * 1e3), round(z, 1)) for z, c in weights])
        settled += 1
        for z, cells in weights:
            if z < P["z"]:
                labels[cells], settled = 0, min(settled, P["rounds"] - 1)


def _weighed(calibration: Calibration, result: Result, part) -> tuple[Calibration, list[tuple[float, Array]]]:
    """The errors estimated anew, and each object's significance with its cells."""
    mesh, drive = result.mesh, calibration.measurements.drive
    mapping = unknowns.conductivity_map(part, unknowns.search_space(mesh, result.conductivity, None))
    spread = np.where(np.isfinite(np.asarray(mapping.spread)), mapping.spread, 1.0)
    derivative = sparse.csc_array(mapping.derivative(result.parameters) * spread)
    active = np.flatnonzero(abs(derivative).sum(axis=0))
    derivative = derivative[:, active].tocsr()
    at = Linearization(calibration.model, control_of(result), drive)
    by_cells = at.by_conductivity(sparse.eye_array(len(mesh.cells)))
    calibration, evidence = calibration._weighed(at, {"parameters": Source(by_cells @ derivative)})
    T, errors = system_of(calibration.measurements).T, evidence.covariance(without="parameters")
    pieces = regions.components(mesh, result.segmentation)
    if not pieces:
        return calibration, []
    owner = np.repeat(np.arange(len(pieces)), [len(cells) for cells in pieces])
    owner = owner[KDTree(mesh.centers[np.concatenate(pieces)]).query(mesh.centers)[1]]
    weights = []
    for index, cells in enumerate(pieces):
        without = replace(control_of(result), conductivity=np.where(owner == index, result.materials[0], result.conductivity))
        effect = T @ (at.h - Linearization(calibration.model, without, drive).h)
        others = derivative * (owner != index)[:, None]
        F = T @ np.column_stack([by_cells @ others, by_cells @ result.conductivity])
        weights.append((float(np.sqrt(effect @ np.linalg.solve(errors + F @ F.T, effect))), cells))
    return calibration, weights
