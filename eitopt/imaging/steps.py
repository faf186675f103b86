"""What the recipes share: several solves as one run, with one history and one Ctrl-C."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from eitopt.errors import EitWarning, warn
from eitopt.geometry.mesh import Mesh
from eitopt.imaging.phases import with_phase
from eitopt.imaging.report import reported
from eitopt.inference.calibrate import Given, calibration_of
from eitopt.inference.calibration import Calibration, lifted
from eitopt.inference.levels import FOR_OBJECTS, Across, resampled
from eitopt.measurements.measurements import Measurements, check_match
from eitopt.optimize import parts
from eitopt.optimize.optimizer import Optimizer
from eitopt.optimize.result import Iteration, Result, Status
from eitopt.optimize.solve import solution_of

Progress = Callable[[Iteration], None] | None
Stages = Callable[[Calibration], Iterator[tuple[Calibration, Result]]]


class Run:
    """The solves of one recipe. If `probed`, as for a user's own parts, each end is checked."""

    def __init__(self, progress: Progress, probed: bool = False) -> None:
        self._probed = probed
        self._progress, self._began = progress, perf_counter()
        self._history: list[Iteration] = []

    def solve(self, calibration: Calibration, *chosen: Any, **options: Any) -> Result:
        """`eitopt.solve` on the calibrated problem, as a stretch of this run."""
        before = self._history[-1].factorizations if self._history else 0

        def record(line: Iteration) -> None:
            seconds, count = perf_counter() - self._began, before + line.factorizations
            if self._history and self._history[-1][:2] == line[:2]:  # it starts where one ended
                self._history.pop()
            self._history.append(line._replace(seconds=seconds, factorizations=count))
            if self._progress:
                self._progress(self._history[-1])

        options |= {"progress": record, "probed": self._probed}
        result = solution_of(calibration.body_problem, *chosen, **options)
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return result

    def outcome(
        self,
        recipe: str,
        stages: Stages,
        mesh: Mesh,
        measurements: Measurements,
        given: Given,
        across: Across = FOR_OBJECTS,
    ) -> Result:
        """Calibrate real or complex data as `calibration_of` does, and run a recipe's `stages`."""
        check_match(mesh, measurements)

        def real(data: Measurements, given: Given) -> tuple[Calibration, Result]:
            return self.real(recipe, stages, calibration_of(mesh, data, given, across))

        if not np.iscomplexobj(measurements.measured):
            return real(measurements, given)[1]
        with warnings.catch_warnings(action="ignore", category=EitWarning):
            result = with_phase(real, mesh, measurements, given)
        for message in result.warnings:
            warn(message)
        return result

    def real(
        self, recipe: str, stages: Stages, calibration: Calibration
    ) -> tuple[Calibration, Result]:
        """The last that the `stages` yield; at Ctrl-C, the last that they finished."""
        reached = None
        try:
            for reached in stages(calibration):  # noqa: B007
                pass
        except KeyboardInterrupt:
            if reached is None:
                raise
            stopped = replace(reached[1], status=Status.INTERRUPTED)
            if finer := reached[0].finer:
                stopped = resampled(stopped, finer.mesh)
            reached = lifted(reached[0]), stopped
        assert reached is not None
        result = reported(recipe, *reached)
        for message in result.warnings:
            if message not in (*calibration.warnings, *reached[1].warnings):
                warn(message)
        last = self._history[-1]._replace(cost=result.cost, objective=result.history[-1].objective)
        return reached[0], replace(result, history=(*self._history[:-1], last))


def gauss_newton(iterations: int, tolerance: float = 2e-4, damping: float = 1e-6) -> Optimizer:
    """For a start that is near."""
    return parts.optimizer(
        "gauss-newton", max_iterations=iterations, tolerance=tolerance, damping=damping
    )
