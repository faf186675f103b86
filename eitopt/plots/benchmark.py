"""The images of several methods beside the truth, with a row for each case."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.ticker import FixedLocator, NullLocator, StrMethodFormatter

from eitopt.forward.conductivity import mean_eigenvalue
from eitopt.geometry.mesh import middle_of
from eitopt.geometry.regions import level_near_the_wall
from eitopt.plots.drawable import Drawable
from eitopt.plots.image import plot, standout

_COLOURS = "RdBu_r"
_MOST_CONTRAST = 10.0


def plot_cases(
    methods: Sequence[str],
    cases: Sequence[tuple[str, Any, Sequence[Drawable | None]]],
    **options: Any,
) -> Any:
    """Draw each case's name, truth and results. In 3D each is one slice through the objects.

    A row has one logarithmic colour scale, which is white at its background.
    """
    figure, axes = plt.subplots(
        len(cases),
        len(methods) + 1,
        figsize=(1.6 * (len(methods) + 1) + 1.2, 1.6 * len(cases) + 0.4),
        layout="constrained",
        squeeze=False,
    )
    for row, (name, case, results) in zip(axes, cases, strict=True):
        _draw_case(row, case, results, options)
        row[0].set_ylabel(fill(name, 16), parse_math=False)
    for ax, title in zip(axes[0], ["truth", *methods], strict=True):
        ax.set_title(fill(title, 16), parse_math=False, size=10)
    return figure


def _draw_case(axes: Any, case: Any, results: Sequence[Drawable | None], options: Any) -> None:
    mesh = case.mesh
    images: list[Any] = [
        each and (each.mesh, mean_eigenvalue(each.conductivity)) for each in results
    ]
    truth, objects = case.conductivity_at(mesh.centers), case.objects_at(mesh.centers)
    known = [(mesh, truth)] if truth is not None else [e for e in images if e and e[1].min() > 0]
    level = np.median([level_near_the_wall(*each) for each in known] or [1.0])
    logs = [own.quantile(np.abs(np.log(each / level)), 0.999) for own, each in known]
    contrast = np.clip(np.exp(1.2 * np.median(logs or [0])), 1.1, _MOST_CONTRAST)
    if truth is None and objects is not None:  # only the objects' kinds are known
        truth = level * contrast ** np.array([0, -0.8, 0.8])[objects]
    style = {"limits": (level / contrast, level * contrast), "cmap": _COLOURS} | options
    if mesh.dimension == 3 and "at" not in style:
        is_placed = objects is not None and objects.any()
        style["at"] = middle_of(mesh, objects > 0) if is_placed else standout(mesh, mesh.volumes)
    scale = LogNorm(*style["limits"])
    for ax, image in zip(axes, [None if truth is None else (mesh, truth), *images], strict=True):
        if image:
            plot(image[0], image[1].clip(*style["limits"]), ax, label=None, **style)
            for text in list(ax.texts):  # the electrodes' numbers, which are too small here
                text.remove()
            for each in ax.collections:
                each.set_norm(scale) if each.get_array() is not None else each.set(color="k", lw=1)
            ax.margins(0.02)
        else:
            ax.text(0.5, 0.5, "not known" if ax is axes[0] else "no result", ha="center", size=9)
        ax.set(xticks=[], yticks=[], xlabel="", ylabel="", title="", frame_on=False)
    bar = axes[0].figure.colorbar(
        ScalarMappable(scale, style["cmap"]), ax=axes, label="S/m", pad=0.01, aspect=12
    )
    bar.locator = FixedLocator([float(f"{level * contrast**n:.2g}") for n in (-0.8, 0, 0.8)])
    bar.formatter = StrMethodFormatter("{x:g}")
    bar.ax.yaxis.set_minor_locator(NullLocator())
    bar.ax.tick_params(labelsize=8)
