"""A tumour in fibrous tissue: an isotropic model draws artefacts, and a tensor model finds it."""

import sys

import numpy as np
from matplotlib import pyplot as plt

import eitopt as eit
from eitopt import paper

QUICK = "--quick" in sys.argv
tissue = np.array([[0.30, 0.09], [0.09, 0.18]])  # S/m
body = eit.Phantom(tissue, [eit.Inclusion((-0.03, 0.04), 0.02, 2.5 * tissue)])
data = eit.simulate(paper.model(0.003), body, "rotations", noise=1e-3)

problem = eit.ProblemFit(paper.model(0.014 if QUICK else 0.006), data)
steps = eit.optimizer("gauss-newton", max_iterations=8 if QUICK else 25)
models = {"isotropic": "p0", "scalar × fitted tensor": eit.parameterization("tensor", scalar="p0")}

figure, axes = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
eit.plot(problem.model.mesh, body, axes[0], title="the truth")
for ax, (name, part) in zip(axes[1:], models.items(), strict=True):
    result = eit.solve(problem, part, steps, regularizer="tv")
    result.plot(ax, title=name, outlines=body.inclusions)
    print(f"{name}: χ² {result.cost:.0f}, N_σ {eit.image_error(result, body):.3f}")
figure.savefig("anisotropic_tumour.png", dpi=90)
