"""IPOPT, through cyipopt."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from eitopt import EitError
from eitopt.plugin import Array, Objective, Optimizer
from eitopt_plugins.optimizers.native import IPOPT_OPTIONS, Guard, guarded, require

_DENSE_LIMIT = 2000


@dataclass(frozen=True, kw_only=True)
class Ipopt(Optimizer):
    """The interior-point method IPOPT.

    Attributes:
        hessian: "limited-memory", or "gauss-newton" for up to 2,000 unknowns. That one converges
            in far fewer iterations, and then fits the data's error too unless a regularizer or
            `stop_at_noise` holds it back.
        options: Passed on to IPOPT.
    """

    hessian: Literal["limited-memory", "gauss-newton"] = "limited-memory"
    options: Mapping[str, Any] = field(default_factory=dict)
    handles_constraints = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require("cyipopt")
        if self.hessian not in ("limited-memory", "gauss-newton"):
            raise EitError(f"hessian is 'limited-memory' or 'gauss-newton', not {self.hessian!r}")

    def minimize(self, objective: Objective) -> str | None:
        import cyipopt

        start, linear = objective.start, objective.constraints
        exact = self.hessian == "gauss-newton"
        if exact and len(start) > _DENSE_LIMIT:
            raise EitError(
                f"ipopt's Gauss-Newton Hessian is dense, for up to {_DENSE_LIMIT:,} unknowns, and "
                f"this run has {len(start):,}. Use the optimizer gauss-newton"
            )
        options = IPOPT_OPTIONS | ({"hessian_approximation": "exact"} if exact else {})
        with guarded() as guard:
            callbacks = (_WithHessian if exact else _Callbacks)(objective, guard)
            sides = (linear.lb, linear.ub) if linear else ([], [])
            callbacks.solver = cyipopt.Problem(
                len(start), len(sides[0]), callbacks, objective.lower, objective.upper, *sides
            )
            for name, value in (options | dict(self.options)).items():
                _add_option(callbacks.solver, name, value)
            info = callbacks.solver.solve(start)[1]
        return None if info["status"] in (0, 1, 3) else info["status_msg"].decode()


def _add_option(solver: Any, name: str, value: Any) -> None:
    value = value.item() if isinstance(value, np.generic) else value
    try:
        solver.add_option(name, value)
    except TypeError:
        if not isinstance(value, int):
            raise EitError(f"IPOPT does not take the option {name}={value!r}") from None
        _add_option(solver, name, float(value))


class _Callbacks:
    def __init__(self, objective: Objective, guard: Guard) -> None:
        self.solver: Any = None
        self._objective, self._guard = objective, guard
        linear = objective.constraints
        self._rows = linear.A if linear else np.empty((0, len(objective.lower)))

    def objective(self, x: Array) -> float:
        return self._guard.call(self._objective.cost, x) or 0.0

    def gradient(self, x: Array) -> Array:
        gradient = self._guard.call(self._objective.gradient, x)
        return np.zeros(len(x)) if gradient is None else gradient

    def constraints(self, x: Array) -> Array:
        return self._rows @ x

    def jacobian(self, x: Array) -> Array:
        return self._rows.ravel()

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
