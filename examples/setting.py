"""The paper's setting, which the examples share. With --quick each runs in a reduced form."""

import sys

import eitopt as eit
from eitopt import paper

QUICK = "--quick" in sys.argv
ITERATIONS = 40 if QUICK else 250
START = 0.3  # S/m

model = paper.model(0.02 if QUICK else paper.CELL_SIZE)
voltages, rotated_currents = paper.data(0.006) if QUICK else paper.data()  # from a finer mesh
truth = {"truth": paper.PHANTOM, "true_voltages": voltages}
style = {"outlines": paper.PHANTOM.inclusions, "limits": (0.1, 0.5)}
workers = {"executor": 1} if QUICK else {}


def problem_k(beta: float = paper.BETA) -> eit.ProblemK:
    return eit.ProblemK(model, voltages, rotated_currents, beta)


def pca(variance: float = 0.85):
    """The paper's samples: circles of 0.4 S/m in 0.2 S/m."""
    return eit.parameterization(
        "pca", variance=variance, background=0.2, samples=60 if QUICK else 500
    )


def optimizer(name: str = "ipopt", **options):
    return eit.optimizer(name, max_iterations=ITERATIONS, **options)
