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

for size in paper.CELL_SIZE, None, 0.003:
    model = paper.model(size)
    error = np.linalg.norm(model.conductance(paper.PHANTOM) - G) / np.linalg.norm(G)
    print(f"G on {len(model.mesh.cells)} triangles: {error:.1e}")

mesh, currents = paper.model(None).mesh, rotations @ G
for recipe in eit.reconstruct, eit.detect, eit.segment:
    for noise, seeds in (0, 1), (0.001, 5), (0.01, 5):
        results = []
        for seed in range(seeds):
            scatter = np.random.default_rng(seed).normal(
                0, noise * np.sqrt(np.mean(currents**2)), G.shape
            )
            results.append(
                recipe(mesh, eit.Measurements(currents + scatter, rotations, drive="voltage"))
            )
        error = np.mean([eit.image_error(each, paper.PHANTOM) for each in results])
        seconds = np.mean([each.history[-1].seconds for each in results])
        found = [len(each.inclusions) for each in results] * (recipe is eit.detect)
        print(f"{recipe.__name__:12} noise {noise:.1%}: N_σ {error:.3f} in {seconds:.1f} s", *found)
