"""A result as a picture: its image beside its convergence."""

from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.ticker import MaxNLocator

from eitopt.optimize.result import Result
from eitopt.plots.image import plot

_LABELS = {
    "conductivity": "conductivity (S/m)",
    "segmentation": "material",
    "detectable_radius": "smallest detectable radius (m)",
}


def plot_result(result: Result, ax: Any, field: str, **options: Any) -> Any:
    """Draw one field of `result` into `ax`; with no `ax`, make a figure with the convergence."""
    values = result.on_cells(field)
    if ax is None:
        panels = 2 if result.mesh.dimension == 2 else 4
        *ax, history = plt.subplots(1, panels, figsize=(4.7 * panels, 4.2), layout="constrained")[1]
        _draw_convergence(history, result)
    defaults: dict[str, Any] = {"label": _LABELS[field], "outlines": result.inclusions}
    return plot(result.mesh, values, ax, **defaults | options)


def _draw_convergence(ax: Any, result: Result) -> None:
    cost, objective = np.array([line[:2] for line in result.history]).T
    ax.plot(cost, ".-", label="cost")
    if not np.array_equal(cost, objective):
        ax.plot(objective, ".-", label="with penalty")
        ax.legend()
    ax.set(xlabel="iteration", ylabel="cost", yscale="log" if cost.max() > 0 else "linear")
    ax.set_title(str(result.status), size=10)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
