"""The paper's sweep over β, the weight that holds the voltages to the measured ones."""

import numpy as np
from matplotlib import pyplot as plt
from setting import QUICK, START, optimizer, pca, problem_k, truth, workers

import eitopt as eit

betas = np.logspace(-6, 3, 2 if QUICK else 19)
problems = {f"β = {beta:.4g}": problem_k(beta) for beta in betas}
start = eit.Control(START, (-1.0) ** np.arange(16))
table = eit.compare(problems, pca(), optimizer(), options={"initial": start}, **truth, **workers)
print(table)

figure, axes = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
for ax, name in zip(axes, ("cost", "N_sigma", "N_U"), strict=True):
    ax.plot(betas, table.column(name), "o-")
    ax.set(
        xscale="log", yscale="linear" if name == "N_sigma" else "log", xlabel="β (S²)", ylabel=name
    )
figure.savefig("paper_beta.png", dpi=90)
