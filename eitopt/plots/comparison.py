"""Several results side by side."""

from collections.abc import Sequence
from math import ceil, sqrt
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import pyplot as plt

from eitopt.errors import EitError
from eitopt.forward.conductivity import mean_eigenvalue, on_cells
from eitopt.plots.drawable import Drawable
from eitopt.plots.image import plot
from eitopt.plots.result import plot_result, shown

Named = Sequence[tuple[str, Drawable | None]]


def plot_images(
    results: Named, columns: int | None, truth: Any, field: str = "conductivity", **options: Any
) -> Any:
    """Draw a grid of images with one colour bar. In 3D each is one slice."""
    finished = [result for _, result in results if result]
    truths = [on_cells(finished[0].mesh, truth).real] if truth is not None and finished else []
    count = len(truths) + len(results)
    columns = columns or (count if count <= 4 else ceil(sqrt(count)))
    rows = ceil(count / columns)
    figure, axes = plt.subplots(
        rows, columns, figsize=(3.4 * columns + 1, 3.4 * rows), layout="constrained", squeeze=False
    )
    if shades := [*truths, *(shown(result, field) for result in finished)]:
        ends = np.array([np.quantile(mean_eigenvalue(each), [0.01, 0.99]) for each in shades])
        options.setdefault("limits", (ends.min(), ends.max()))
    for each in truths:
        plot(finished[0].mesh, each, axes.flat[0], title="the truth", **options)
    for ax, (name, result) in zip(axes.flat[len(truths) :], results, strict=False):
        if result:
            plot_result(result, ax, field, title=fill(name, 36), **options)
        else:
            ax.set_axis_off()
            ax.text(0.5, 0.5, f"{fill(name, 36)}\nno result", ha="center", parse_math=False)
    for ax in axes.flat[count:]:
        ax.set_axis_off()
    bars = [each.colorbar for ax in axes.flat for each in ax.collections if each.colorbar]
    if bars:
        image, label = bars[-1].mappable, bars[-1].ax.get_ylabel()
        for bar in bars:
            bar.remove()
        figure.colorbar(image, ax=axes, label=label, shrink=0.8)
    return figure


def plot_convergence(results: Named, ax: Any, against: str) -> Any:
    """Plot each run's cost against its seconds, its iterations or its factorizations."""
    if against not in ("seconds", "iterations", "factorizations"):
        raise EitError(f"against must be seconds, iterations or factorizations, not {against!r}")
    ax = ax or plt.subplots(figsize=(7.5, 4.5), layout="constrained")[1]
    finished = [(name, result) for name, result in results if result]
    lines = [
        ax.plot(
            *np.array(
                [(getattr(line, against, n), line.cost) for n, line in enumerate(result.history)]
            ).T,
            ["-", "--", ":"][index // 10 % 3],
        )[0]
        for index, (_, result) in enumerate(finished)
    ]
    ax.set(xlabel="time (s)" if against == "seconds" else against, ylabel="cost", yscale="log")
    if lines:
        for text in ax.legend(lines, [name for name, _ in finished], fontsize=8).get_texts():
            text.set_parse_math(False)
    return ax.figure
