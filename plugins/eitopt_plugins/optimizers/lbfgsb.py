"""SciPy's L-BFGS-B."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from scipy import optimize

from eitopt.plugin import Objective, Optimizer


@dataclass(frozen=True, kw_only=True)
class Lbfgsb(Optimizer):
    """Limited-memory BFGS with bounds, from SciPy.

    Attributes:
        options: Passed on to `scipy.optimize.minimize`.
    """

    options: Mapping[str, Any] = field(default_factory=dict)

    def back_end(self) -> str:
        return "SciPy"

    def minimize(self, objective: Objective) -> str | None:
        ours = {"maxiter": 10**9, "maxfun": 10**9, "ftol": 0, "gtol": 1e-13, "maxcor": 20}
        found = optimize.minimize(
            lambda x: (objective.cost(x), objective.gradient(x)),
            objective.start,
            method="L-BFGS-B",
            jac=True,
            bounds=optimize.Bounds(objective.lower, objective.upper),
            callback=objective.report,
            options=ours | dict(self.options),
        )
        if found.message.startswith("ABNORMAL"):  # of which SciPy says no more
            return "the line search found no lower cost"
        return None if found.success else found.message
