"""The paper's three stages: Problem I, Problem J, and Problem K without and with β."""

import numpy as np
from matplotlib import pyplot as plt
from setting import START, model, optimizer, pca, problem_k, style, truth, voltages, workers

import eitopt as eit
from eitopt import paper

alternating = (-1.0) ** np.arange(16)
first = eit.solve(
    eit.ProblemI(model, paper.PHANTOM, paper.CURRENTS),
    optimizer=optimizer(),
    initial=eit.Control(voltages=alternating),
)
error = np.linalg.norm(first.voltages - voltages) / np.linalg.norm(voltages)
print(f"Problem I: cost {first.cost:.2g}, N_U {error:.2g}, {first.iterations} iterations\n")

problems = {
    "J": eit.ProblemJ(model, voltages, paper.CURRENTS),
    "K, β = 0": problem_k(0),
    f"K, β = {paper.BETA}": problem_k(),
}
start = eit.Control(START, alternating)
table = eit.compare(problems, pca(), optimizer(), options={"initial": start}, **truth, **workers)
print(table)

figure, axes = plt.subplots(2, 3, figsize=(14, 8), layout="constrained")
for ax, row in zip(axes[0], table, strict=True):
    row.result.plot(ax, title=row.labels["problem"], **style)
axes[1, 0].plot(range(1, 17), voltages, "o", fillstyle="none", label="U*")
axes[1, 0].plot(range(1, 17), first.voltages, ".", label="Problem I")
axes[1, 0].set(xlabel="electrode", ylabel="voltage (V)")
axes[1, 0].legend()
axes[1, 1].semilogy([line.cost for line in first.history])
axes[1, 1].set(xlabel="iteration", ylabel="cost of Problem I")
table.plot_convergence(axes[1, 2])
figure.savefig("paper_stages.png", dpi=90)
