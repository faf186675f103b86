"""What a prior must be, and the Gaussian that stands for some priors near a fit.

A prior has the density exp(-w P(x) / 2), with P its penalty and w its weight. Its *variance* is
1 / w. Several priors on the same parameters multiply, so their penalties add. Near a point, P is
replaced by the quadratic with its gradient and its curvature there. That Gaussian gives the
covariance products and the draws that the evidence and the posterior need.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from eitopt import registry
from eitopt.arrays import Array, Matrix, finite
from eitopt.errors import EitError
from eitopt.geometry.mesh import Mesh
from eitopt.inference.evidence import Component, Evidence
from eitopt.inference.gaussian import Gaussian, root_of
from eitopt.operators import as_matrix
from eitopt.optimize import parts, unknowns
from eitopt.optimize.regularizer import Penalty, Regularizer

# A direction that no prior holds, such as an image's level, gets a wide Gaussian. These are its
# standard deviations over the map's scale: for an entry with no prior, and for all of an image's.
WIDE, _WIDE_TOGETHER = 10.0, 3.0


@dataclass(frozen=True)
class Prior(Regularizer):
    """A prior of the density exp(-weight · penalty / 2). A subclass defines `bind`.

    Attributes:
        weight: One over its variance. If it is not given, `infer` and the recipes estimate it,
            starting from `prior_weight`.
        weight_limits: The least and the greatest weight that such an estimate may give.
    """

    weight_limits: tuple[float, float] = field(default=(1e-6, 1e10), kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        least, most = finite(self.weight_limits, "weight_limits", (2,))
        if not 0 < least <= most:
            raise EitError(f"weight_limits must be positive and ascending, not {least:g}, {most:g}")


def prior(name: str, **options: Any) -> Regularizer:
    """Build a registered prior, such as `matern`, `tv`, `smoothness` or `tikhonov`."""
    return registry.build("prior", name, **options)


def named_priors(priors: Any) -> dict[str, Regularizer]:
    """Give one prior or several as a dict, under the names that `variances` uses."""
    named: dict[str, Regularizer] = {}
    for each in priors if isinstance(priors, list | tuple) else [priors]:
        built = prior(each) if isinstance(each, str) else each
        if not isinstance(built, Regularizer):
            raise EitError(f"a prior must be a name, a Prior or a Regularizer, not {each!r}")
        name = registry.name_of("prior", built)
        earlier = sum(registry.name_of("prior", other) == name for other in named.values())
        named[f"{name} {earlier + 1}" if earlier else name] = built
    return named


def weighted(part: Regularizer, weight: float | None) -> Regularizer:
    """Copy a prior with another weight, whatever arguments its class takes."""
    part = copy(part)
    object.__setattr__(part, "weight", weight)
    return part


def field_of(part: Regularizer, mesh: Mesh, image: Any = 1.0) -> Gaussian:
    """Give the Gaussian field of ln σ that a prior of weight 1 has near an `image` in S/m."""
    space = unknowns.search_space(mesh, np.broadcast_to(image, len(mesh.cells)), None)
    mapping = unknowns.conductivity_map(parts.parameterization("p0"), space)
    return proper(part.bind(space, mapping).curvature(mapping.start) / 2, mapping.scale)


def proper(precision: Matrix, scale: Any) -> Gaussian:
    """Make a Gaussian of a semi-definite `precision`, and wide along its null directions."""
    precision = sparse.csr_array(precision)
    diagonal = precision.diagonal()
    coupled = abs(precision).sum(axis=1) > diagonal
    widths = np.select([coupled, diagonal == 0], [_WIDE_TOGETHER, WIDE], np.inf)
    try:
        return Gaussian(precision + sparse.diags_array((widths * scale) ** -2.0 + 1e-13 * diagonal))
    except np.linalg.LinAlgError:
        raise EitError("a prior's curvature must be positive semi-definite") from None


@dataclass(frozen=True, eq=False)
class Group:
    """Some priors that share parameters, as one Gaussian on those.

    Attributes:
        names: Of the priors. The group of the parameters that have no prior has none.
        entries: Its parameters' indices.
        gaussian: About its mean.
        offset: How far the point is from that mean.
    """

    names: tuple[str, ...]
    entries: Array
    gaussian: Gaussian
    offset: Array


class LocalPriors:
    """The quadratic models of some penalties at the parameters x, for any weights."""

    def __init__(
        self, priors: Mapping[str, Regularizer], penalties: Sequence[Penalty], x: Array, scale: Any
    ) -> None:
        self._priors, self._scale, bound = priors, scale, dict(zip(priors, penalties, strict=True))
        self._slopes = {name: each.gradient(x) / 2 for name, each in bound.items()}
        self._mixtures = {name: each.value(x) for name, each in bound.items() if each.scale_mixture}
        self._precisions = {
            name: sparse.csr_array(as_matrix(each.curvature(x))) / 2 for name, each in bound.items()
        }

    def groups(self, weights: Mapping[str, float]) -> dict[str, Group]:
        """List the independent groups of parameters, by the name of their covariance component."""
        held: dict[tuple[str, ...], Array] = {}
        for name, precision in self._precisions.items():
            if (own := weights[name] * precision.diagonal() > 0).any():
                shared = [names for names, entries in held.items() if (entries & own).any()]
                held[(*sum(shared, ()), name)] = np.any([own, *map(held.pop, shared)], axis=0)
        held[()] = ~np.any([np.zeros(len(self._scale)), *held.values()], axis=0)
        return {
            " and ".join(names) or "free parameters": self._group(
                names, np.flatnonzero(at), weights
            )
            for names, at in held.items()
            if at.any()
        }

    def component(self, group: Group, J: Array, weights: Mapping[str, float]) -> Component:
        """Give a group's covariance component. That of a lone prior has the prior's variance."""
        J = J[:, group.entries]
        root, moved = root_of(group.gaussian.seen_through(J)), J @ group.offset
        if len(group.names) != 1 or self._priors[name := group.names[0]].weight is not None:
            return Component(root, moved=moved)
        least, most = self._limits(name)
        return Component(
            root * weights[name] ** 0.5, (1 / most, 1 / weights[name], 1 / least), moved
        )

    def mixture_penalty(self, weights: Mapping[str, float]) -> float:
        """Give -2 ln of the prior of any scale mixture's local variances, at this image.

        It is the part of the penalty that the Gaussian with those variances does not have.
        """
        total = 0.0
        for name, value in self._mixtures.items():
            at = np.flatnonzero(weights[name] * self._precisions[name].diagonal() > 0)
            if len(at):
                quadratic = self._group((name,), at, weights).offset @ self._slopes[name][at]
                total += weights[name] * max(value - float(quadratic), 0.0)
        return total

    def reweighted(
        self,
        groups: Mapping[str, Group],
        J: Array,
        weights: Mapping[str, float],
        evidence: Evidence,
    ) -> dict[str, float]:
        """Give the priors' weights that the `evidence` suggests.

        Those of priors that share parameters get one update by Fellner and Schall's rule.
        """
        new = dict(weights)
        for group in groups.values():
            estimated = [name for name in group.names if self._priors[name].weight is None]
            if len(group.names) == 1 or not estimated:
                new |= {name: float(1 / evidence.variances[name]) for name in estimated}
                continue
            cross, at = group.gaussian.times(J[:, group.entries].T), group.entries
            step = cross @ evidence.weighted_residual
            for name in estimated:
                Q = self._precisions[name][at][:, at]
                expected = np.vdot(cross @ evidence.precision, Q @ cross)
                observed = step @ (Q @ (step - 2 * group.offset) + 2 * self._slopes[name][at])
                factor = np.clip(expected / max(observed, 1e-300), 0.1, 10)
                new[name] = float(np.clip(weights[name] * factor, *self._limits(name)))
        return new

    def _group(self, names: tuple[str, ...], at: Array, weights: Mapping[str, float]) -> Group:
        size = len(self._scale)
        precision, slope = sparse.csr_array((size, size)), np.zeros(size)
        for name in names:
            precision += weights[name] * self._precisions[name]
            slope += weights[name] * self._slopes[name]
        gaussian = proper(precision[at][:, at], self._scale[at])
        return Group(names, at, gaussian, gaussian.times(slope[at, None])[:, 0])

    def _limits(self, name: str) -> tuple[float, float]:
        return getattr(self._priors[name], "weight_limits", Prior.weight_limits)
