"""A PEEP trial as a figure: its curves, and a map of each step."""

from typing import Any

import numpy as np
from matplotlib import pyplot as plt

from eitopt.plots.image import plot
from eitopt.plots.series import slice_point, upright_mesh


def plot_trial(trial: Any) -> Any:
    """Draw collapse, overdistension and compliance against the PEEP, above the steps' maps."""
    order, mesh = np.argsort(trial.peep), upright_mesh(trial.series)
    figure = plt.figure(figsize=(max(11, 1.8 * len(order)), 6), layout="constrained")
    above, below = np.ravel(np.array(figure.subfigures(2, height_ratios=(1.7, 1))))
    losses, compliance = above.subplots(1, 2)
    peep = trial.peep[order]
    losses.plot(peep, trial.collapse[order], "o-", color="#b35806", label="collapse")
    losses.plot(peep, trial.overdistension[order], "s-", color="#542788", label="overdistension")
    losses.axvline(trial.crossing, color="0.6", ls=":")
    losses.set(xlabel="PEEP", ylabel="loss of compliance (%)", xticks=peep)
    losses.legend()
    compliance.plot(peep, 100 * trial.total_compliance[order] / trial.total_compliance.max(), "ko-")
    compliance.set(xlabel="PEEP", ylabel="compliance (% of the greatest)", xticks=peep)
    compliance.set_ylim(bottom=0)
    point, axes = slice_point(mesh, trial.compliance.max(axis=0)), below.subplots(1, len(order))
    for ax, step in zip(axes, order, strict=True):
        loss = trial.overdistension_map[step] - trial.collapse_map[step]
        style: Any = {"limits": (-100, 100), "cmap": "PuOr", "at": point}
        plot(mesh, loss, [ax], label=None, title=f"PEEP {trial.peep[step]:g}", **style)
        ax.set(xticks=[], yticks=[], xlabel="", ylabel="", facecolor="0.85")
        for number in list(ax.texts):
            number.remove()
    shades = plt.cm.ScalarMappable(plt.Normalize(-100, 100), "PuOr")
    below.colorbar(shades, ax=axes, shrink=0.7, label="collapse (-) and\noverdistension (+), %")
    return figure
