"""One recipe on stored data, in a process of its own, for `speed.py`. Any release can run it.

It prints the cells, the seconds with the meshing, the peak MB and the image's error, as JSON.
"""

import json
import resource
import sys
from pathlib import Path
from time import perf_counter

import netgen.geom2d
import netgen.occ  # noqa: F401, as loading it is no part of a run
import numpy as np

import eitopt as eit
from eitopt import paper

BALLS = eit.Phantom(
    0.2,
    [
        eit.Inclusion((0.03, 0, 0.035), 0.0075, 0.8),
        eit.Inclusion((-0.02, 0.02, 0.025), 0.0125, 0.8),
    ],
)
IN_A_CYLINDER = eit.Phantom(
    0.2,
    [
        eit.Inclusion((0.045, 0.02, 0.01), 0.02, 0.5),
        eit.Inclusion((-0.03, -0.04, -0.01), 0.025, 0.08),
    ],
)
PHANTOMS = {"disk": paper.PHANTOM, "hemisphere": BALLS, "cylinder": IN_A_CYLINDER}


def body(shape: str, electrodes: int, cell_size: float | None) -> eit.Mesh:
    """The electrodes cover as much of it, however many they are."""
    if shape == "disk":
        return eit.disk(0.1, electrodes, 0.024 * 16 / electrodes, cell_size=cell_size)
    if shape == "cylinder":
        return eit.cylinder(0.1, 0.2, 16, 0.006, rings=(-0.03, 0.03), cell_size=cell_size)
    return eit.hemisphere(0.07, electrodes, 0.012 * (32 / electrodes) ** 0.5, cell_size=cell_size)


def peak_megabytes() -> float:
    status = Path("/proc/self/status")  # unlike getrusage, it forgets the parent's peak
    if status.exists():
        return float(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


if __name__ == "__main__":
    name, shape, cell_size, path = json.loads(sys.argv[1])
    stored, recipe = np.load(path), getattr(eit, name)
    eit.plugins()
    began = perf_counter()
    mesh = body(shape, stored["currents"].shape[1], cell_size)
    if name == "find_tissue":
        sweep = eit.Recording("trigonometric", stored["voltages"], frequencies=stored["hertz"])
        try:
            odds = recipe(mesh, sweep, "carcinoma").log_odds
        except eit.EitError as error:  # the time and the memory of a refusal count too
            print(f"refused: {error}", file=sys.stderr)
            odds = np.nan
    else:
        data = eit.Measurements(stored["currents"], stored["voltages"], sense=stored.get("sense"))
        result = recipe(mesh, data)
    figures = {"cells": len(mesh.cells), "seconds": perf_counter() - began, "MB": peak_megabytes()}
    if name == "find_tissue":
        figures |= {"log odds": odds}
    else:
        figures |= {"error": eit.image_error(result, PHANTOMS[shape])}
    print(json.dumps(figures))
