"""Greedy model selection: the set of inclusions with the greatest marginal likelihood."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from eitopt.arrays import Array
from eitopt.geometry.phantom import Inclusion
from eitopt.imaging import regions
from eitopt.imaging.hypothesis import Hypothesis
from eitopt.imaging.steps import Run, gauss_newton
from eitopt.inference.calibration import Calibration
from eitopt.optimize import parts
from eitopt.optimize.result import Result

_OVERLAP, _TOUCH, _NEAR = 0.85, 1.1, 1.6  # distances, over the sum of the two radii
_WORTH_FITTING = 0.75  # of the significance: a lower z-score is not worth a fit
_HOPELESS = 15  # a fit that scores this much worse than its rival is not pursued
_BEYOND_DOUBT = 25  # standard deviations


@dataclass(frozen=True)
class Search:
    """Adds, splits and merges inclusions while that makes the data more likely.

    Attributes:
        run: Makes the fits.
        significance: In standard deviations: what an inclusion needs.
        most: How many inclusions there may be.
        optimizer: For the fits, or None for Gauss-Newton.
        rounds: How often, at most, a fit is followed by a new estimate of the errors.
        contrasts: Of the two materials, if they are known.
    """

    run: Run
    significance: float = 4.0
    most: int = 6
    optimizer: Any = None
    rounds: int = 4
    contrasts: tuple[float, ...] | None = None

    def explanations(self, calibration: Calibration) -> Iterator[Hypothesis]:
        """Ever better hypotheses: on an even background, then on an uneven one if that may win."""
        trials = []
        for best in self.growing(self.uniform(calibration)):
            yield best
            if not calibration.uneven:
                trials.append(best.on_uneven_background())
                # Inclusions that only mimic a smooth background gain nothing once it may vary.
                ranks = [self._rank(each) for each in trials]
                if min(ranks[:-2], default=np.inf) < min(*ranks[-2:], self._rank(best)):
                    break
        if not trials or self._rank(promising := min(trials, key=self._rank)) > self._rank(best):
            return
        yield (best := min(best, self.pursued(promising), key=self._rank))
        faint = [each for each in best.assessed if (each.significance or 0) < _BEYOND_DOUBT]
        if best.calibration.uneven and len(faint) > 1 and promising is not trials[0]:
            yield min(best, self.pursued(trials[0]), key=self._rank)  # they may hold each other up

    def pursued(self, trial: Hypothesis) -> Hypothesis:
        """The best hypothesis that a `trial` leads to: fitted, pruned, and grown again."""
        *_, best = self.growing(self.pruned(self._refit(trial, trial.inclusions, forced=True)))
        return best

    def uniform(self, calibration: Calibration) -> Hypothesis:
        """No inclusion."""
        return self.fit(calibration, calibration.plain_start, calibration.background, [])

    def growing(self, best: Hypothesis) -> Iterator[Hypothesis]:
        """Ever better hypotheses, from this one on."""
        for _ in range(self.most + 3):
            yield best
            bar = self._rank(best) - 1
            step = next((each for each in self._extensions(best) if self._rank(each) < bar), None)
            if step is None:
                return
            best = step

    def pruned(self, best: Hypothesis) -> Hypothesis:
        """Without the weakest inclusions, while their Bayes factor is below the threshold."""
        while best.assessed and (best.assessed[-1].significance or 0) < _BEYOND_DOUBT:
            fewer = self._refit(best, best.assessed[:-1])
            if self._rank(fewer) - 1 > self._rank(best):
                break
            best = fewer
        return best

    def from_objects(
        self, calibration: Calibration, image: Result, labels: Array, materials: Array
    ) -> Hypothesis:
        """A short search from an image's objects: the insignificant go, and up to two more come."""
        mesh, circles = image.mesh, []
        unit = Inclusion(np.zeros(mesh.dimension), 1, 1).volume * mesh.depth
        pieces = sorted(regions.components(mesh, labels), key=lambda c: -mesh.volumes[c].sum())
        for cells in pieces[: self.most]:
            center = np.average(mesh.centers[cells], axis=0, weights=mesh.volumes[cells])
            radius = (mesh.volumes[cells].sum() / unit) ** (1 / mesh.dimension)
            circles.append(Inclusion(center, radius, materials[labels[cells[0]]]))
        best = self.fit(calibration, image, materials[0], circles)
        kept = [each for each in best.assessed if (each.significance or 0) >= self.significance / 2]
        if len(kept) < len(best.inclusions):
            best = self._refit(best, kept)
        for _ in range(min(2, self.most - len(best.inclusions))):
            candidate, z_score = best.candidate()
            if z_score < _WORTH_FITTING * self.significance:
                break
            trial = self._refit(best, [*best.inclusions, candidate])
            if self._rank(trial) >= self._rank(best):
                break
            best = trial
        return best

    def settled(self, best: Hypothesis) -> Hypothesis:
        """`best` fitted closely, with no two inclusions overlapping and each significant."""
        close = False
        while True:
            simpler = self._simplified(best, final=True)
            if simpler.assessed and (simpler.assessed[-1].significance or 0) < self.significance:
                simpler = self._refit(simpler, simpler.assessed[:-1], forced=True)
            if simpler is not best:
                best, close = simpler, False
            elif close:
                return best
            else:
                state = best.calibration, best.result, best.background, best.inclusions
                best, close = self.fit(*state, thorough=True), True

    def fit(
        self,
        calibration: Calibration,
        start: Any,
        background: float,
        inclusions: Sequence[Inclusion],
        thorough: bool = False,
        bar: float = np.inf,
    ) -> Hypothesis:
        """Fit inclusions and estimate errors in turn, until they agree or pass the `bar`."""
        iterations, tolerance = (15, 1e-4) if thorough else (5, 3e-3)
        optimizer = self.optimizer or gauss_newton(iterations, tolerance, damping=1e-5)
        for _ in range(2 if thorough else self.rounds):
            part = parts.parameterization(
                "inclusions", start=inclusions, background=background, contrasts=self.contrasts
            )
            start = self.run.solve(
                calibration, part, optimizer, regularizer="tikhonov", initial=start
            )
            fitted = Hypothesis(calibration, part, start)
            calibration, background = fitted.calibration, fitted.background
            inclusions = fitted.inclusions
            if fitted.gain < 2 or fitted.score > bar:
                break
        return fitted

    def _refit(
        self, old: Hypothesis, inclusions: Sequence[Inclusion], forced: bool = False
    ) -> Hypothesis:
        """Other inclusions in `old`'s place. Unless `forced`, a hopeless fit is cut short."""
        bar = np.inf if forced else old.score + _HOPELESS
        return self.fit(old.calibration, old.result, old.background, inclusions, bar=bar)

    def _extensions(self, hypothesis: Hypothesis) -> Iterator[Hypothesis]:
        """With one more inclusion; with one cut in two; with two more, as one may hide another."""
        if len(hypothesis.inclusions) >= self.most:
            return
        if one_more := self._with_one_more(hypothesis):
            yield one_more
        if halves := hypothesis.split():
            yield self._refit(hypothesis, halves)
        if one_more is None or len(one_more.inclusions) == len(hypothesis.inclusions):
            return
        if two_more := self._with_one_more(one_more):
            yield two_more

    def _with_one_more(self, hypothesis: Hypothesis) -> Hypothesis | None:
        """With the best candidate too, if there is room for it and it is worth a fit."""
        if len(hypothesis.inclusions) >= self.most:
            return None
        candidate, z_score = hypothesis.candidate()
        if z_score < _WORTH_FITTING * self.significance:
            return None
        return self._simplified(self._refit(hypothesis, [*hypothesis.inclusions, candidate]))

    def _rank(self, hypothesis: Hypothesis) -> float:
        return hypothesis.score + 0.5 * self.significance**2 * len(hypothesis.inclusions)

    def _simplified(self, hypothesis: Hypothesis, final: bool = False) -> Hypothesis:
        """The hypothesis with two neighbours as one, if that explains the data as well.

        In the `final` answer, two that overlap are one in any case.
        """
        pair = min(combinations(hypothesis.assessed, 2), key=_separation, default=None)
        if pair is None:
            return hypothesis
        faint = (pair[1].significance or 0) < _BEYOND_DOUBT
        if _separation(pair) > (_OVERLAP if final else _NEAR if faint else _TOUCH):
            return hypothesis
        others = [each for each in hypothesis.assessed if each not in pair]
        merged = self._refit(hypothesis, [*others, _merged(pair, hypothesis.background)], final)
        if final or self._rank(merged) < self._rank(hypothesis):
            return self._simplified(merged, final)
        return hypothesis


def _separation(pair: tuple[Inclusion, Inclusion]) -> float:
    return float(
        np.linalg.norm(pair[0].center - pair[1].center) / (pair[0].radius + pair[1].radius)
    )


def _merged(pair: tuple[Inclusion, Inclusion], background: float) -> Inclusion:
    """One inclusion for two: their union, or the stronger where their signs differ."""
    logs = np.log([each.conductivity / background for each in pair])
    volumes = np.array([each.volume for each in pair])
    strengths = volumes * np.abs(np.tanh(logs / 2))
    if logs[0] * logs[1] <= 0:
        return pair[int(strengths.argmax())]
    center = np.average([each.center for each in pair], axis=0, weights=strengths)
    radius = pair[0].radius * (volumes.sum() / volumes[0]) ** (1 / len(center))
    return Inclusion(center, radius, background * np.exp(np.average(logs, weights=volumes)))
