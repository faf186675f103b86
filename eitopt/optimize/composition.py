"""A problem, a parameterization and regularizers as one function of one vector."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from eitopt import registry
from eitopt.arrays import Array, Matrix, Operator
from eitopt.errors import EitError
from eitopt.forward.model import check_fits
from eitopt.operators import as_matrix, product
from eitopt.optimize import unknowns
from eitopt.optimize.maps import Map, Parameterization, Resumed, as_block
from eitopt.optimize.regularizer import Penalty, Regularizer
from eitopt.problems.blocks import Block
from eitopt.problems.control import Control, blocks_of, filled
from eitopt.problems.problem import Problem, check_problem, frequencies_of, gradient_of, terms_of


class Term(NamedTuple):
    """A regularizer, bound to the run's map."""

    name: str
    weight: float
    penalty: Penalty


class Composition:
    """cost(x) = problem.cost(control(x)) + weight · penalty(x), in the problem's own units.

    Attributes:
        maps: For each unknown, the map to it from its block of x.
        blocks: Where each block is in x.
        mapping: The parameterization's own map, or None if the conductivity is known.
        parameters: Where its block is in x.
        block_precision: For each entry of x, the weight of its square in its block's own prior.
        terms: The regularizers' penalties on that block.
        settings: The parts and their options.
    """

    def __init__(
        self,
        problem: Problem,
        parameterization: Any = "p0",
        regularizer: Any = None,
        initial: Any = None,
        bounds: tuple[float, float] | None = None,
    ) -> None:
        check_problem(problem)
        parameterization = registry.resolve(Parameterization, parameterization)
        if isinstance(parameterization, Regularizer):  # it has a `bind` too
            raise EitError(f"the parameterization must not be a regularizer: {parameterization!r}")
        listed = regularizer if isinstance(regularizer, list | tuple) else [regularizer]
        regularizers = [registry.resolve(Regularizer, each) for each in listed if each is not None]
        self.problem, self._initial = problem, unknowns.starting_control(problem, initial)
        self.settings: dict[str, Any] = {"problem": _name(problem)}
        self.maps: dict[str, Block] = {}
        self.mapping: Map | None = None
        self.terms: list[Term] = []

        if "conductivity" in problem.unknowns:
            self._parameterize(parameterization, regularizers, bounds)
        elif regularizers:
            raise EitError("this problem knows its conductivity: leave the regularizer out")
        self.parameters = slice(0, len(self.mapping.start) if self.mapping else 0)
        for name in problem.unknowns:
            if name not in self.maps:
                self.maps[name] = unknowns.block_of(problem, name, self._initial)
        ends = np.cumsum([0, *(len(each.start) for each in self.maps.values())])
        self.blocks = dict(zip(self.maps, (slice(*pair) for pair in pairwise(ends)), strict=True))
        self._x, self._known = np.empty(0), dict[str, Any]()
        self.block_precision = (problem.variance or 1.0) * self.stacked("spread") ** -2.0

    def _parameterize(self, part: Any, regularizers: list[Regularizer], bounds: Any) -> None:
        space = unknowns.search_space(self.problem.model.mesh, self._initial.conductivity, bounds)
        space = replace(space, frequencies=frequencies_of(self.problem))
        self.mapping = unknowns.conductivity_map(part, space)
        unknowns.check_description(self.mapping)
        self.maps["conductivity"] = as_block(self.mapping)
        self.settings["bounds"] = [space.lower, space.upper]
        part = part.original if isinstance(part, Resumed) else part
        self.settings["parameterization"] = registry.settings_of("parameterization", part)
        for each in regularizers:
            default = each.prior_weight * (self.problem.variance or 1.0)
            weight = float(default if each.weight is None else each.weight)
            settings = {**registry.settings_of("regularizer", each), "weight": weight}
            self.settings.setdefault("regularizers", []).append(settings)
            self.terms.append(Term(settings["name"], weight, each.bind(space, self.mapping)))

    def stacked(self, field: str) -> Array:
        """Join one of `Block`'s vectors, such as `start` or `lower`, over all of x."""
        return np.concatenate([getattr(each, field) for each in self.maps.values()])

    def warm_start(self) -> None:
        """Move the start to the problem's `warm_start`, if it has one."""
        start = self.control(self.stacked("start"))
        better = self.problem.warm_start(start) or Control()
        for name in blocks_of(better):
            moved = unknowns.block_of(self.problem, name, filled(better, start))
            self.maps[name] = replace(self.maps[name], start=moved.start)

    def move_to(self, x: Array) -> None:
        """Make x the start, so that the composition describes a finished fit."""
        for name, at in self.blocks.items():
            self.maps[name] = replace(self.maps[name], start=x[at])
        self.mapping = self.mapping and replace(self.mapping, start=x[self.parameters])
        self._x, self._known = np.empty(0), {}

    def control(self, x: Array) -> Control:
        """Give the full control at x."""

        def make() -> Control:
            parts = {name: self.maps[name].value(x[at]) for name, at in self.blocks.items()}
            return filled(Control(**parts), self._initial)

        return self._once("control", x, make)

    def derivative(self, name: str, x: Array) -> Operator:
        """Give the derivative of one unknown by its block of x."""
        return self._once(f"by {name}", x, lambda: self.maps[name].derivative(x[self.blocks[name]]))

    def problem_cost(self, x: Array) -> float:
        """Give the problem's own cost."""
        cost = self._once("cost", x, lambda: self.problem.cost(self.control(x)))
        if np.shape(cost) != () or np.iscomplexobj(cost) or cost is None or not cost > -np.inf:
            raise EitError(f"{self.settings['problem']}.cost must give a real number, not {cost}")
        return float(cost)

    def cost(self, x: Array) -> float:
        """Give the problem's cost plus the weighted penalty."""
        return self.problem_cost(x) + self._once("penalty", x, lambda: self.penalty(x))

    def penalty(self, x: Array) -> float:
        """Give the weighted penalty."""
        return float(sum(self._penalties("value", x)) + self.block_precision @ x**2)

    def gradient(self, x: Array) -> Array:
        """Give the gradient of `cost`."""
        gradient = self._pulled_back(gradient_of(self.problem, self.control(x)), x)
        gradient[self.parameters] += sum(self._penalties("gradient", x))
        return gradient + 2 * self.block_precision * x

    def is_least_squares(self, x: Array) -> bool:
        """Tell whether the cost at x is its residuals' squares. A subclass may have changed it."""
        if not self.problem.has_residuals:
            return False
        problem: Any = self.problem
        r = self._once("residuals", x, lambda: problem.residuals(self.control(x)))
        return bool(np.isclose(r @ r + problem.constant, self.problem_cost(x), 1e-9, 0))

    def residuals(self, x: Array) -> Array:
        """Give the residuals of a least-squares problem at x."""
        if not self.is_least_squares(x):
            raise EitError(
                f"the cost of {self.settings['problem']} is not a sum of squared residuals: use an "
                "optimizer that needs only a gradient, such as lbfgsb"
            )
        return self._known["residuals"]

    def tangent(self, x: Array, step: Array) -> Array:
        """J step, without forming the Jacobian J of the residuals."""
        parts = self._jacobians(x).items()
        changes = [J @ (self.derivative(name, x) @ step[self.blocks[name]]) for name, J in parts]
        return np.sum(changes, axis=0).real

    def adjoint(self, x: Array, v: Array) -> Array:
        """Give Jᵀ v, without forming the Jacobian J of the residuals."""
        return self._pulled_back({name: J.T @ v for name, J in self._jacobians(x).items()}, x)

    def jacobian(self, x: Array) -> Array:
        """Give the Jacobian J of the residuals by x."""
        mesh = self.problem.model.mesh
        check_fits(mesh, 8 * len(x) * 3 * (len(self.residuals(x)) + len(mesh.electrodes) ** 2 / 2))
        parts = self._jacobians(x).items()
        return np.hstack([product(J, self.derivative(name, x)).real for name, J in parts])

    def penalty_hessian(self, x: Array) -> Matrix:
        """Give the sparse model Hessian of the weighted penalty."""
        own = sparse.diags_array(2 * self.block_precision, format="csr")
        if not self.terms:
            return own
        hessian = sparse.csr_array(sum(self._penalties("curvature", x)))
        hessian.resize(len(x), len(x))
        return hessian + own

    def _jacobians(self, x: Array) -> dict[str, Operator]:
        problem: Any = self.problem
        rows = len(self.residuals(x))
        given = self._once("jacobian", x, lambda: vars(problem.jacobian(self.control(x))))
        for name in self.maps:
            shape = rows, self.derivative(name, x).shape[0]
            if getattr(given.get(name), "shape", None) != shape:
                raise EitError(f"{_name(problem)}.jacobian must have shape {shape} in the {name}")
        return {name: given[name] for name in self.maps}

    def _pulled_back(self, parts: dict[str, Array], x: Array) -> Array:
        """Turn derivatives by the unknowns into those by x, with the chain rule."""
        pulled = []
        for name in self.maps:
            derivative = self.derivative(name, x)
            if parts[name].size != derivative.shape[0]:
                raise EitError(
                    f"the gradient of {_name(self.problem)} must have the shape of the {name}, "
                    f"{np.shape(vars(self.control(x))[name])}, not {parts[name].shape}"
                )
            pulled.append((derivative.T @ parts[name].ravel()).real)
            if not np.isfinite(pulled[-1]).all():
                raise EitError(f"the derivative with respect to the {name} is not finite")
        return np.concatenate(pulled)

    def _penalties(self, part: str, x: Array) -> Iterator[Any]:
        for name, weight, penalty in self.terms:
            value = as_matrix(getattr(penalty, part)(x[self.parameters]))
            entries = sparse.coo_array(value).data if sparse.issparse(value) else value
            # An infinite value is a barrier, from which a line search steps back.
            if not np.all(entries > -np.inf if part == "value" else np.isfinite(entries)):
                raise EitError(f"the {part} of the regularizer {name!r} is not finite")
            yield weight * value

    def _once(self, name: str, x: Array, make: Any) -> Any:
        """Call `make`, and keep its value for as long as x stays the same."""
        if not np.array_equal(x, self._x):
            self._x, self._known = x.copy(), {}
        if name not in self._known:
            self._known[name] = make()
        return self._known[name]


def _name(problem: Problem) -> str:
    terms = terms_of(problem)
    return " + ".join(
        f"{weight:g} " * (weight != 1) + type(term).__name__ for weight, term in terms
    )
