"""Several results side by side."""

from collections.abc import Sequence
from math import ceil, sqrt
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import pyplot as plt

from eitopt.forward.conductivity import mean_eigenvalue
from eitopt.plots.drawable import Drawable
from eitopt.plots.result import plot_result

Named = Sequence[tuple[str, Drawable | None]]


def plot_images(
    results: Named, columns: int | None, field: str = "conductivity", **options: Any
) -> Any:
    """A grid of images on one colour scale; in 3D, of one slice each."""
    columns = columns or (len(results) if len(results) <= 4 else ceil(sqrt(len(results))))
    rows = ceil(len(results) / columns)
    figure, axes = plt.subplots(
        rows, columns, figsize=(4 * columns, 3.4 * rows), layout="constrained", squeeze=False
    )
    if shades := [mean_eigenvalue(result.conductivity) for _, result in results if result]:
        ends = np.array([np.quantile(each, [0.01, 0.99]) for each in shades])
        options.setdefault("limits", (ends.min(), ends.max()))
    for ax, (name, result) in zip(axes.flat, results, strict=False):
        if result:
            plot_result(result, ax, field, title=fill(name, 36), **options)
        else:
            ax.set_axis_off()
            ax.text(0.5, 0.5, f"{fill(name, 36)}\nno result", ha="center", parse_math=False)
    for ax in axes.flat[len(results) :]:
        ax.set_axis_off()
    return figure


def plot_convergence(results: Named, ax: Any) -> Any:
    """The cost against the seconds since each run began."""
    ax = ax or plt.subplots(figsize=(7.5, 4.5), layout="constrained")[1]
    finished = [(name, result) for name, result in results if result]
    lines = [
        ax.plot(
            *np.array([(line.seconds, line.cost) for line in result.history]).T,
            ["-", "--", ":"][index // 10 % 3],
        )[0]
        for index, (_, result) in enumerate(finished)
    ]
    ax.set(xlabel="time (s)", ylabel="cost", yscale="log")
    if lines:
        for text in ax.legend(lines, [name for name, _ in finished], fontsize=8).get_texts():
            text.set_parse_math(False)
    return ax.figure
