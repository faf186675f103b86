"""IPOPT 3.14 or later, through cyipopt or else CasADi."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from eitopt import EitError
from eitopt.plugin import Array, Objective, Optimizer
from eitopt_plugins.optimizers.casadi import run_ipopt
from eitopt_plugins.optimizers.native import (
    IPOPT_OPTIONS,
    Callbacks,
    guarded,
    ipopt_ending,
    missing,
)

_DENSE_LIMIT = 2000


@dataclass(frozen=True, kw_only=True)
class Ipopt(Optimizer):
    """The interior-point method IPOPT.

    Attributes:
        hessian: "limited-memory"; or "gauss-newton", for least squares in up to 2,000 unknowns.
            That one converges in far fewer iterations, and then fits the data's error too unless a
            regularizer or `stop_at_noise` holds it back. It takes constraints to be flat.
        options: Passed on to IPOPT.
    """

    hessian: Literal["limited-memory", "gauss-newton"] = "limited-memory"
    options: Mapping[str, Any] = field(default_factory=dict)
    handles_constraints = handles_nonlinear_constraints = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.hessian not in ("limited-memory", "gauss-newton"):
            raise EitError(f"hessian is 'limited-memory' or 'gauss-newton', not {self.hessian!r}")
        vars(self)["needs_residuals"] = self.hessian == "gauss-newton"

    @classmethod
    def unavailable(cls) -> str | None:
        return missing("casadi") and missing("cyipopt")

    def back_end(self) -> str:
        return "CasADi" if missing("cyipopt") else "cyipopt"

    def minimize(self, objective: Objective) -> str | None:
        size, exact = len(objective.start), self.hessian == "gauss-newton"
        if exact and size > _DENSE_LIMIT:
            raise EitError(
                f"ipopt's Gauss-Newton Hessian is dense, for up to {_DENSE_LIMIT:,} unknowns, and "
                f"this run has {size:,}. Use the optimizer gauss-newton"
            )
        options = IPOPT_OPTIONS | ({"hessian_approximation": "exact"} if exact else {})
        options |= {
            k: v.item() if isinstance(v, np.generic) else v for k, v in self.options.items()
        }
        with guarded() as guard:
            if missing("cyipopt"):
                ending = run_ipopt(objective, Callbacks(objective, guard), options, exact)
            else:
                calls = (_WithHessian if exact else _Callbacks)(objective, guard)
                ending = _run_cyipopt(objective, calls, options)
        return ipopt_ending(*ending, self.options)


def _run_cyipopt(
    objective: Objective, calls: "_Callbacks", options: Mapping[str, Any]
) -> tuple[int, str]:
    import cyipopt

    start, limits = objective.start, objective.all_constraints
    bounds = objective.lower, objective.upper, limits.lb, limits.ub
    calls.solver = cyipopt.Problem(len(start), len(limits.lb), calls, *bounds)
    for name, value in options.items():
        _add_option(calls.solver, name, value)
    info = calls.solver.solve(start)[1]
    return info["status"], info["status_msg"].decode()


def _add_option(solver: Any, name: str, value: Any) -> None:
    try:
        solver.add_option(name, value)
    except TypeError:
        if not isinstance(value, int):
            raise EitError(f"IPOPT does not take the option {name}={value!r}") from None
        _add_option(solver, name, float(value))


class _Callbacks(Callbacks):
    solver: Any = None

    def intermediate(self, _mode: int, iteration: int, *_: Any) -> bool:
        return not iteration or self.report(self.solver.get_current_iterate()["x"])


class _WithHessian(_Callbacks):
    def hessian(self, x: Array, _multipliers: Array, factor: float) -> Array:
        return factor * self.gauss_newton(x)[np.tril_indices(len(x))]
