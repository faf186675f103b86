"""SLSQP, through pyoptsparse or else from SciPy."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from eitopt import EitError
from eitopt.plugin import Array, Objective
from eitopt_plugins.optimizers.pyoptsparse import Iterates, Pyoptsparse

_IN_SCIPY = {"MAXIT": "maxiter", "ACC": "ftol", "IPRINT": "iprint"}


@dataclass(frozen=True, kw_only=True)
class Slsqp(Pyoptsparse):
    """Sequential least-squares programming. It is dense: an iteration costs the cube of the size.

    Attributes:
        options: Passed on to pyoptsparse. Without that, SciPy's SLSQP takes `MAXIT` and `ACC`.
    """

    max_unknowns = 1200
    _name = "SLSQP"
    _successes = (0,)

    @classmethod
    def unavailable(cls) -> str | None:
        return None

    def back_end(self) -> str:
        return "SciPy" if super().unavailable() else super().back_end()

    def minimize(self, objective: Objective) -> str | None:
        if self.back_end() != "SciPy":
            return super().minimize(objective)
        options = self._defaults() | self._options()
        if unknown := options.keys() - _IN_SCIPY.keys():
            raise EitError(f"SLSQP does not take these options: {', '.join(sorted(unknown))}")
        iterates = Iterates(objective.start, objective.report, trials=False)

        def gradient(x: Array) -> Array:
            iterates.differentiated(x)
            return objective.gradient(x)

        with warnings.catch_warnings():  # the objective projects such points itself
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            found = optimize.minimize(
                objective.cost,
                objective.start,
                method="SLSQP",
                jac=gradient,
                bounds=optimize.Bounds(objective.lower, objective.upper),
                constraints=_split(objective.all_constraints),
                options={_IN_SCIPY[name]: value for name, value in options.items()},
            )
        return None if found.success else found.message

    def _defaults(self) -> dict[str, Any]:
        # It can iterate on round-off in the constraints without a move, and so without a report.
        return {"IPRINT": -1, "MAXIT": min(2 * self.max_iterations + 10, 10**7), "ACC": 1e-13}


def _split(limits: optimize.NonlinearConstraint) -> list[optimize.NonlinearConstraint]:
    """Separate the equalities from the inequalities, as SciPy wants them."""

    def part(rows: Array) -> optimize.NonlinearConstraint:
        return optimize.NonlinearConstraint(
            lambda x: limits.fun(x)[rows],
            limits.lb[rows],
            limits.ub[rows],
            lambda x: limits.jac(x)[rows],
        )

    equal, bounded = limits.lb == limits.ub, np.isfinite(limits.lb) | np.isfinite(limits.ub)
    return [part(rows) for rows in (equal, bounded & ~equal) if rows.any()]
