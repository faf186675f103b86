"""What the optimizers in compiled libraries share."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import numpy as np

from eitopt import EitError
from eitopt.plugin import Array, Objective


def missing(package: str) -> str | None:
    """Say how to get an optimizer's library, if it is not installed."""
    if find_spec(package) is not None:
        return None
    return (
        f"needs {package}, which is not installed. Get it with "
        f"`conda install -c conda-forge {package}`, or work through `./run` in eitopt's checkout"
    )


class Guard:
    """Keeps an exception from a library that would swallow it, print it or crash on it."""

    def __init__(self) -> None:
        self.error: BaseException | None = None

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function, and give its value, or None from the first exception on."""
        if self.error is None:
            try:
                return function(*arguments)
            except BaseException as error:
                self.error = error
        return None


@contextmanager
def guarded() -> Iterator[Guard]:
    """Catch errors and Ctrl-C inside a library's call, and raise them when it has returned."""
    guard = Guard()

    def interrupt(*_: Any) -> None:
        guard.error = guard.error or KeyboardInterrupt()

    take = threading.current_thread() is threading.main_thread()
    take = take and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if take:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield guard
    finally:
        if take:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if guard.error is not None:
        raise guard.error


class Callbacks:
    """An objective behind a guard. After an exception it is flat and feasible, which ends a run."""

    def __init__(self, objective: Objective, guard: Guard) -> None:
        self._objective, self._guard, self._limits = objective, guard, objective.all_constraints

    def objective(self, x: Array) -> float:
        return self._or(0.0, self._objective.cost, x)

    def gradient(self, x: Array) -> Array:
        return self._or(np.zeros(len(x)), self._objective.gradient, x)

    def constraints(self, x: Array) -> Array:
        return self._or(np.clip(0, self._limits.lb, self._limits.ub), self._limits.fun, x)

    def jacobian(self, x: Array) -> Array:
        return self._or(np.eye(len(self._limits.lb), len(x)), self._limits.jac, x)

    def gauss_newton(self, x: Array) -> Array:
        """Give the Gauss-Newton Hessian as a dense matrix."""

        def hessian(x: Array) -> Array:
            J = self._objective.jacobian(x)
            return 2 * J.T @ J + self._objective.curvature(x).toarray()

        return self._or(np.eye(len(x)), hessian, x)

    def report(self, x: Array) -> bool:
        """End an iteration, and say whether to go on."""
        self._guard.call(self._objective.report, x)
        return self._guard.error is None

    def _or(self, default: Any, function: Callable[[Array], Any], x: Array) -> Any:
        value = self._guard.call(function, x)
        return default if value is None else value


def ipopt_ending(status: int, text: str, options: Mapping[str, Any]) -> str | None:
    """None if IPOPT converged, or else why it stopped. Where it never ran, that is an error."""
    if status == _INVALID_OPTION or (status <= _FAILED and "linear_solver" in options):
        raise EitError(
            f"IPOPT cannot run with the options {dict(options)}: a value is invalid, or names a "
            "library that it lacks, such as another linear_solver than mumps"
        )
    if status == _TOO_FEW_UNKNOWNS:
        raise EitError("IPOPT takes no more equality constraints than there are unknowns")
    return None if status in (0, 1, 3) else "IPOPT reached max_wall_time" if status == -5 else text


_TOO_FEW_UNKNOWNS, _INVALID_OPTION, _FAILED = -10, -12, -100

IPOPT_OPTIONS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or an ipopt.opt in the working folder would override these
    "max_iter": 10**9,
    "tol": 1e-12,
    "bound_relax_factor": 0.0,
    "bound_push": 1e-8,
    "bound_frac": 1e-8,
    "mu_init": 1e-9,
    "bound_mult_init_method": "mu-based",
    "nlp_scaling_method": "none",
    "hessian_approximation": "limited-memory",
    "limited_memory_initialization": "scalar2",
}
