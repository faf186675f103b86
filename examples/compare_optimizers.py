"""Problem K with PCA, by five optimizers."""

from setting import optimizer, pca, problem_k, style, truth, workers

import eitopt as eit

names = "projected-gradient", "lbfgsb", "ipopt", "slsqp", "gauss-newton"
table = eit.compare(
    problem_k(), pca(), {name: optimizer(name) for name in names}, **truth, **workers
)
print(table)
table.save("compare_optimizers.csv", overwrite=True)
table.plot(**style).savefig("compare_optimizers.png", dpi=90)
table.plot_convergence().savefig("compare_optimizers_convergence.png", dpi=90)
