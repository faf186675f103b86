"""The likelihood: a least-squares problem, the errors of its residuals, and the background."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from eitopt.arrays import Array, Operator
from eitopt.errors import EitError
from eitopt.forward.model import Model, check_fits
from eitopt.geometry.regions import level_of
from eitopt.inference.background import Background, OnBackground, by_cell_factors
from eitopt.inference.evidence import Component, Evidence, covariance, estimate_variances
from eitopt.inference.gaussian import root_of
from eitopt.inference.prior import WIDE, Group, LocalPriors, field_of, prior, weighted
from eitopt.measurements.measurements import Measurements
from eitopt.operators import as_matrix, product
from eitopt.optimize import parts, unknowns
from eitopt.optimize.composition import Composition
from eitopt.optimize.regularizer import Regularizer
from eitopt.optimize.result import Result
from eitopt.problems.control import Control, filled
from eitopt.problems.least_squares import Whitened
from eitopt.problems.problem import Problem, check_problem
from eitopt.threads import one_thread

_MOST_UPDATES = 6  # of the weights of priors that share parameters, in one estimate
_GRAIN = 0.03  # of the body's size: the correlation length of detail that a model lacks


class Linearized:
    """The raw residuals at one control, and their derivatives by the whole conductivity."""

    def __init__(self, likelihood: "Likelihood", control: Control) -> None:
        self._mesh, raw = likelihood.model.mesh, likelihood.raw
        self._on_background = likelihood.background_prior.factor(control)
        self.control = raw.completed(likelihood.whole(control))
        self.residuals, self.jacobian = raw.residuals(self.control), raw.jacobian(self.control)

    @cached_property
    def by_cells(self) -> Array:
        """The (rows, c) matrix B, such that the residuals change by Re(B δ ln σ)."""
        return self._times(by_cell_factors(self.control.conductivity))

    def by_parameters(self, derivative: Operator) -> Array:
        """Give the (rows, n) Jacobian by the parameters, from the image's `derivative` by them."""
        factor = np.repeat(self._on_background, derivative.shape[0] // len(self._mesh.cells))
        if np.any(factor != 1):
            derivative = sparse.diags_array(factor) @ as_matrix(derivative)
        return self._times(derivative).real

    def _times(self, derivative: Operator) -> Array:
        check_fits(self._mesh, 8 * 3 * len(self.residuals) * derivative.shape[1])
        return product(self.jacobian.conductivity, derivative)


class VarianceEstimate(NamedTuple):
    """The variances that are likeliest about one fit.

    Attributes:
        likelihood: With the new variances of its errors and its background.
        weights: The new weight of each prior.
        evidence: The data's distribution under all of them.
        at: The model about the fit.
        jacobian: (rows, n) of the residuals by the parameters.
        groups: The priors as Gaussians, by the names of their components in the `evidence`.
        mixture_penalty: What the score pays for the local variances of any scale mixture.
    """

    likelihood: "Likelihood"
    weights: dict[str, float]
    evidence: Evidence
    at: Linearized
    jacobian: Array
    groups: dict[str, Group]
    mixture_penalty: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Likelihood:
    """The data with their errors, whose variances are estimated anew as an image takes shape.

    Attributes:
        raw: The least-squares problem, weighted by the noise alone.
        plain_start: The uniform image and the other unknowns from which `body_problem` starts.
        background_prior: What the image is multiplied by.
        errors: The errors that are integrated out, as covariance components by name.
        variances: Those of the errors, the background and the priors, by name.
        warnings: Reasons to doubt the data.
        score: Once it is `refined`: -2 log of the evidence, up to a constant.
    """

    raw: Any
    plain_start: Control
    background_prior: Background
    errors: Mapping[str, Component] = field(default_factory=dict)
    variances: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    score: float = np.inf

    @property
    def model(self) -> Model:
        """The forward model, with the contact impedances that were given or are expected."""
        return self.raw.model

    @property
    def measurements(self) -> Measurements:
        """The data as they are fitted, after any correction."""
        return self.raw.measurements

    @property
    def start(self) -> Control:
        """The body without objects that fits best. Pass it to `solve` as `initial`."""
        return self.whole(self.plain_start)

    @cached_property
    def problem(self) -> Problem:
        """The least-squares fit to the data, weighted by their noise and the model's errors."""
        rows = len(self.raw.residuals(self.raw.completed(self.start)))
        return Whitened(self.raw, covariance(rows, self.errors, self.variances))

    @cached_property
    def body_problem(self) -> Problem:
        """The fit of an image that multiplies the background, which is an unknown too."""
        variances = self.background_prior.variances(self.variances)
        if not len(variances):
            return self.problem
        return OnBackground(self.problem, self.background_prior, variances)

    @property
    def log_evidence(self) -> float:
        """The natural log of the data's probability density. It is known after `refined`."""
        return -(self.score + self._normalization()) / 2

    def whole(self, control: Control) -> Control:
        """Turn a control of `body_problem` into one of `problem`, with its background."""
        if not self.background_prior.parts[1]:
            return control
        return self.background_prior.under(control)

    def conductivity(self, result: Result) -> Array:
        """Give the conductivity in S/m of a result of `body_problem`, with its background."""
        return self.whole(unknowns.control_of(result)).conductivity

    def sensitivity(self) -> Array:
        """Give how sensitive the data are to each cell, per volume and relative to the median."""
        problem: Any = self.problem
        mesh, start = self.model.mesh, unknowns.starting_control(problem, self.start)
        J = product(problem.jacobian(start).conductivity, by_cell_factors(start.conductivity)).real
        norms = np.sqrt(np.einsum("rc,rc->c", J, J)) / mesh.volumes
        return np.maximum(norms / mesh.quantile(norms, 0.5), 1e-4)

    def with_background(self, **changes: Any) -> Self:
        """Give a copy whose `background_prior` has other attributes."""
        return replace(self, background_prior=replace(self.background_prior, **changes))

    def with_profile(self, profile: Any) -> Self:
        """Give a copy whose background has this (c,) shape, with edges that may be a little off."""
        if not np.ndim(profile):
            return self
        pairs, jumps = self.model.mesh.interfaces[0], np.zeros(len(profile))
        np.maximum.at(jumps, pairs, np.abs(np.diff(np.log(profile[pairs]))))
        return self.with_background(profile=profile).with_detail("background edges", jumps)

    def with_uneven_background(self) -> Self:
        """Give a copy whose background is a smooth random field of unknown variance."""
        return self.with_background(uneven=True)

    def with_detail(self, name: str, sizes: Any = 1.0) -> Self:
        """Give a copy with one more error: the effect of fine detail that the image cannot show.

        `sizes` say where such detail is expected: a number, or one for each cell.
        """
        mesh, start = self.model.mesh, unknowns.starting_control(self.raw, self.plain_start)
        J = Linearized(self, start).by_cells.real[self._error_rows()] * sizes
        detail = field_of(prior("matern", length=_GRAIN * mesh.size), mesh)
        return self.with_component(
            name, Component(root_of(detail.seen_through(J)), (1e-10, 1e-4, 9))
        )

    def with_component(self, name: str, component: Component) -> Self:
        """Give a copy with one more error, which is a covariance component of the rows."""
        if name in self.variances:
            raise EitError(f"there is an error named {name!r} already")
        variances = {**self.variances, name: component.within_limits(None)}
        return replace(self, errors={**self.errors, name: component}, variances=variances)

    @one_thread()
    def refined(self, image: Result, regularizer: Regularizer | None = None) -> "Likelihood":
        """Give a copy with the variances estimated anew about `image`, a result of `body_problem`.

        This is the step that `infer` makes after each fit. With the `regularizer` of an image on
        the cells, its likeliest weight is then `1 / variances["image"]`. Without one, the image
        counts as known but for its level.
        """
        priors = {} if regularizer is None else {"image": weighted(regularizer, None)}
        cells = parts.parameterization("p0") if priors else unknowns.Multiple()
        composition = Composition(self.body_problem, cells, [*priors.values()], initial=image)
        weights = {name: each.prior_weight for name, each in priors.items()}
        return self.estimate(composition, priors, weights).likelihood

    def estimate(
        self, fit: Composition, priors: Mapping[str, Regularizer], weights: Mapping[str, float]
    ) -> VarianceEstimate:
        """Estimate all variances about the start of `fit`, whose terms are those of `priors`."""
        x = fit.stacked("start")
        at, own = Linearized(self, control := fit.control(x)), fit.maps["conductivity"]
        J = at.by_parameters(fit.derivative("conductivity", x))
        local = LocalPriors(priors, [each.penalty for each in fit.terms], own.start, own.scale)
        others = self._other_components(at)
        if self.background_prior.parts[1]:
            others |= self.background_prior.components(at.by_cells, control)
        start = {name: each.restarted(self.variances.get(name)) for name, each in others.items()}
        for _ in range(_MOST_UPDATES):
            groups, before = local.groups(weights), weights
            components = {name: local.component(each, J, weights) for name, each in groups.items()}
            evidence = estimate_variances(-at.residuals, components | others, start, *self._noise())
            weights = local.reweighted(groups, J, weights, evidence)
            start = {name: evidence.variances[name] for name in others}
            shared = [name for each in groups.values() if each.names[1:] for name in each.names]
            if all(abs(np.log(weights[name] / before[name])) < 0.2 for name in shared):
                break
        variances = start | {name: 1 / each for name, each in weights.items() if each}
        mixture_penalty = local.mixture_penalty(before)
        likelihood = replace(
            self,
            variances={**self.variances, **variances, "noise": evidence.variances["noise"]},
            score=evidence.score + mixture_penalty + self.background_prior.penalty(variances),
        )
        return VarianceEstimate(likelihood, dict(weights), evidence, at, J, groups, mixture_penalty)

    def on_fine_mesh(self) -> Self:
        """Give the likelihood on the mesh that the user gave, if it is on a coarser one."""
        return self

    def reported(self, result: Result) -> Result:
        """Express a result in terms of the data as the user gave them."""
        return result

    def relinearized(self, estimate: VarianceEstimate) -> "Likelihood | None":
        """Give the likelihood about a better point if its errors are not linear, and else None."""
        return None

    def _other_components(self, at: Linearized) -> dict[str, Component]:
        """Give the components of the errors, and of wide priors on the other unknowns."""
        components = dict(self.errors)
        for name in (name for name in self.raw.unknowns if name != "conductivity"):
            block = unknowns.block_of(self.raw, name, at.control)
            J = product(vars(at.jacobian)[name], block.derivative(block.start)).real
            held = np.isfinite(block.spread)
            widths = np.where(held, block.spread, WIDE * block.scale)
            components[f"unknown {name}"] = Component(J * widths, moved=J @ (held * block.start))
        return components

    def _noise(self) -> tuple[float | None, tuple[float, float]]:
        """Give the least noise variance, and the χ² and count of the values outside the rows."""
        stated = self.raw.noise_cost is not None
        return (self.raw.variance or 1.0) * (1.0 if stated else 1e-12), (0.0, 0)

    def _normalization(self) -> float:
        return len(self.raw.residuals(self.raw.completed(self.start))) * np.log(2 * np.pi)

    def _error_rows(self) -> slice:
        return slice(None)


def likelihood_of(setup: Any) -> Likelihood:
    """Turn a least-squares problem into a likelihood whose only error is its noise.

    A likelihood is returned as it is.
    """
    if isinstance(setup, Likelihood):
        return setup
    if not isinstance(setup, Problem):
        raise EitError(
            f"the setup must be what calibrate gives, or a problem, not {type(setup).__name__}"
        )
    check_problem(setup)
    if "conductivity" not in setup.unknowns:
        raise EitError("this problem knows its conductivity, so there is no image to infer")
    composition = Composition(setup)
    if not composition.is_least_squares(composition.stacked("start")):
        raise EitError(
            f"the evidence needs a sum of squared residuals, and the cost of "
            f"{composition.settings['problem']} is not one: subclass LeastSquares, or use solve"
        )
    start, mesh = unknowns.starting_control(setup, None), setup.model.mesh
    if start.conductivity.ndim == 1:
        start = filled(Control(level_of(mesh, start.conductivity, slice(None))), start)
    return Likelihood(
        raw=setup,
        plain_start=start,
        background_prior=Background(mesh, phase=float(np.iscomplexobj(start.conductivity))),
        variances={"noise": setup.variance or 1.0},
    )
