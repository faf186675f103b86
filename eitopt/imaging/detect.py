"""How many inclusions there are, where, how large, how conductive, and how sure."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, positive, whole
from eitopt.errors import warn
from eitopt.forward.threads import one_thread
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import Inclusion
from eitopt.imaging.calibration.calibrate import Calibration, calibrate
from eitopt.imaging.hypothesis import Hypothesis
from eitopt.imaging.steps import Progress, Run
from eitopt.measurements.measurements import Measurements
from eitopt.optimize import registry
from eitopt.optimize.parts import Optimizer
from eitopt.optimize.result import Result

DEBUG = False
_OVERLAP, _TOUCH, _NEAR = 0.85, 1.1, 1.6  # distances, over the sum of the two radii
_PROMISING = 0.75  # of the significance: a weaker match is not worth a fit
_BEYOND_DOUBT = 25  # standard deviations


@one_thread()
def detect(
    mesh: Mesh,
    measurements: Measurements,
    *,
    reference: Measurements | None = None,
    contact_impedance: ArrayLike | None = None,
    background: float | None = None,
    model_error: bool = True,
    significance: float = 4.0,
    max_inclusions: int = 8,
    optimizer: str | Optimizer | None = None,
    progress: Progress = None,
) -> Result:
    """Find circles or balls in a uniform background, without being told their number or places.

    It adds one where the cells' sensitivities best match what is unexplained, refits all, and
    keeps it if the data demand it. The result has `.inclusions`, the most significant first, and
    `.detectable_radius`, for an inclusion of twice or half the background's conductivity.

    Args:
        mesh: The body.
        measurements: The data.
        reference: Data of the same body when uniform, to cancel the device's systematic error.
        contact_impedance: In Ω·m², one or (m,). If given, it is not fitted.
        background: As in `calibrate`.
        model_error: As in `calibrate`.
        significance: In standard deviations: what an inclusion needs in order to be reported.
        max_inclusions: Where the search stops, with a warning.
        optimizer: For the fits. By default Gauss-Newton.
        progress: Called with each line of the history as it is made.
    """
    run = Run(progress)
    search = _Search(
        run,
        optimizer and registry.resolve("optimizer", optimizer),
        positive(significance, "significance"),
        whole(max_inclusions, "max_inclusions"),
    )
    calibration = calibrate(
        mesh,
        measurements,
        reference=reference,
        contact_impedance=contact_impedance,
        background=background,
        model_error=model_error,
    )
    return run.outcome("detect", search.stages(calibration))


@dataclass(frozen=True)
class _Search:
    run: Run
    optimizer: Any
    significance: float
    most: int

    def stages(self, calibration: Calibration) -> Iterator[tuple[Calibration, Result]]:
        """Ever better explanations of the data."""
        best = self._fit(calibration, calibration.start, calibration.background, [])
        yield best.calibration, best.result
        for _ in range(self.most + 2):
            better = (each for each in self._extensions(best) if self._rank(each) < self._rank(best) - 1)
            if not (step := next(better, None)):
                break
            best = step
            yield best.calibration, best.result
        while True:
            best = self._simplified(best, final=True)
            best = self._refit(best, best.inclusions, thorough=True)
            found = best.assessed()
            if all(each.significance >= self.significance for each in found):
                break
            best = self._refit(best, found[:-1])
        calibration = best.calibration
        if len(found) >= self.most:
            doubt = f"the search stopped at {self.most} inclusions: this body may be better imaged by reconstruct"
            warn(doubt)
            calibration = replace(calibration, warnings=(*calibration.warnings, doubt))
        yield calibration, replace(
            best.result,
            inclusions=found,
            detectable_radius=best.detectable_radius(self.significance),
            settings={**best.result.settings, "significance": self.significance},
        )

    def _extensions(self, hypothesis: Hypothesis) -> Iterator[Hypothesis]:
        """With one more inclusion; with one cut in two; with two more, as one may hide another."""
        trial = hypothesis
        for first in True, False:
            if len(trial.inclusions) >= self.most:
                return
            candidate, promise = trial.candidate()
            promising = promise >= _PROMISING * self.significance
            if promising:
                yield (trial := self._simplified(self._refit(trial, [*trial.inclusions, candidate])))
            if first and (halves := hypothesis.split()):
                yield self._refit(hypothesis, halves)
            if not promising or len(trial.inclusions) == len(hypothesis.inclusions):
                return

    def _rank(self, hypothesis: Hypothesis) -> float:
        return hypothesis.score + 0.5 * self.significance**2 * len(hypothesis.inclusions)

    def _simplified(self, hypothesis: Hypothesis, final: bool = False) -> Hypothesis:
        """The hypothesis with two neighbours as one, if that explains the data as well.

        In the `final` answer, two that overlap are one in any case.
        """
        found = hypothesis.assessed()
        pair = min(combinations(found, 2), key=_separation, default=None)
        if pair is None:
            return hypothesis
        apart, faint = _separation(pair), (pair[1].significance or 0) < _BEYOND_DOUBT
        if apart > (_OVERLAP if final else _NEAR if faint else _TOUCH):
            return hypothesis
        others = [each for each in found if each not in pair]
        merged = self._refit(hypothesis, [*others, _merged(pair, hypothesis.background)])
        if final or self._rank(merged) < self._rank(hypothesis):
            return self._simplified(merged, final)
        return hypothesis

    def _refit(self, old: Hypothesis, inclusions: Sequence[Inclusion], thorough: bool = False) -> Hypothesis:
        return self._fit(old.calibration, old.result, old.background, inclusions, thorough)

    def _fit(
        self,
        calibration: Calibration,
        start: Any,
        background: float,
        inclusions: Sequence[Inclusion],
        thorough: bool = False,
    ) -> Hypothesis:
        """Fit the inclusions and weigh the errors in turn, until the errors stay as they are."""
        optimizer = self.optimizer or registry.optimizer(
            "gauss-newton", max_iterations=15 if thorough else 5, tolerance=1e-4 if thorough else 3e-3, damping=1e-5
        )
        for _ in range(4):
            part = registry.parameterization("inclusions", start=inclusions, background=background)
            start = self.run.solve(calibration, part, optimizer, regularizer="tikhonov", initial=start)
            hypothesis = Hypothesis(calibration, start)
            calibration, inclusions, background = hypothesis.calibration, start.inclusions, hypothesis.background
            if DEBUG: print('  fit',len(inclusions),start.iterations,round(start.cost),round(hypothesis.score,1),round(hypothesis.gain,1),{k:float('%.1g'%np.max(v)**.5) for k,v in calibration.variances.items() if np.max(v)>1e-8 and k not in ('noise','image','contact level','parameters')},[(np.round(i.center*1e3).tolist(),round(i.radius*1e3,1),round(i.conductivity/background,2)) for i in inclusions])
            if hypothesis.gain < 2:
                break
        return hypothesis


def _separation(pair: tuple[Inclusion, Inclusion]) -> float:
    return float(np.linalg.norm(pair[0].center - pair[1].center) / (pair[0].radius + pair[1].radius))


def _merged(pair: tuple[Inclusion, Inclusion], background: float) -> Inclusion:
    """One inclusion for two: their union, or the stronger where they pull against each other."""
    logs = np.log([each.conductivity / background for each in pair])
    volumes = np.array([each.volume for each in pair])
    strengths = volumes * np.abs(np.tanh(logs / 2))
    if logs[0] * logs[1] <= 0:
        return pair[int(strengths.argmax())]
    center = np.average([each.center for each in pair], axis=0, weights=strengths)
    radius = pair[0].radius * (volumes.sum() / volumes[0]) ** (1 / len(center))
    return Inclusion(center, radius, background * np.exp(np.average(logs, weights=volumes)))
