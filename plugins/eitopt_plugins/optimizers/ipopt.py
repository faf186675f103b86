"""IPOPT, through cyipopt."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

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
        return missing("cyipopt")

    def minimize(self, objective: Objective) -> str | None:
        import cyipopt

        start, limits = objective.start, objective.all_constraints
        exact = self.hessian == "gauss-newton"
        if exact and len(start) > _DENSE_LIMIT:
            raise EitError(
                f"ipopt's Gauss-Newton Hessian is dense, for up to {_DENSE_LIMIT:,} unknowns, and "
                f"this run has {len(start):,}. Use the optimizer gauss-newton"
            )
        options = IPOPT_OPTIONS | ({"hessian_approximation": "exact"} if exact else {})
        with guarded() as guard:
            callbacks = (_WithHessian if exact else _Callbacks)(objective, guard)
            callbacks.solver = cyipopt.Problem(
                len(start),
                len(limits.lb),
                callbacks,
                objective.lower,
                objective.upper,
                limits.lb,
                limits.ub,
            )
            for name, value in (options | dict(self.options)).items():
                _add_option(callbacks.solver, name, value)
            info = callbacks.solver.solve(start)[1]
        return ipopt_ending(info["status"], info["status_msg"].decode(), self.options)


def _add_option(solver: Any, name: str, value: Any) -> None:
    value = value.item() if isinstance(value, np.generic) else value
    try:
        solver.add_option(name, value)
    except TypeError:
        if not isinstance(value, int):
            raise EitError(f"IPOPT does not take the option {name}={value!r}") from None
        _add_option(solver, name, float(value))


class _Callbacks(Callbacks):
    solver: Any = None

    def intermediate(self, _mode: int, iteration: int, *_: Any) -> bool:
        if iteration:
            self._guard.call(self._objective.report, self.solver.get_current_iterate()["x"])
        return self._guard.error is None


class _WithHessian(_Callbacks):
    def hessian(self, x: Array, _multipliers: Array, factor: float) -> Array:
        def gauss_newton() -> Array:
            J = self._objective.jacobian(x)
            return 2 * J.T @ J + self._objective.curvature(x).toarray()

        hessian = self._guard.call(gauss_newton)
        return factor * (np.eye(len(x)) if hessian is None else hessian)[np.tril_indices(len(x))]
