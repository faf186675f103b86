"""The paper's PCA: its spectrum, and the sweep over the variance portion and the restarts."""

import numpy as np
from matplotlib import pyplot as plt
from setting import QUICK, START, model, optimizer, pca, problem_k, truth, workers

import eitopt as eit

portions = (0.15, 1.0) if QUICK else np.arange(15, 101, 5) / 100
restarts = {f"restart every {n}": optimizer("lbfgsb", restart=n) for n in (1, 5, 10)}
parts = {f"{portion:.0%}": pca(portion) for portion in portions}
table = eit.compare(problem_k(), parts, restarts, options={"initial": START}, **truth, **workers)
print(table)

variances = pca().basis(model.mesh).variances
portion, numbers = np.cumsum(variances) / variances.sum(), np.arange(1, len(variances) + 1)
print(
    *(
        f"{share:.0%}: {np.searchsorted(portion, share) + 1} components"
        for share in (0.15, 0.65, 0.85)
    ),
    sep="\n",
)

figure, axes = plt.subplots(1, 4, figsize=(16, 3.8), layout="constrained")
axes[0].semilogy(numbers, variances)
axes[0].set(xlabel="component", ylabel="variance (S²/m²)")
axes[1].plot(numbers, 100 * portion)
axes[1].set(xlabel="components", ylabel="variance portion (%)")
for ax, name in zip(axes[2:], ("cost", "N_sigma"), strict=True):
    ax.plot(
        100 * np.array(portions), np.reshape(table.column(name), (-1, 3)), "o-", label=[*restarts]
    )
    ax.set(xlabel="variance portion (%)", ylabel=name)
axes[2].set_yscale("log")
axes[3].legend()
figure.savefig("paper_pca.png", dpi=90)
