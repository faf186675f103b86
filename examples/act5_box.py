"""An agar ball in a measured 3D tank, with the water as reference.

Data: Hamilton et al., Physiol. Meas. 43 (2022) 124001, from the folder that EITOPT_DATA names.
"""

import os
import sys
from pathlib import Path

import numpy as np
from openpyxl import load_workbook

import eitopt as eit

QUICK = "--quick" in sys.argv
folder = (
    Path(
        os.environ.get("EITOPT_DATA") or sys.exit("Set EITOPT_DATA to the folder that holds act5/.")
    )
    / "act5"
)
layout = list(load_workbook(folder / "ElectrodeLayout.xlsx").active.values)[2:34]
centers = np.array([row[1:4] for row in layout]) / 100
mesh = eit.box((0.17, 0.255, 0.17), centers, 0.08, cell_size=0.04 if QUICK else None)
data, water = (
    eit.read_measurements(folder / f"ACT5_05282021_100_{name}_opt_gr.mat")
    for name in ("1targ", "saline")
)
place = np.array([0.0425, -0.085, -0.0425])

image = eit.reconstruct(mesh, data, reference=water)
rise = np.log(image.conductivity / image.settings["background"])
weights = mesh.volumes * rise * (rise > rise.max() / 2)
miss = np.linalg.norm(np.average(mesh.centers, axis=0, weights=weights) - place)
print(f"reconstruct: {1e3 * miss:.0f} mm from its place, in {image.history[-1].seconds:.0f} s")
image.plot().savefig("act5_box.png", dpi=90)

if not QUICK:
    found = eit.detect(mesh, data, reference=water)
    for ball in found.inclusions:
        miss = np.linalg.norm(ball.center - place)
        print(f"detect: {1e3 * miss:.0f} mm from its place, {2e3 * ball.radius:.0f} mm across")
    print(f"in {found.history[-1].seconds:.0f} s")
