"""The paper's κ-test of the gradients in σ, ξ and U on four meshes, and for each electrode."""

import numpy as np
from matplotlib import pyplot as plt
from setting import QUICK, START, pca, problem_k, rotated_currents, voltages

import eitopt as eit
from eitopt import paper

SIZES = (0.02,) if QUICK else (0.019, 0.007, 0.003, 0.0012)
TESTS = {
    "σ": (eit.parameterization("p0", log=False), "conductivity"),
    "ξ": (pca(), "conductivity"),
    "U": ("p0", "voltages"),
}

figure, axes = plt.subplots(1, 4, figsize=(16, 3.8), layout="constrained")
print("triangles  least |κ - 1| for", *TESTS, " (central differences)")
for size in SIZES:
    problem = eit.ProblemK(paper.model(size), voltages, rotated_currents, paper.BETA)
    cells, errors = len(problem.model.mesh.cells), []
    for ax, (name, (part, unknown)) in zip(axes, TESTS.items(), strict=False):
        test = eit.kappa_test(problem, part, initial=START, unknown=unknown)
        ax.loglog(test.steps, np.abs(test.kappa - 1), ".-", label=f"{cells} triangles")
        ax.set(xlabel="ε", ylabel="|κ − 1|", title=name)
        errors.append(test.error)
    print(f"{cells:9} ", *(f"{error:.1e}" for error in errors))
axes[0].legend()

options = {"initial": START, "unknown": "voltages", "steps": [1e-8]}
kappas = [eit.kappa_test(problem_k(), direction=each, **options).kappa[0] for each in np.eye(16)]
axes[3].plot(range(1, 17), np.subtract(kappas, 1), "o")
axes[3].set(xlabel="electrode l", ylabel="κ(l) − 1", title="ε = 1e-8")
print(f"κ(l) lies within {np.abs(np.subtract(kappas, 1)).max():.1e} of 1")
figure.savefig("paper_kappa.png", dpi=90)
