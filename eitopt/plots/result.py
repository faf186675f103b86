"""A result as a picture: its image beside its convergence."""

from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.ticker import MaxNLocator

from eitopt.plots.drawable import Drawable
from eitopt.plots.image import plot

_LABELS = {
    "conductivity": "conductivity (S/m)",
    "segmentation": "material",
    "detectable_radius": "smallest detectable radius (m)",
}


def plot_result(result: Drawable, ax: Any, field: str, **options: Any) -> Any:
    """Draw one field of `result` into `ax`; with no `ax`, make a figure with the convergence."""
    values = result.on_cells(field)
    if ax is None:
        flat = result.mesh.dimension == 2
        with_limit = flat and field == "conductivity" and "detectable_radius" in result.fields
        panels = 2 + with_limit if flat else 4
        *ax, history = plt.subplots(1, panels, figsize=(5.2 * panels, 4.2), layout="constrained")[1]
        _draw_convergence(history, result)
        if with_limit:
            plot_result(result, ax.pop(), "detectable_radius", cmap="cividis")
    defaults: dict[str, Any] = {"label": _LABELS[field], "outlines": result.inclusions}
    return plot(result.mesh, values, ax, **defaults | options)


def _draw_convergence(ax: Any, result: Drawable) -> None:
    cost, objective = np.array([line[:2] for line in result.history]).T
    ax.plot(cost, ".-", label="cost")
    if not np.array_equal(cost, objective):
        ax.plot(objective, ".-", label="with penalty")
        ax.legend()
    ax.set(xlabel="iteration", ylabel="cost", yscale="log" if cost.max() > 0 else "linear")
    title = str(result.status)
    if "recipe" in result.settings and result.status != "interrupted":
        title = f"{result.settings['recipe']}: the cost jumps at each new trial or weighting"
    ax.set_title(title, size=10)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
