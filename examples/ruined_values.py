"""A measured tank with five values ruined, by least squares and by the plugin in cauchy_fit/.

    pip install examples/cauchy_fit

Data: Hauptmann et al., doi:10.5281/zenodo.1203914, CC BY 4.0, from the folder that EITOPT_DATA
names. The tank holds two metal rings.
"""

import os
import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt

import eitopt as eit

WATER = 0.019  # S/m
RINGS = (0.06, 0.025), (0.025, -0.05)  # in m, model-labelled from the archive's photo

folder = os.environ.get("EITOPT_DATA") or sys.exit("Set EITOPT_DATA to the folder with kit4/.")
mesh = eit.disk(0.14, 16, 0.025, first_angle=np.pi / 2, clockwise=True, depth=0.07, cell_size=0.015)
model = eit.Model(mesh, 1e-4)
data, water = (
    eit.read_measurements(Path(folder) / f"kit4/datamat_{n}.mat") for n in ("2_4", "1_0")
)
values = data.voltages - water.voltages + eit.simulate(model, WATER, water).voltages
values.flat[np.random.default_rng(0).choice(values.size, 5)] = 20 * np.array([1, -1, 1, 1, -1])  # V
data = data.replace(voltages=values)

robust = eit.problem("cauchy", model, data, scale=0.01)
limit = robust.contrast_within(0.45, WATER)
runs = {
    "least squares": (eit.problem("fit", model, data), "ipopt"),
    "Cauchy, IPOPT": (robust, "ipopt"),
    "Cauchy, SLSQP": (robust, "slsqp"),
}
figure, axes = plt.subplots(1, 3, figsize=(13.8, 3.7), layout="constrained")
for ax, (title, (problem, optimizer)) in zip(axes, runs.items(), strict=True):
    result = eit.solve(problem, "pca", optimizer, constraints=[limit], initial=WATER)
    rings, elsewhere = result.sample(RINGS) / WATER, result.sample(-np.array(RINGS)) / WATER
    contrast = limit.value(eit.Control(result.conductivity)) ** 0.5
    print(f"{title}: rings {rings.round(2)}, opposite {elsewhere.round(2)}, RMS {contrast:.4f}")
    result.plot(ax, title=title, limits=(0.005, 0.06))
figure.savefig("ruined_values.png", dpi=90)
