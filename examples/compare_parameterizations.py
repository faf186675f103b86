"""Problem K in four parameterizations, each under its own prior and under total variation."""

from setting import QUICK, pca, problem_k, style, truth, workers

import eitopt as eit

parts = {"p0": "p0", "pca": pca(), "inclusions": "inclusions", "level-set": "level-set"}
steps = eit.optimizer("gauss-newton", max_iterations=8 if QUICK else 30)
table = eit.compare(problem_k(), parts, steps, regularizers=["tikhonov", "tv"], **truth, **workers)
print(table)
table.plot(columns=4, **style).savefig("compare_parameterizations.png", dpi=90)
