"""A series of difference images as a summary page: signed, on one diverging scale."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import pyplot as plt

from eitopt.arrays import Array
from eitopt.geometry.mesh import Mesh
from eitopt.pieces import some_rows
from eitopt.plots.image import plot, standout

COLOURS = "RdBu_r"  # red where the conductivity rises, and blue where it falls, as with air
LABEL = "change of ln σ"


def upright_mesh(series: Any) -> Mesh:
    """Turn the body as it is drawn."""
    return replace(series.mesh, points=series.mesh.points @ series.upright.T)


def scale_of(series: Any) -> tuple[float, Array]:
    """Give the end of the colour bar, and each cell's standard deviation over time."""
    images = np.nan_to_num(some_rows(series.coefficients, 300).real) @ series.basis
    return float(np.quantile(np.abs(images).max(axis=1), 0.95)) or 1.0, images.std(axis=0)


def slice_point(mesh: Mesh, activity: Array) -> Array | None:
    """Give the point that the slices of a 3D body cross, at a height that has electrodes."""
    if mesh.dimension == 2:
        return None
    heights = mesh.electrode_centers[:, 2]
    beyond = np.abs(mesh.centers[:, 2] - mesh.centers[:, 2].clip(heights.min(), heights.max()))
    point = standout(mesh, np.where(beyond <= mesh.cell_sizes, activity, np.median(activity)))
    return np.append(point[:2], point[2].clip(heights.min(), heights.max()))


def mark_time(ax: Any, series: Any) -> None:
    """Shade the bad spans on a time axis, and mark where the files meet."""
    times, labels = time_axis(series)[0], {}
    for span in series.bad_spans[:500]:
        colour, name = ("C3", "no image") if span.fault == "frames" else ("C1", "values estimated")
        ends = times[span.start], times[min(span.stop, len(times) - 1)]
        labels[name] = ax.axvspan(*ends, color=colour, alpha=0.25)
    for start in series.starts[1:500]:
        labels["next file"] = ax.axvline(times[start], color="0.4", ls="--", lw=1)
    if labels:
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        ax.legend(labels.values(), labels, ncols=3, fontsize=8, frameon=False, **place)


def draw_image(ax: Any, series: Any, mesh: Mesh, values: Array, end: float, **options: Any) -> None:
    """Draw one image on the scale ±`end`. A chest's sides are named, as on a CT slice."""
    plot(mesh, values, [ax], label=LABEL, limits=(-end, end), cmap=COLOURS, **options)
    if series.chest:
        ax.set(xticks=[], yticks=[], xlabel="dorsal", ylabel="")
        for x, side in (0.02, "R"), (0.94, "L"):
            ax.text(x, 0.93, side, transform=ax.transAxes, weight="bold")


def time_axis(series: Any) -> tuple[Array, str]:
    """Give each frame's place on the time axis, and the axis's label."""
    if series.times is None:
        return 1 + np.arange(len(series.coefficients)), "frame"
    return series.times, "time (s)"


def shows_breaths(series: Any, breathing: Any) -> bool:
    """Tell whether a summary is to show breaths and regions, which need the body's orientation.

    In a tank, an object that is put in and taken out looks like one breath.
    """
    is_oriented = series.settings.get("oriented", True)
    return is_oriented and len(breathing.breaths) >= (1 if series.chest else 3)


def plot_summary(series: Any, breathing: Any) -> Any:
    """Draw the tidal image and the waveforms, or four frames if there is no breathing."""
    mesh, (end, activity), (times, label) = (
        upright_mesh(series),
        scale_of(series),
        time_axis(series),
    )
    breathes, at = shows_breaths(series, breathing), slice_point(mesh, activity)
    layout = ["aabb", "wwww", "rrrr"] if breathes else ["abcd", "wwww"]
    size, ratios = ((11, 9), [2, 1, 1]) if breathes else ((18, 6.5), [1.6, 1])
    figure, axes = plt.subplot_mosaic(
        [list(row) for row in layout], figsize=size, height_ratios=ratios, layout="constrained"
    )
    step = slice(None, None, len(times) // 20_000 + 1)
    axes["w"].plot(
        times[step], (1 if breathes else -1) * breathing.waveforms["whole"][step], "k", lw=1
    )
    axes["w"].set(xlabel=label, ylabel="air: mean fall of ln σ" if breathes else f"mean {LABEL}")
    mark_time(axes["w"], series)
    if not breathes:
        for name, frame in zip("abcd", (np.arange(1, 8, 2) * len(times)) // 8, strict=True):
            image = series.coefficients[frame].real @ series.basis
            draw_image(axes[name], series, mesh, image, end, title=f"frame {frame + 1}", at=at)
            axes["w"].axvline(times[frame], color="0.7", lw=1)
        if series.chest:
            figure.suptitle("no breathing is seen")
        return figure

    figure.suptitle(str(breathing))
    draw_image(
        axes["a"],
        series,
        mesh,
        -breathing.tidal,
        np.abs(breathing.tidal).max(),
        title="the tidal image: blue where air enters",
        at=at,
    )
    names = [name for name in breathing.fractions if name != "whole"]
    bars = axes["b"].barh(
        names,
        [100 * breathing.fractions[name] for name in names],
        color=[f"C{n}" for n in range(len(names))],
    )
    axes["b"].bar_label(bars, fmt="%.0f %%", padding=2)
    axes["b"].set(xlabel="part of the ventilation (%)", xlim=(0, 100))
    axes["b"].invert_yaxis()
    for column, marker in (1, "v"), (0, "^"):
        frames = breathing.breaths[:500, column]
        axes["w"].plot(
            times[frames], breathing.waveforms["whole"][frames], marker, color="C0", ms=5
        )
    for name in names:
        axes["r"].plot(times[step], breathing.waveforms[name][step], lw=1)
    axes["r"].set(xlabel=label, ylabel="the same by region")
    return figure
