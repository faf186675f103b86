"""A result as a picture: its image beside its convergence."""

from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.ticker import MaxNLocator

from eitopt.forward.conductivity import mean_eigenvalue
from eitopt.plots.drawable import Drawable
from eitopt.plots.image import plot, standout

LABELS = {
    "conductivity": "conductivity (S/m)",
    "segmentation": "material",
    "detectable_radius": "smallest detectable radius (m)",
    "std": "standard deviation of ln σ",
    "low": "lower end of the 95 % interval (S/m)",
    "high": "upper end of the 95 % interval (S/m)",
    "admittivity": "magnitude of the admittivity (S/m)",
    "susceptivity": "susceptivity ωε (S/m)",
    "phase": "phase (degrees)",
    "phase_std": "standard deviation of the phase (degrees)",
    "permittivity": "relative permittivity",
    "dispersion": "dispersion: ln of the rise with frequency",
    "probability": "probability of the sought tissue",
}
STYLES: dict[str, dict[str, Any]] = {
    "detectable_radius": {"cmap": "cividis"},
    "std": {"cmap": "cividis"},
    "phase": {"cmap": "plasma"},
    "dispersion": {"cmap": "plasma"},
    "probability": {"cmap": "magma", "limits": (0, 1)},
}


def plot_result(result: Drawable, ax: Any, field: str, **options: Any) -> Any:
    """Draw one field of `result` into `ax`; with no `ax`, make a figure with what goes with it."""
    values = shown(result, field)
    if ax is None:
        flat = result.mesh.dimension == 2
        beside = _beside(result) if field == "conductivity" else []
        rows, panels = (1, 2 + len(beside)) if flat else (1 + len(beside), 4)
        size = 5.2 * panels, 4.2 * rows
        axes = plt.subplots(rows, panels, figsize=size, layout="constrained", squeeze=False)[1]
        (_draw_convergence if result.spectrum is None else _draw_spectrum)(axes[0, -1], result)
        for unused in axes[1:, -1]:
            unused.set_axis_off()
        ax, *others = axes[0, :-1] if flat else axes[:, :-1]
        if not flat and options.get("at") is None:  # all rows show the same slices
            options["at"] = result.settings.get("center") or standout(
                result.mesh, mean_eigenvalue(values)
            )
        for name, other in zip(beside, others, strict=True):
            plot_result(result, other, name, at=options.get("at"))
    defaults: dict[str, Any] = {"label": LABELS.get(field, field), "outlines": result.inclusions}
    if field == "probability" and result.log_odds is not None:
        defaults["title"] = f"{result.settings['tissue']}: ln Bayes factor {result.log_odds:.1f}"
    return plot(result.mesh, values, ax, **defaults | STYLES.get(field, {}) | options)


def shown(result: Drawable, field: str) -> Any:
    """Convert a field to the unit of its label."""
    values = result.on_cells(field)
    return (
        np.degrees(values)
        if field in ("phase", "phase_std")
        else np.abs(values)
        if field == "admittivity"
        else values
    )


def _beside(result: Drawable) -> list[str]:
    """Choose the fields that are drawn beside the conductivity."""
    names = ["detectable_radius"] * (result.mesh.dimension == 2)
    names += ["dispersion" if "dispersion" in result.fields else "phase", "std", "probability"]
    return [name for name in names if name in result.fields]


def _draw_spectrum(ax: Any, result: Drawable) -> None:
    """Draw the magnitude's rise with frequency, in most of the body and in a likely lesion."""
    assert result.spectrum is not None
    mesh, rise = result.mesh, np.abs(result.spectrum / result.spectrum[0])
    place = result.settings.get("center") or standout(mesh, rise[-1])
    cell = np.linalg.norm(mesh.centers - place, axis=1).argmin()
    if band := result.settings.get("tissue_rise"):
        name = result.settings["tissue"].replace("$", r"\$")
        ax.fill_between(
            result.frequencies,
            *band,
            color="C3",
            alpha=0.2,
            lw=0,
            label=f"80 % of the library's {name}",
        )
    ax.plot(
        result.frequencies,
        [mesh.quantile(each, 0.5) for each in rise],
        "o-",
        label="the body's median",
    )
    where = ", ".join(f"{1e3 * x:.0f}" for x in place)
    if lesion := result.settings.get("lesion_spectrum"):
        own = np.divide(lesion["magnitude"], lesion["magnitude"][0])
        errors, label = 2 * own * lesion["log_rise_error"], "the lesion, with two standard errors"
        ax.errorbar(result.frequencies, own, errors, fmt="o-", color="C3", capsize=3, label=label)
    else:
        label = f"the image at ({where}) mm"
        ax.plot(result.frequencies, rise[:, cell], "o-", color="C3", label=label)
    ax.set(xscale="log", xlabel="frequency (Hz)", ylabel="admittivity over that at the lowest")
    ax.legend()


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
