"""A problem, a parameterization and a regularizer as one function of one vector."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from eitopt.arrays import Array, Matrix
from eitopt.errors import EitError
from eitopt.forward.model import check_fits
from eitopt.optimize import registry, unknowns
from eitopt.optimize.parts import Map, Penalty
from eitopt.problems.problem import Control, Misfit, Problem, filled

_FAR = 10  # times the cost at the measured voltages


class Composition:
    """cost(x) = problem.cost(control(x)) + weight · penalty(x), in the problem's own units.

    Attributes:
        maps: For each unknown field of `Control`, the map to it from its block of x.
        blocks: Where each block is in x.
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
        if not isinstance(problem, Problem):
            raise EitError(f"the first argument must be a problem, not {type(problem).__name__}")
        parameterization = registry.resolve("parameterization", parameterization)
        listed = regularizer if isinstance(regularizer, list | tuple) else [regularizer]
        regularizers = [
            registry.resolve("regularizer", each) for each in listed if each is not None
        ]
        if regularizers and "conductivity" not in problem.unknowns:
            raise EitError("this problem knows its conductivity: leave the regularizer out")
        self.problem, mesh = problem, problem.model.mesh
        self.initial = unknowns.starting_control(problem, initial)
        self.settings: dict[str, Any] = {"problem": type(problem).__name__}
        self.maps: dict[str, Map] = {}
        self._penalties: list[tuple[float, Penalty]] = []

        if "conductivity" in problem.unknowns:
            space = unknowns.search_space(mesh, self.initial.conductivity, bounds)
            self.maps["conductivity"] = unknowns.conductivity_map(parameterization, space)
            self.settings["bounds"] = [space.lower, space.upper]
            self.settings["parameterization"] = registry.settings_of(
                "parameterization", parameterization
            )
            for each in regularizers:
                default = each.prior_weight * problem.variance
                weight = float(default if each.weight is None else each.weight)
                self._penalties.append((weight, each.bind(space, self.maps["conductivity"])))
                settings = registry.settings_of("regularizer", each) | {"weight": weight}
                self.settings.setdefault("regularizers", []).append(settings)
        if "voltages" in problem.unknowns:
            self.maps["voltages"] = unknowns.voltage_map(self.initial.voltages)
        if "contact_impedance" in problem.unknowns:
            self.maps["contact_impedance"] = unknowns.contact_map(mesh, self.initial)

        ends = np.cumsum([0, *(len(each.start) for each in self.maps.values())])
        self.blocks = dict(zip(self.maps, (slice(*pair) for pair in pairwise(ends)), strict=True))
        self._latest: tuple[Array, Control, Misfit] | None = None

    def stacked(self, field: str) -> Array:
        """A vector field of `Map`, such as `start` or `lower`, over all of x."""
        return np.concatenate([getattr(each, field) for each in self.maps.values()])

    def settle_voltages(self) -> bool:
        """Start from the best voltages for the starting body, if they are far better; say if so.

        Against wrong voltages the steepest way down is to let no current flow, and a run that
        takes it drives the conductivity to its bound.
        """
        if not {"conductivity", "voltages"} <= self.maps.keys():
            return False
        x, block = self.stacked("start"), self.blocks["voltages"]
        misfit = self.misfit(x)
        slope = misfit.by_voltages @ self._derivative("voltages", x)
        x[block] -= np.linalg.lstsq(slope, misfit.residuals)[0]
        given = self.problem.cost(Control(self.control(x).conductivity))
        if far := misfit.cost > _FAR * given:
            self.maps["voltages"] = replace(self.maps["voltages"], start=x[block])
        return far

    def control(self, x: Array) -> Control:
        """The full control at x."""
        return self._evaluate(x)[1]

    def misfit(self, x: Array) -> Misfit:
        """The problem's residuals at x."""
        return self._evaluate(x)[2]

    def cost(self, x: Array) -> float:
        """The problem's cost plus the weighted penalty."""
        return self.misfit(x).cost + float(self._penalty("value", x))

    def gradient(self, x: Array) -> Array:
        """The gradient of `cost`."""
        gradient = self.adjoint(x, 2 * self.misfit(x).residuals)
        if self._penalties:
            gradient[self.blocks["conductivity"]] += self._penalty("gradient", x)
        return gradient

    def adjoint(self, x: Array, v: Array) -> Array:
        """Jᵀ v, without forming the Jacobian J of the residuals."""
        parts = self.misfit(x).adjoint(v, self.problem.unknowns)
        return np.concatenate(
            [getattr(parts, name).ravel() @ self._derivative(name, x) for name in self.maps]
        )

    def jacobian(self, x: Array) -> Array:
        """J, (residuals, len(x))."""
        misfit, columns = self.misfit(x), []
        check_fits(self.problem.model.mesh, 8 * len(x) * 3 * sum(misfit.by_pairs.shape))
        for name in self.maps:
            derivative = self._derivative(name, x)
            if name == "conductivity":
                columns.append(misfit.conductivity_jacobian(derivative))
            else:
                outer = misfit.by_voltages if name == "voltages" else misfit.contact_jacobian()
                columns.append(outer @ derivative)
        return np.hstack(columns)

    def curvature(self, x: Array) -> Matrix:
        """The weighted penalty's model Hessian, sparse."""
        if not self._penalties:
            return sparse.csr_array((len(x), len(x)))
        curvature = sparse.csr_array(self._penalty("curvature", x))
        curvature.resize(len(x), len(x))
        return curvature

    def _penalty(self, part: str, x: Array) -> Any:
        own = x[self.blocks.get("conductivity", slice(0))]
        return sum(weight * getattr(penalty, part)(own) for weight, penalty in self._penalties)

    def _derivative(self, name: str, x: Array) -> Matrix:
        return self.maps[name].derivative(x[self.blocks[name]])

    def _evaluate(self, x: Array) -> tuple[Array, Control, Misfit]:
        if self._latest is None or not np.array_equal(x, self._latest[0]):
            parts = {name: self.maps[name].conductivity(x[at]) for name, at in self.blocks.items()}
            control = filled(Control(**parts), self.initial)
            self._latest = x.copy(), control, self.problem.misfit(control)
        return self._latest
