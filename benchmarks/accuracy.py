"""The forward model and the three recipes against FreeFem++'s solutions for the paper's disk.

./run python benchmarks/accuracy.py
"""

import json
from pathlib import Path

import numpy as np

import eitopt as eit
from eitopt import paper

file = Path(__file__).parents[1] / "tests" / "reference" / "phantom.json"
reference = json.loads(file.read_text())
G = np.array(reference["conductance"])
rotations = np.array([np.roll(reference["voltages"], -j) for j in range(16)])

mesh, currents = paper.model(None).mesh, rotations @ G
cases = []
for noise, seeds in (0, 1), (0.001, 5), (0.01, 5):
    for seed in range(seeds):
        size = noise * np.sqrt(np.mean(currents**2))
        noisy = currents + np.random.default_rng(seed).normal(0, size, G.shape)
        data = eit.Measurements(noisy, rotations, drive="voltage")
        cases.append(eit.Case(mesh, data, truth=paper.PHANTOM, about={"noise": noise}))


def inclusions(result: eit.Result, case: eit.Case) -> int:
    return len(result.inclusions)


if __name__ == "__main__":
    for model in map(paper.model, (paper.CELL_SIZE, None, 0.003)):
        error = np.linalg.norm(model.conductance(paper.PHANTOM) - G) / np.linalg.norm(G)
        print(f"G on {len(model.mesh.cells)} triangles: {error:.1e}")
    methods = "reconstruct", "segment", "detect"
    table = eit.benchmark(methods, cases, metrics=["N_sigma", inclusions, "seconds"])
    print(table, table.summary(by="noise"), sep="\n\n")
