"""What the recipes share: several solves as one run, with one history and one Ctrl-C."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from eitopt.errors import warn
from eitopt.imaging.calibration.calibrate import Calibration
from eitopt.imaging.calibration.uniform import misfit
from eitopt.measurements import transfer
from eitopt.optimize import registry
from eitopt.optimize.parts import Optimizer
from eitopt.optimize.result import Iteration, Result, Status
from eitopt.optimize.solve import solve
from eitopt.optimize.unknowns import control_of
from eitopt.problems.fit import system_of

Progress = Callable[[Iteration], None] | None

_SHADOW = 0.03
_POOR_FIT = 0.035  # of the data's RMS


class Run:
    """The solves of one recipe.

    Attributes:
        latest: The result of the last solve, even of one that was interrupted.
    """

    def __init__(self, progress: Progress) -> None:
        self.latest: Result | None = None
        self._progress, self._began = progress, perf_counter()
        self._history: list[Iteration] = []

    def solve(self, calibration: Calibration, *parts: Any, **options: Any) -> Result:
        """`eitopt.solve` on the calibrated problem, as a stretch of this run."""
        before = self._history[-1].factorizations if self._history else 0

        def record(line: Iteration) -> None:
            seconds, count = perf_counter() - self._began, before + line.factorizations
            if self._history and self._history[-1][:2] == line[:2]:  # it starts where one ended
                self._history.pop()
            self._history.append(line._replace(seconds=seconds, factorizations=count))
            if self._progress:
                self._progress(self._history[-1])

        self.latest = solve(calibration.problem, *parts, progress=record, **options)
        if self.latest.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return self.latest

    def outcome(self, recipe: str, stages: Iterator[tuple[Calibration, Result]]) -> Result:
        """The last of the `stages` that a recipe yields, or at Ctrl-C the best so far."""
        reached = None
        try:
            for reached in stages:  # noqa: B007
                pass
        except KeyboardInterrupt:
            if reached is None:
                raise
            reached = reached[0], replace(reached[1], status=Status.INTERRUPTED)
        assert reached is not None
        return self._reported(recipe, *reached)

    def _reported(self, recipe: str, calibration: Calibration, result: Result) -> Result:
        """`result` in terms of the user's own data, with the choices made and the fit reached."""
        data, raw = calibration.measurements, calibration._raw
        G = calibration.problem.misfit(control_of(result)).solution.conductance
        predicted = transfer.predict(data, G)
        share, doubts = misfit(data, predicted), list(calibration.warnings)
        stated = 0 if calibration.settings["noise_estimated"] else calibration.settings["noise"]
        if share > max(_POOR_FIT, 1.5 * stated) and result.status is not Status.INTERRUPTED:
            doubts.append(
                f"the model cannot explain these data: it leaves {share:.1%} of them. Check the "
                "geometry and the electrodes' order" + ", or give a reference" * (raw[1] is None)
            )
            warn(doubts[-1])
        choices: Mapping[str, Any] = {
            "recipe": recipe,
            **calibration.settings,
            **{
                f"{name}_spread": float(np.sqrt(np.max(calibration.variances[name])))
                for name in ("contacts", *calibration._errors)
                if name in calibration.variances and "outline" not in name
            },
            "misfit": share,
            "chi_square_per_value": result.cost / max(system_of(data).freedom, 1),
        }
        measured = calibration._correction.gain * predicted + calibration._correction.offset
        last = self._history[-1]._replace(cost=result.cost, objective=result.history[-1].objective)
        return replace(
            result,
            measurements=raw[0],
            reference=raw[1],
            voltages=measured if data.drive == "current" else data.voltages,
            history=(*self._history[:-1], last),
            settings={**result.settings, **choices},
            warnings=tuple(doubts),
        )


def demanded_significance(significance: float, strongest: float) -> float:
    """What an object needs beside the `strongest`, whose own errors can pass for another."""
    return float(np.clip(_SHADOW * strongest, significance, 3 * significance))


def gauss_newton(iterations: int, tolerance: float = 2e-4, damping: float = 1e-6) -> Optimizer:
    """For a start that is near."""
    return registry.optimizer(
        "gauss-newton", max_iterations=iterations, tolerance=tolerance, damping=damping
    )
