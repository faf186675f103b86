"""What the optimizers in compiled libraries share."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from eitopt import EitError


def require(package: str) -> None:
    """Refuse an optimizer whose library is missing, and say how to get it."""
    if find_spec(package) is None:
        raise EitError(
            f"this optimizer needs {package}, which is not installed. Get it with "
            f"`conda install -c conda-forge {package}`, or work through `./run` in eitopt's "
            "checkout. lbfgsb, gauss-newton and projected-gradient need nothing more"
        )


class Guard:
    """Keeps an exception from a library that would swallow it, print it or crash on it."""

    def __init__(self) -> None:
        self.error: BaseException | None = None

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The function's value; or None, from the first exception on."""
        if self.error is None:
            try:
                return function(*arguments)
            except BaseException as error:
                self.error = error
        return None


@contextmanager
def guarded() -> Iterator[Guard]:
    """A guard that also takes Ctrl-C, and raises what it kept when the library has returned."""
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
