"""SLSQP, PSQP, IPOPT and SNOPT, through pyoptsparse."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from eitopt import EitError
from eitopt.plugin import Array, Objective, Optimizer
from eitopt_plugins.optimizers.native import IPOPT_OPTIONS, guarded, require


@dataclass(frozen=True, kw_only=True)
class _Pyoptsparse(Optimizer):
    options: Mapping[str, Any] = field(default_factory=dict)
    handles_constraints = True
    _name: ClassVar[str]
    _defaults: ClassVar[dict[str, Any]]
    _successes: ClassVar[tuple[int, ...]]

    def __post_init__(self) -> None:
        super().__post_init__()
        require("pyoptsparse")

    def minimize(self, objective: Objective) -> str | None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of the optional packages that it misses
            import pyoptsparse
        try:
            solver = pyoptsparse.OPT(self._name, options=self._defaults | dict(self.options))
        except Exception as error:
            detail = " ".join(str(error).replace("|", " ").strip("\n+- ").split())
            raise EitError(
                f"pyoptsparse cannot start {self._name} ({detail}). Use slsqp or ipopt"
            ) from None

        start, linear = objective.start, objective.constraints
        visited = start

        def descend(x: Array) -> Array:
            # There is no iteration callback, but each iteration asks for one gradient.
            nonlocal visited
            if not np.array_equal(x, visited):
                visited = x.copy()
                objective.report(x)
            return objective.gradient(x)

        # Once the guard holds an exception, a flat function makes the library return at once.
        def cost(point: dict[str, Array]) -> tuple[dict[str, Any], bool]:
            values = {"cost": guard.call(objective.cost, point["x"]) or 0.0}
            return values | ({"linear": linear.A @ point["x"]} if linear else {}), False

        def gradient(point: dict[str, Array], _: Any) -> tuple[dict[str, Any], bool]:
            slope = guard.call(descend, point["x"])
            values = {"cost": {"x": np.zeros(len(start)) if slope is None else slope}}
            return values | ({"linear": {"x": linear.A}} if linear else {}), False

        task = pyoptsparse.Optimization("eitopt", cost)
        bounds = {"lower": _finite(objective.lower), "upper": _finite(objective.upper)}
        task.addVarGroup("x", len(start), value=start, **bounds)
        task.addObj("cost")
        if linear:
            task.addConGroup(
                "linear", len(linear.A), lower=_finite(linear.lb), upper=_finite(linear.ub)
            )
        with guarded() as guard:
            inform = solver(task, sens=gradient).optInform
        return None if inform["value"] in self._successes else str(inform["text"])


def _finite(bounds: Array) -> list[float | None]:
    """SLSQP returns NaN for an infinite bound."""
    return [float(bound) if np.isfinite(bound) else None for bound in bounds]


@dataclass(frozen=True, kw_only=True)
class Slsqp(_Pyoptsparse):
    """Sequential least-squares programming. It is dense: an iteration costs the cube of the size.

    Attributes:
        options: Passed on to pyoptsparse.
    """

    max_unknowns = 1200
    _name = "SLSQP"
    _defaults: ClassVar[dict[str, Any]] = {"IPRINT": -1, "MAXIT": 10**9, "ACC": 1e-16}
    _successes = (0,)


@dataclass(frozen=True, kw_only=True)
class Psqp(_Pyoptsparse):
    """Preconditioned sequential quadratic programming. It is dense.

    Attributes:
        options: Passed on to pyoptsparse.
    """

    max_unknowns = 2500
    _name = "PSQP"
    _defaults: ClassVar[dict[str, Any]] = {"IPRINT": 0, "MIT": 10**9, "MFV": 10**9, "TOLG": 1e-12}
    _successes = (1, 2, 3, 4)


@dataclass(frozen=True, kw_only=True)
class PyoptsparseIpopt(_Pyoptsparse):
    """IPOPT as pyoptsparse builds it.

    Attributes:
        options: Passed on to IPOPT.
    """

    _name = "IPOPT"
    _defaults: ClassVar[dict[str, Any]] = IPOPT_OPTIONS | {"output_file": ""}
    _successes = (0, 1, 3)


@dataclass(frozen=True, kw_only=True)
class Snopt(_Pyoptsparse):
    """SNOPT, the paper's optimizer. It needs a licence and a pyoptsparse built with it.

    Attributes:
        options: Passed on to SNOPT.
    """

    _name = "SNOPT"
    _defaults: ClassVar[dict[str, Any]] = {
        "iPrint": 0,
        "iSumm": 0,
        "Major optimality tolerance": 1e-12,
        "Verify level": -1,
    }
    _successes = (1, 2)
