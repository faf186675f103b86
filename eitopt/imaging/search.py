"""The set of inclusions, and the kind of background, with the greatest evidence."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from eitopt.geometry import regions
from eitopt.geometry.phantom import INCLUSION_PRIOR, Inclusion
from eitopt.imaging import moves
from eitopt.imaging.hypothesis import IRREGULARITY, Hypothesis
from eitopt.inference.fitting import Fit, fitted
from eitopt.inference.likelihood import Likelihood
from eitopt.inference.prior import prior
from eitopt.inference.run import Run, gauss_newton
from eitopt.inference.selection import last, select
from eitopt.optimize import parts, unknowns
from eitopt.problems.control import filled

DECISIVE_SCORE = 30
"""2 ln of a Bayes factor by which an image or some inclusions refute the other."""

_TOUCH, _NEAR = 1.1, 1.6  # distances, over the sum of the two radii
_NONLINEAR_GAIN = 8  # what a fit may gain beyond its first order, with the errors estimated anew
_IRREGULAR = 0.1  # a more irregular outline may be that of two inclusions
_SCORE_MARGIN = 15  # a fit that scores this much worse than its rival is not pursued
_CLEAR_Z, _CERTAIN_Z = 5, 25  # standard deviations

Refit = Callable[[Hypothesis, Sequence[Inclusion]], Hypothesis]


@dataclass(frozen=True, eq=False)
class Search:
    """Fits of inclusions, and the moves from one to another.

    Attributes:
        run: Makes the fits.
        parameterization: One of inclusions, whose `start` and `background` each fit replaces.
        priors: Any of the user's, beside that parameterization's own.
        significance: In standard deviations: what an inclusion needs.
        most: How many inclusions there may be.
        least_radius: In m. No smaller inclusion is looked for.
        rounds: How often, at most, a fit is followed by a new estimate of the errors.
    """

    run: Run
    parameterization: Any
    priors: Sequence[Any] = ()
    significance: float = 4.0
    most: int = 6
    least_radius: float = 0.0
    rounds: int = 3
    _visited: list[tuple[bool, Sequence[Inclusion]]] = field(default_factory=list)
    _last_addition: list[Hypothesis] = field(default_factory=list)

    def explanations(self, image: Fit) -> Iterator[Hypothesis]:
        """Give ever likelier hypotheses, from an `image`'s objects and a smooth background."""
        likelihood, mesh = image.likelihood, image.result.mesh
        smooth = self.smooth(image)
        values = unknowns.control_of(image.result).conductivity
        labels, materials = regions.objects(mesh, values, self._contrasts)
        found = moves.inclusions_of(mesh, labels, materials, self.most)
        found = [each for each in found if each.radius >= self.least_radius]
        abandon_above = smooth.score + _SCORE_MARGIN if smooth.score < image.score else np.inf
        objects = self._apart(
            self.fit(likelihood, image.result, materials[0], found, abandon_above), abandon_above
        )
        if found and (found[0].hole or self.rank(objects) > min(smooth.score, image.score)):
            # An image rings around a large object, and runs a ring of small ones together.
            for others in found[:1], moves.lobes(mesh, found[0], materials[0]):
                if len(others) <= self.most and self._is_new(likelihood, others):
                    trial = self.fit(likelihood, image.result, materials[0], others, abandon_above)
                    objects = min(objects, trial, key=self.rank)
        every = [self._with_one_more, self._without_weakest, self._other_background]
        every += [self._split, self._merged, self._with_two_more, self._as_a_hole]
        best = np.inf
        for start in sorted([objects, smooth], key=self.rank):
            if self.rank(start) < best + _SCORE_MARGIN:
                fitted_start = self._refit(smooth, [], image.score) if start is smooth else start
                for each in select(fitted_start, every, self.rank):
                    if self.rank(each) < best:
                        best = self.rank(each)
                        yield each

    def smooth(self, image: Fit) -> Hypothesis:
        """Assess a smooth background in the place of an `image`, without fitting it.

        The evidence is linearized about the smooth body that is nearest to the image. Its score is
        then within a few units of what a fit would reach.
        """
        likelihood, result = image.likelihood.with_uneven_background(), image.result
        near = likelihood.background_prior.nearest(image.likelihood.conductivity(result))
        start = filled(near, unknowns.given_control(result.mesh, result))
        return self.fit(likelihood, start, near.conductivity, [], iterations=0)

    def rank(self, hypothesis: Hypothesis) -> float:
        """Give -2 ln of a hypothesis's probability, with the prior odds against each inclusion."""
        return hypothesis.score + self.price * len(hypothesis.inclusions)

    @property
    def price(self) -> float:
        """2 log of the prior odds against one more inclusion."""
        return 0.5 * self.significance**2

    def pruned(self, best: Hypothesis) -> Hypothesis:
        """Remove the inclusions that the evidence does not support."""
        return last(select(best, [self._without_weakest], self.rank))

    def significant(self, best: Hypothesis, refit: Refit | None = None) -> Hypothesis:
        """Remove the weakest inclusion until each one has the `significance` that is needed."""
        while best.ranked and (best.ranked[-1].significance or 0) < self.significance:
            best = (refit or self._refit)(best, best.ranked[:-1])
        return best

    def on_fine_mesh(self, best: Hypothesis) -> Hypothesis:
        """Fit a hypothesis again on the mesh that the user gave."""
        if (likelihood := best.fit.likelihood.on_fine_mesh()) is best.fit.likelihood:
            return best
        return replace(self, rounds=1).fit(
            likelihood, best.fit.result, best.background, best.inclusions
        )

    def settled(self, best: Hypothesis) -> Hypothesis:
        """Fit a hypothesis closely, merge any overlap, and drop what is not significant."""

        def closely(old: Hypothesis, inclusions: Sequence[Inclusion]) -> Hypothesis:
            state = old.fit.likelihood, old.fit.result, old.background, inclusions
            return self._apart(replace(self, rounds=2).fit(*state, iterations=15, tolerance=1e-4))

        return self.significant(closely(best, best.inclusions), closely)

    def fit(
        self,
        likelihood: Likelihood,
        initial: Any,
        background: complex,
        inclusions: Sequence[Inclusion],
        abandon_above: float = np.inf,
        iterations: int = 5,
        tolerance: float = 3e-3,
    ) -> Hypothesis:
        """Fit these `inclusions`, each with a variance of its own for its outline's shape."""
        self._visited.append((likelihood.background_prior.uneven, inclusions))
        starts = [
            replace(each, irregularity=each.irregularity or INCLUSION_PRIOR.irregularity)
            for each in inclusions
        ]
        part = replace(self.parameterization, start=starts, background=abs(background))
        mesh = likelihood.model.mesh
        mapping = part.bind(unknowns.search_space(mesh, np.full(len(mesh.cells), background), None))
        shapes = [own for own in (mapping.entries or {}).get("shape", ()) if len(own)]
        squares = [(each.irregularity or 0) ** 2 for each in starts]
        priors = [
            prior(
                "tikhonov",
                entries=own,
                weight_limits=(square / IRREGULARITY[2], square / IRREGULARITY[0]),
            )
            for own, square in zip(shapes, squares, strict=False)
        ]
        others = np.setdiff1d(np.arange(len(mapping.start)), np.ravel(shapes))
        priors += [prior("tikhonov", weight=1.0, entries=others), *self.priors]
        steps, rounds = gauss_newton(iterations, tolerance, 1e-5), self.rounds if iterations else 1
        fit = fitted(
            self.run,
            likelihood,
            part,
            priors,
            steps,
            initial,
            rounds=rounds,
            abandon_above=abandon_above,
        )
        found = list(fit.result.inclusions)
        for index, weight in zip(range(len(shapes)), fit.estimate.weights.values(), strict=False):
            found[index] = replace(found[index], irregularity=(squares[index] / weight) ** 0.5)
        self._visited.append((likelihood.background_prior.uneven, found))
        return Hypothesis(fit, tuple(found))

    def _with_one_more(self, old: Hypothesis) -> Iterator[Hypothesis]:
        """Try a further inclusion where the matched filter best explains the misfit."""
        if len(old.inclusions) < self.most:
            new, gain = old.filter.candidate(
                old.inclusions, old.background, self._contrasts, self.least_radius
            )
            if gain + _NONLINEAR_GAIN > self.price:
                for trial in self._trial(old, [*old.inclusions, new]):
                    self._last_addition[:] = old, trial
                    yield trial

    def _with_two_more(self, old: Hypothesis) -> Iterator[Hypothesis]:
        """Try two further inclusions, since one may hide another."""
        if self._last_addition and self._last_addition[0] is old:
            trial = self._last_addition[1]
            is_close = trial.score < old.score + _SCORE_MARGIN
            if is_close and len(trial.inclusions) > len(old.inclusions):
                yield from self._with_one_more(trial)

    def _without_weakest(self, old: Hypothesis) -> Iterator[Hypothesis]:
        """Try without the weak inclusions: first all, as they may count only jointly."""
        z = np.array([each.significance for each in old.ranked])
        if len(z) and z[-1] < _CERTAIN_Z:
            for count in sorted({min(max(int(np.sum(z > _CLEAR_Z)), 1), len(z) - 1), len(z) - 1}):
                yield from self._trial(old, old.ranked[:count])

    def _other_background(self, old: Hypothesis) -> Iterator[Hypothesis]:
        """Try the same inclusions on the other kind of background, smooth or uniform."""
        likelihood = old.fit.likelihood
        likelihood = likelihood.with_background(uneven=not likelihood.background_prior.uneven)
        if self._is_new(likelihood, old.inclusions):
            trial = self.fit(
                likelihood, old.fit.result, old.background, old.inclusions, iterations=0
            )
            if trial.score < old.score + _NONLINEAR_GAIN:
                yield self.pruned(self._refit(trial, trial.inclusions))

    def _as_a_hole(self, old: Hypothesis) -> Iterator[Hypothesis]:
        """Try a ring on a uniform background, in place of an inclusion in a dip of a smooth one."""
        if old.inclusions and old.fit.likelihood.background_prior.uneven:
            mesh, even = old.fit.result.mesh, old.fit.likelihood.with_background(uneven=False)
            inner = max(old.inclusions, key=lambda each: mesh.clearance(each.center[None])[0])
            ring = moves.surrounding_ring(mesh, inner, old.background)
            others = moves.replaced(old.inclusions, [inner], ring)
            if ring and self._is_new(even, others):
                yield self.fit(even, None, old.background, others, old.score + _SCORE_MARGIN)

    def _split(self, old: Hypothesis) -> Iterator[Hypothesis]:
        """Try cutting each irregular inclusion in two."""
        for whole in sorted(old.inclusions, key=lambda each: -(each.irregularity or 0)):
            if len(old.inclusions) < self.most and (whole.irregularity or 0) > _IRREGULAR:
                halves = moves.halves(old.fit.result.mesh, whole)
                yield from self._trial(old, moves.replaced(old.inclusions, [whole], halves))

    def _merged(self, old: Hypothesis) -> Iterator[Hypothesis]:
        """Try merging each two close inclusions of the same sign."""
        for pair in combinations(old.ranked, 2):
            faint = (pair[1].significance or 0) < _CERTAIN_Z
            close = moves.separation(pair) < (_NEAR if faint else _TOUCH)
            if close and moves.alike(pair, old.background):
                union = moves.merged(pair, old.background)
                yield from self._trial(old, moves.replaced(old.inclusions, pair, [union]))

    def _trial(self, old: Hypothesis, inclusions: Sequence[Inclusion]) -> Iterator[Hypothesis]:
        """Fit other `inclusions` in the place of those of `old`, unless that was tried before."""
        if self._is_new(old.fit.likelihood, inclusions):
            yield self._apart(self._refit(old, inclusions, old.score), old.score + self.price)

    def _is_new(self, likelihood: Likelihood, inclusions: Sequence[Inclusion]) -> bool:
        return not any(
            uneven == likelihood.background_prior.uneven and moves.same(inclusions, visited)
            for uneven, visited in self._visited
        )

    def _refit(
        self, old: Hypothesis, inclusions: Sequence[Inclusion], rival: float = np.inf
    ) -> Hypothesis:
        fit = old.fit
        return self.fit(
            fit.likelihood, fit.result, old.background, inclusions, rival + _SCORE_MARGIN
        )

    def _apart(self, best: Hypothesis, abandon_above: float = np.inf) -> Hypothesis:
        """Merge any two inclusions that overlap, unless the score is too high anyway."""
        while best.score < abandon_above:
            pairs = [
                each
                for each in combinations(best.inclusions, 2)
                if moves.overlap(each, best.background)
            ]
            if not pairs:
                break
            union = moves.merged(pair := min(pairs, key=moves.separation), best.background)
            best = self._refit(best, moves.replaced(best.inclusions, pair, [union]))
        return best

    @property
    def _contrasts(self) -> Any:
        return getattr(self.parameterization, "contrasts", None)


def inclusions_for(likelihood: Likelihood, contrasts: Any = None) -> Any:
    """Build the parameterization of inclusions that the recipes use."""
    degree = moves.DEGREES[likelihood.model.mesh.dimension]
    return parts.parameterization("inclusions", start=0, contrasts=contrasts, degree=degree)
