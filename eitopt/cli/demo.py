"""The paper's phantom, by the paper's method and by ours."""

from itertools import count
from pathlib import Path
from typing import Any

from matplotlib import pyplot as plt

import eitopt as eit
from eitopt import paper
from eitopt.io.atomic import check_writable
from eitopt.io.exports import PICTURES, write_figure
from eitopt.progress import progress_bar


def run_demo(output: Path | None, overwrite: bool) -> dict[str, Any]:
    """Write the picture, and return the errors and the findings."""
    names = (Path(f"eitopt-demo{f'-{n}' * (n > 1)}.png") for n in count(1))
    target = check_writable(
        output or next(n for n in names if overwrite or not n.exists()), overwrite
    )
    if target.suffix.lower() not in PICTURES:
        raise eit.EitError(f"cannot write {target}: a picture's name ends in .png, .pdf or .svg")
    with progress_bar("Simulating") as advance:
        voltages, currents = paper.data()
    with progress_bar("The paper's method", 250) as advance:
        problem = eit.ProblemK(paper.model(), voltages, currents, beta=paper.BETA)
        theirs = eit.solve(problem, "pca", progress=lambda line: advance(f"cost {line.cost:.3g}"))
    if theirs.status is eit.Status.INTERRUPTED:
        raise KeyboardInterrupt
    with progress_bar("detect") as advance:
        mesh = paper.model(None).mesh
        ours = eit.detect(
            mesh, problem.measurements, progress=lambda line: advance(f"χ² {line.cost:.3g}")
        )
    if ours.status is eit.Status.INTERRUPTED:
        raise KeyboardInterrupt

    errors = {
        "paper": eit.image_error(theirs, paper.PHANTOM),
        "detect": eit.image_error(ours, paper.PHANTOM),
    }
    figure, axes = plt.subplots(1, 3, figsize=(13.8, 3.7), layout="constrained")
    style: Any = {"limits": (0.15, 0.45), "outlines": paper.PHANTOM.inclusions}
    eit.plot(mesh, paper.PHANTOM, axes[0], title="The truth", **style)
    theirs.plot(axes[1], title=f"The paper's method: error {errors['paper']:.3f}", **style)
    ours.plot(axes[2], title=f"eitopt.detect: error {errors['detect']:.3f}", **style)
    write_figure(figure, target, overwrite)
    return {
        "picture": str(target),
        "errors": errors,
        "inclusions": [vars(each) for each in ours.inclusions],
    }
