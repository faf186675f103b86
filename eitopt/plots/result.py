"""A result as a picture: its image beside its convergence."""

from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.ticker import MaxNLocator

from eitopt.forward.conductivity import mean_eigenvalue
from eitopt.plots.drawable import Drawable
from eitopt.plots.image import plot, standout

_LABELS = {
    "conductivity": "conductivity (S/m)",
    "segmentation": "material",
    "detectable_radius": "smallest detectable radius (m)",
    "std": "standard deviation of ln σ",
    "low": "lower end of the 95 % interval (S/m)",
    "high": "upper end of the 95 % interval (S/m)",
}


def plot_result(result: Drawable, ax: Any, field: str, **options: Any) -> Any:
    """Draw one field of `result` into `ax`; with no `ax`, make a figure with the convergence."""
    values = result.on_cells(field)
    if ax is None:
        flat, beside = result.mesh.dimension == 2, []
        if field == "conductivity":
            beside = [
                name for name in ["detectable_radius"] * flat + ["std"] if name in result.fields
            ]
        rows, panels = (1, 2 + len(beside)) if flat else (1 + len(beside), 4)
        size = 5.2 * panels, 4.2 * rows
        axes = plt.subplots(rows, panels, figsize=size, layout="constrained", squeeze=False)[1]
        _draw_convergence(axes[0, -1], result)
        for unused in axes[1:, -1]:
            unused.set_axis_off()
        ax, *others = axes[0, :-1] if flat else axes[:, :-1]
        if not flat and options.get("at") is None:  # all rows show the same slices
            options["at"] = standout(result.mesh, mean_eigenvalue(values))
        for name, other in zip(beside, others, strict=True):
            plot_result(result, other, name, cmap="cividis", at=options.get("at"))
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
