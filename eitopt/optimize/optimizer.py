"""What an optimizer must be."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from eitopt.arrays import positive, whole
from eitopt.errors import EitError
from eitopt.optimize.objective import Objective


@dataclass(frozen=True, kw_only=True)
class Optimizer(ABC):
    """A minimizer, which knows nothing of EIT. The objective applies its three options.

    It declares what it can handle, and a run that does not suit is refused before it starts.

    Attributes:
        max_iterations: Stop after this many.
        tolerance: Stop when an iteration changes the cost by less than this fraction, and each
            unknown by less than its root. The `constant` of least squares does not count.
        restart: Start afresh from the best point after this many iterations, again and again.
        handles_constraints: Whether it takes `objective.constraints`, a map's linear ones.
        handles_nonlinear_constraints: Whether it takes `objective.all_constraints`.
        needs_residuals: Whether it takes least squares alone.
        max_unknowns: The size past which a run is refused.
    """

    max_iterations: int = 250
    tolerance: float = 1e-6
    restart: int | None = None
    handles_constraints: ClassVar[bool] = False
    handles_nonlinear_constraints: ClassVar[bool] = False
    needs_residuals: ClassVar[bool] = False
    max_unknowns: ClassVar[int | None] = None

    def __post_init__(self) -> None:
        whole(self.max_iterations, "max_iterations", least=0)
        positive(self.tolerance, "tolerance", or_zero=True)
        if self.restart is not None:
            whole(self.restart, "restart")
        if lack := self.unavailable():
            raise EitError(
                f"this optimizer {lack}. lbfgsb, gauss-newton and projected-gradient need nothing "
                "more"
            )

    @classmethod
    def unavailable(cls) -> str | None:
        """Say what the optimizer lacks on this machine, as in "needs cyipopt", or give None."""
        return None

    def back_end(self) -> str:
        """Name the library that runs it, for a result's settings. By default its package."""
        return type(self).__module__.partition(".")[0]

    @abstractmethod
    def minimize(self, objective: Objective) -> str | None:
        """Descend from `objective.start`, and call `objective.report(x)` after each iteration.

        `report` ends the run by an exception, which must pass through. An optimizer that ends by
        itself returns None if it converged, and otherwise the reason.
        """
