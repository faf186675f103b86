"""The optimizers of pyoptsparse: what they share, and PSQP, IPOPT and SNOPT."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar

import numpy as np

from eitopt import EitError
from eitopt.plugin import Array, Objective, Optimizer
from eitopt_plugins.optimizers.native import (
    IPOPT_OPTIONS,
    Callbacks,
    guarded,
    ipopt_ending,
    missing,
)


@dataclass(frozen=True, kw_only=True)
class Pyoptsparse(Optimizer):
    """One of pyoptsparse's optimizers, which a subclass names."""

    options: Mapping[str, Any] = field(default_factory=dict)
    handles_constraints = handles_nonlinear_constraints = True
    _name: ClassVar[str]
    _successes: ClassVar[tuple[int, ...]] = ()
    _differentiates_trials: ClassVar[bool] = False

    @classmethod
    def unavailable(cls) -> str | None:
        return missing("pyoptsparse") or _unbuilt(cls._name)

    def back_end(self) -> str:
        return "pyoptsparse"

    def minimize(self, objective: Objective) -> str | None:
        try:
            solver = _library().OPT(self._name, options=self._defaults() | self._options())
        except Exception as error:
            detail = " ".join(str(error).replace("|", " ").strip("\n+- ").split())
            raise EitError(f"{self._name} does not take these options: {detail}") from None
        solver.informs = _Informs(solver.informs)
        start, limits = objective.start, objective.all_constraints
        iterates = Iterates(start, objective.report, self._differentiates_trials)

        def cost(point: dict[str, Array]) -> tuple[dict[str, Any], bool]:
            x = point["x"]
            return {"cost": calls.objective(x), "limits": calls.constraints(x)}, False

        def gradient(point: dict[str, Array], _: Any) -> tuple[dict[str, Any], bool]:
            guard.call(iterates.differentiated, x := point["x"])
            return {"cost": {"x": calls.gradient(x)}, "limits": {"x": calls.jacobian(x)}}, False

        task = _library().Optimization("eitopt", cost)
        bounds = {"lower": _finite(objective.lower), "upper": _finite(objective.upper)}
        task.addVarGroup("x", len(start), value=start, **bounds)
        task.addObj("cost")
        if count := len(limits.lb):
            task.addConGroup("limits", count, lower=_finite(limits.lb), upper=_finite(limits.ub))
        with guarded() as guard:
            calls = Callbacks(objective, guard)
            inform = self._solve(solver, task, gradient).optInform
        iterates.finish()
        return self._ending(inform["value"], str(inform["text"]))

    def _defaults(self) -> dict[str, Any]:
        return {}

    def _options(self) -> dict[str, Any]:
        return {k: v.item() if isinstance(v, np.generic) else v for k, v in self.options.items()}

    def _solve(self, solver: Any, task: Any, gradient: Any) -> Any:
        return solver(task, sens=gradient)

    def _ending(self, status: int, text: str) -> str | None:
        return None if status in self._successes else text


def _library() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the optional packages that it misses
        import pyoptsparse
    return pyoptsparse


@cache
def _unbuilt(name: str) -> str | None:
    try:
        _library().OPT(name)
    except Exception:
        return f"needs a pyoptsparse that is built with {name}, and this one is not"
    return None


class _Informs(dict[int, str]):
    """pyoptsparse's texts, which lack the newer of IPOPT's return codes."""

    def __missing__(self, code: int) -> str:
        return f"the solver returned the code {code}"


class Iterates:
    """Tells the ends of iterations from the points at which a solver asks for a gradient.

    pyoptsparse has no iteration callback. Most solvers ask for one gradient an iteration. PSQP and
    SNOPT ask at `trials` too: those lie on one line, and the last before a turn was accepted.
    """

    def __init__(self, start: Array, report: Callable[[Array], None], trials: bool) -> None:
        self._accepted, self._trial, self._report, self._trials = start, start, report, trials

    def differentiated(self, x: Array) -> None:
        if not self._on_line(x):
            self.finish()
        self._trial = x.copy()
        if not self._trials:
            self.finish()

    def finish(self) -> None:
        if not np.array_equal(self._trial, self._accepted):
            self._accepted = self._trial
            self._report(self._accepted)

    def _on_line(self, x: Array) -> bool:
        old, new = self._trial - self._accepted, x - self._accepted
        return bool(old @ new >= (1 - 1e-13) * np.linalg.norm(old) * np.linalg.norm(new))


def _finite(bounds: Array) -> list[float | None]:
    """Replace an infinite bound by None, since SLSQP would return NaN."""
    return [float(bound) if np.isfinite(bound) else None for bound in bounds]


@dataclass(frozen=True, kw_only=True)
class Psqp(Pyoptsparse):
    """Preconditioned sequential quadratic programming. It is dense.

    Attributes:
        options: Passed on to pyoptsparse.
    """

    max_unknowns = 2500
    _name = "PSQP"
    _successes = (1, 2, 3, 4)
    _differentiates_trials = True

    def _defaults(self) -> dict[str, Any]:
        most = min(2 * self.max_iterations + 10, 10**7)
        return {"IPRINT": 0, "MIT": most, "MFV": 50 * most, "TOLG": 1e-12, "TOLC": 1e-9}


@dataclass(frozen=True, kw_only=True)
class PyoptsparseIpopt(Pyoptsparse):
    """IPOPT as pyoptsparse builds it.

    Attributes:
        options: Passed on to IPOPT.
    """

    _name = "IPOPT"

    def _defaults(self) -> dict[str, Any]:
        return IPOPT_OPTIONS | {"output_file": ""}

    def _solve(self, solver: Any, task: Any, gradient: Any) -> Any:
        try:
            return solver(task, sens=gradient)
        except ValueError as error:
            raise EitError(
                f"IPOPT does not take the options {dict(self.options)}: {error}"
            ) from None

    def _ending(self, status: int, text: str) -> str | None:
        return ipopt_ending(status, text, self.options)


@dataclass(frozen=True, kw_only=True)
class Snopt(Pyoptsparse):
    """SNOPT, the paper's optimizer. It needs a licence and a pyoptsparse built with it.

    Attributes:
        options: Passed on to SNOPT.
    """

    _name = "SNOPT"
    _successes = (1, 2)
    _differentiates_trials = True

    def _defaults(self) -> dict[str, Any]:
        return {"iPrint": 0, "iSumm": 0, "Major optimality tolerance": 1e-12, "Verify level": -1}
