"""Greedy model selection: the set of inclusions with the greatest marginal likelihood."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from eitopt.arrays import Array
from eitopt.geometry.phantom import Inclusion
from eitopt.imaging import moves, regions
from eitopt.imaging.hypothesis import Hypothesis
from eitopt.imaging.steps import Run, gauss_newton
from eitopt.inference.calibration import Calibration, lifted
from eitopt.optimize import parts
from eitopt.optimize.result import Result

_TOUCH, _NEAR = 1.1, 1.6  # distances, over the sum of the two radii
_UNFORESEEN = 8  # what a fit may gain beyond its first order, once the errors are estimated anew
_LOPSIDED = 0.1  # a more irregular outline may be that of two inclusions
_HOPELESS = 15  # a fit that scores this much worse than its rival is not pursued
_CLEAR, _BEYOND_DOUBT = 5, 25  # standard deviations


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
        least_radius: In m. No smaller inclusion is looked for.
    """

    run: Run
    significance: float = 4.0
    most: int = 6
    optimizer: Any = None
    rounds: int = 4
    contrasts: tuple[float, ...] | None = None
    least_radius: float = 0.0

    def explanations(self, calibration: Calibration, first: Hypothesis) -> Iterator[Hypothesis]:
        """Ever better hypotheses: on an even background, then on an uneven one if that may win.

        The `calibration` is the one that the `first` was fitted under.
        """
        trials = []
        for best in self.growing(first):
            yield best
            if not first.calibration.uneven:
                trials.append(best.on_uneven_background())
                # Inclusions that only mimic a smooth background gain nothing once it may vary.
                ranks = [self._rank(each) for each in trials]
                if min(ranks[:-2], default=np.inf) < min(*ranks[-2:], self._rank(best)):
                    break
        if not trials:
            return
        if self._rank(promising := min(trials, key=self._rank)) < self._rank(best):
            yield (best := min(best, self.pursued(promising), key=self._rank))
        # The fits so far may have bent the contacts and the errors to inclusions that are not
        # there.
        if best.inclusions:
            smooth = self._unbent(calibration, best.score + _HOPELESS)
            if smooth.score < self._rank(best):
                yield min(best, self.pursued(smooth), key=self._rank)

    def pursued(self, trial: Hypothesis) -> Hypothesis:
        """The best hypothesis that a `trial` leads to: fitted, pruned, and grown again."""
        *_, best = self.growing(self.pruned(self._refit(trial, trial.inclusions, forced=True)))
        return best

    def uniform(self, calibration: Calibration) -> Hypothesis:
        """No inclusion."""
        return self.fit(calibration, calibration.plain_start, calibration.background, [])

    def growing(self, best: Hypothesis) -> Iterator[Hypothesis]:
        """Ever better hypotheses, from this one on."""
        tried: list[Inclusion] = []
        for _ in range(self.most + 3):
            yield best
            bar = self._rank(best) - 1
            step = next(
                (each for each in self._extensions(best, tried) if self._rank(each) < bar), None
            )
            if step is None:
                return
            best = step

    def pruned(self, best: Hypothesis) -> Hypothesis:
        """Without the weakest inclusions, while their Bayes factor is below the threshold.

        Faint ones may hold each other up, so they are first tried without all of them.
        """
        while best.assessed and (best.assessed[-1].significance or 0) < _BEYOND_DOUBT:
            clear = sum((each.significance or 0) > _CLEAR for each in best.assessed)
            counts = sorted({min(max(clear, 1), len(best.assessed) - 1), len(best.assessed) - 1})
            trials = (self._refit(best, best.assessed[:count]) for count in counts)
            fewer = next((each for each in trials if self._rank(each) - 1 < self._rank(best)), None)
            if fewer is None:
                break
            best = fewer
        return best

    def from_objects(
        self, calibration: Calibration, image: Result, labels: Array, materials: Array
    ) -> Hypothesis:
        """A fit that starts from an image's objects."""
        mesh = image.mesh
        whole = regions.components(mesh, labels)
        pieces = [each for cells in whole for each in moves.star_shaped(mesh, cells)]
        pieces.sort(key=lambda cells: -mesh.volumes[cells].sum())
        found = [
            moves.like(mesh, cells, materials[labels[cells[0]]]) for cells in pieces[: self.most]
        ]
        circles = [each for each in found if each.radius >= self.least_radius]
        return self._apart(self.fit(calibration, image, materials[0], circles))

    def without_patches(self, best: Hypothesis) -> Hypothesis:
        """Without the patches on the surface, or what is significant only beside them.

        Those of the `least_radius` or more are named in the warnings.
        """
        mesh, calibration = best.result.mesh, best.calibration
        inner = moves.off_the_surface(mesh, best.inclusions)[0]
        if len(inner) == len(best.inclusions):
            return best
        large = [each for each in best.inclusions if each.radius >= self.least_radius]
        said = [f"{each}, and is not drawn" for each in moves.off_the_surface(mesh, large)[1]]
        calibration = replace(calibration, warnings=(*calibration.warnings, *said))
        return self.pruned(self.fit(calibration, best.result, best.background, inner))

    def unfinished(self, count: int) -> list[str]:
        """A warning, if `count` is as many objects as there may be."""
        message = f"the search stopped at {self.most} inclusions; there may be more"
        return [message] * (count >= self.most)

    def lifted(self, best: Hypothesis) -> Hypothesis:
        """`best` on the mesh that was given."""
        if best.calibration.finer is None:
            return best
        state = lifted(best.calibration), best.result, best.background, best.inclusions
        return replace(self, rounds=1).fit(*state)

    def settled(self, best: Hypothesis) -> Hypothesis:
        """`best` fitted closely, with no two inclusions overlapping and each significant."""
        close = False
        while True:
            simpler = self._apart(best)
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
                "inclusions",
                start=inclusions,
                background=background,
                contrasts=self.contrasts,
                degree=moves.DEGREES[calibration.model.mesh.dimension],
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

    def _unbent(self, calibration: Calibration, bar: float) -> Hypothesis:
        """A smooth background alone, whose spectrum is estimated before anything is fitted."""
        level, uneven = calibration.background, calibration.with_uneven_background()
        unfitted = replace(self, optimizer=gauss_newton(0), rounds=1).uniform(uneven)
        return self.fit(unfitted.calibration, unfitted.result, level, [], bar=bar)

    def _refit(
        self, old: Hypothesis, inclusions: Sequence[Inclusion], forced: bool = False
    ) -> Hypothesis:
        """Other inclusions in `old`'s place. Unless `forced`, a hopeless fit is cut short."""
        bar = np.inf if forced else old.score + _HOPELESS
        return self.fit(old.calibration, old.result, old.background, inclusions, bar=bar)

    def _extensions(self, old: Hypothesis, tried: list[Inclusion]) -> Iterator[Hypothesis]:
        """With one more, one cut in two, two as one, or two more, as one may hide another.

        A split or a merge that was `tried` in vain is not tried again.
        """

        def untried(new: Inclusion) -> bool:
            known = any(moves.same(new, each) for each in tried)
            tried.extend([] if known else [new])
            return not known

        room, one_more = self.most - len(old.inclusions), None
        if room and (one_more := self._with_one_more(old)):
            yield one_more
        for whole in sorted(old.inclusions, key=lambda each: -(each.irregularity or 0)):
            if room and (whole.irregularity or 0) > _LOPSIDED and untried(whole):
                parts = moves.halves(old.result.mesh, whole)
                yield self._apart(self._replaced(old, [whole], parts), old.score)
        for pair in combinations(old.assessed, 2):
            faint = (pair[1].significance or 0) < _BEYOND_DOUBT
            close = moves.separation(pair) < (_NEAR if faint else _TOUCH)
            union = moves.merged(pair, old.background)
            if close and moves.alike(pair, old.background) and untried(union):
                yield self._apart(self._replaced(old, pair, [union]), old.score + self._price)
        if room < 2 or not one_more or len(one_more.inclusions) == len(old.inclusions):
            return
        if one_more.score < old.score + _HOPELESS and (two_more := self._with_one_more(one_more)):
            yield self._apart(two_more, old.score)

    def _with_one_more(self, old: Hypothesis) -> Hypothesis | None:
        """With the best candidate too, if it is worth a fit."""
        candidate, gain = old.candidate(self.least_radius)
        if gain + _UNFORESEEN < self._price:
            return None
        return self._apart(self._refit(old, [*old.inclusions, candidate]), old.score)

    def _replaced(
        self,
        old: Hypothesis,
        gone: Sequence[Inclusion],
        new: Sequence[Inclusion],
        forced: bool = False,
    ) -> Hypothesis:
        """Refitted with `new` inclusions in the place of some."""
        kept = [each for each in old.inclusions if all(moves.separation((each, b)) for b in gone)]
        return self._refit(old, [*kept, *new], forced)

    def _rank(self, hypothesis: Hypothesis) -> float:
        return hypothesis.score + self._price * len(hypothesis.inclusions)

    @property
    def _price(self) -> float:
        """2 log of the prior odds against one more inclusion."""
        return 0.5 * self.significance**2

    def _apart(self, best: Hypothesis, bar: float = np.inf) -> Hypothesis:
        """The hypothesis with any two that overlap as one, unless its score is over the `bar`."""
        while best.score < bar:
            pairs = [
                each
                for each in combinations(best.inclusions, 2)
                if moves.overlap(each, best.background)
            ]
            if not pairs:
                break
            pair = min(pairs, key=moves.separation)
            best = self._replaced(best, pair, [moves.merged(pair, best.background)], forced=True)
        return best
