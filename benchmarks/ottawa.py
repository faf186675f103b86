"""`fit_geometry` on a measured ring that was squeezed, against photographs, given only a circle.

EITOPT_DATA=… ./run python benchmarks/ottawa.py
"""

import csv
import os
import warnings
from pathlib import Path

import numpy as np
from scipy.io import loadmat

import eitopt as eit

FOLDER = Path(os.environ["EITOPT_DATA"]) / "ottawa"
CASES = {23: "empty", 24: "glass", 25: "rod"}

with (FOLDER / "positions_mm.csv").open() as file:
    rows = list(csv.DictReader(file))
photo = {(int(r["case"]), r["point"]): float(r["x_mm"]) + 1j * float(r["y_mm"]) for r in rows}
circle = eit.disk(0.3 / (2 * np.pi), 16, 0.004, clockwise=True, depth=0.02)  # the widths: a guess
uniform = eit.simulate(eit.Model(circle, 1e-4), 1.0)


def frame(case: int) -> eit.Measurements:
    """Its magnitudes, with the signs and the scale of a uniform body."""
    values = loadmat(FOLDER / "ring.mat")[f"phantomdata_{case}"].reshape(16, 16)
    values = np.abs(values) * np.sign(uniform.voltages)
    return uniform.replace(voltages=values * np.nanmedian(uniform.voltages / values))


def misses(case: int, mesh: eit.Mesh, objects=()) -> str:
    """In mm, after the rigid motion that brings the electrodes nearest to the photograph's."""
    true = np.array([photo[case, str(number)] for number in range(1, 17)])
    own = 1e3 * mesh.electrode_centers @ [1, 1j]
    turn = np.exp(1j * np.angle(np.vdot(own - own.mean(), true - true.mean())))
    placed = (np.append(own, [1e3 * each.center @ [1, 1j] for each in objects]) - own.mean()) * turn
    away = np.abs(placed[16:] + true.mean() - photo.get((case, "target_centre"), np.nan))
    rms = np.sqrt(np.mean(np.abs(placed[:16] + true.mean() - true) ** 2))
    return f"electrodes {rms:.1f} mm rms, objects {away.round(1)} mm"


for case, name in CASES.items():
    print(f"{name}: as a circle, {misses(case, circle)}")
    for reference in [None] + [frame(23)] * (case != 23):
        with warnings.catch_warnings(action="ignore"):
            found = eit.detect(circle, frame(case), reference=reference, fit_geometry=True)
        how = "alone" if reference is None else "against the empty ring"
        print(f"  {how}: {misses(case, found.mesh, found.inclusions)}", flush=True)
