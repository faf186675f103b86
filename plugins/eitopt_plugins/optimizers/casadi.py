"""IPOPT as CasADi's wheel carries it, for machines without cyipopt."""

from collections.abc import Callable, Mapping, Sequence
from itertools import count
from typing import Any

import numpy as np

from eitopt import EitError
from eitopt.plugin import Array, Objective
from eitopt_plugins.optimizers.native import Callbacks

_CODES = {  # of the endings that `ipopt_ending` tells apart
    "Solve_Succeeded": 0,
    "Solved_To_Acceptable_Level": 1,
    "Search_Direction_Becomes_Too_Small": 3,
    "Maximum_WallTime_Exceeded": -5,
    "Not_Enough_Degrees_Of_Freedom": -10,
    "Invalid_Option": -12,
    "Unrecoverable_Exception": -100,
}


def run_ipopt(
    objective: Objective, calls: Callbacks, options: Mapping[str, Any], exact: bool
) -> tuple[int, str]:
    """IPOPT's return code, and its words for that."""
    import casadi

    start, limits = objective.start, objective.all_constraints
    n, q, iterations = len(start), len(limits.lb), count()
    kept = []  # CasADi does not hold on to its callbacks

    def function(call: Callable[..., Any], sizes: Sequence[int], *shape: int) -> Any:
        kept.append(_function(call, sizes, shape))
        return kept[-1]

    def report(x: Array, *_: Array) -> float:
        return float(not calls.report(x)) if next(iterations) else 0.0

    x, p, factor, multipliers = (casadi.MX.sym("x", size) for size in (n, 0, 1, q))
    f, gradient = function(calls.objective, [n], 1, 1)(x), function(calls.gradient, [n], n, 1)(x)
    task, sizes = {"x": x, "f": f}, {"x": n, "f": 1, "g": q, "lam_x": n, "lam_g": q}
    settings = {
        "ipopt": dict(options),
        "grad_f": casadi.Function("grad_f", [x, p], [f, gradient]),
        "iteration_callback": function(
            report, [sizes.get(e, 0) for e in casadi.nlpsol_out()], 1, 1
        ),
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "print_time": False,
        "show_eval_warnings": False,
    }
    if q:
        task["g"] = function(calls.constraints, [n], q, 1)(x)
        jacobian = function(calls.jacobian, [n], q, n)(x)
        settings["jac_g"] = casadi.Function("jac_g", [x, p], [task["g"], jacobian])
    if exact:
        hessian = factor * casadi.triu(function(calls.gauss_newton, [n], n, n)(x))
        settings["hess_lag"] = casadi.Function("hess_lag", [x, p, factor, multipliers], [hessian])
    try:
        solver = casadi.nlpsol("eitopt", "ipopt", task, settings)
    except RuntimeError as error:
        cause = str(error).strip().splitlines()[-1].rpartition(": ")[2]
        given = {name: value for name, value in options.items() if name in str(error)} or options
        raise EitError(f"IPOPT does not take the options {dict(given)}: {cause}") from None
    solver(x0=start, lbx=objective.lower, ubx=objective.upper, lbg=limits.lb, ubg=limits.ub)
    status = solver.stats()["return_status"]
    return _CODES.get(status, -1), f"IPOPT: {status.replace('_', ' ').lower()}"


def _function(call: Callable[..., Any], sizes: Sequence[int], shape: Sequence[int]) -> Any:
    """Wrap a function of vectors of these `sizes`, so that CasADi can call it."""
    import casadi

    class Function(casadi.Callback):
        def get_n_in(self) -> int:
            return len(sizes)

        def get_sparsity_in(self, index: int) -> Any:
            return casadi.Sparsity.dense(sizes[index], int(sizes[index] > 0))

        def get_sparsity_out(self, _: int) -> Any:
            return casadi.Sparsity.dense(*shape)

        def eval(self, arguments: Sequence[Any]) -> list[Array]:
            return [np.reshape(call(*(each.full().ravel() for each in arguments)), shape)]

    function = Function()
    function.construct("callback", {})
    return function
