from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest

import eitopt as eit
from eitopt import testing
from eitopt.plugin import Optimizer

PARAMETERIZATIONS = [
    ("p0", {}),
    ("p0", {"log": False}),
    ("pca", {"samples": 60}),
    ("inclusions", {}),
    ("inclusions", {"degree": 4}),
    ("level-set", {}),
    ("level-set", {"materials": [0.5], "fit_materials": False}),
    ("regions", {}),
    ("tensor", {}),
    ("tensor", {"log": False}),
    ("tensor", {"regions": "constant"}),
    ("tensor", {"regions": lambda points: points[:, 0] > 0.01}),
    ("tensor", {"scalar": "inclusions"}),
    ("tensor", {"scalar": eit.parameterization("pca", samples=60)}),
]


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("name", "options"), PARAMETERIZATIONS)
def test_parameterizations(name, options, dimension):
    testing.check_parameterization(eit.parameterization(name, **options), dimension)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_hollow_inclusion(dimension):
    shell = eit.Inclusion([0.02, 0.01, 0][:dimension], 0.045, 0.4, hole=0.6)
    testing.check_parameterization(
        eit.parameterization("inclusions", start=[shell], degree=2), dimension
    )


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("name", eit.plugins()["prior"])
def test_priors(name, dimension):
    testing.check_prior(name, dimension)


@pytest.mark.parametrize("name", sorted(eit.plugins()["optimizer"].keys() - {"snopt"}))
def test_optimizers(name):
    testing.check_optimizer(name)


def test_ipopt_with_the_gauss_newton_hessian():
    testing.check_optimizer(eit.optimizer("ipopt", hessian="gauss-newton"))


@pytest.mark.parametrize("regularizer", ["tikhonov", "smoothness", "tv", "matern"])
@pytest.mark.parametrize(("name", "options"), PARAMETERIZATIONS)
def test_gradients_through_every_pair(problem_k, name, options, regularizer):
    heavy = eit.regularizer(regularizer, weight=1e-3)
    part = eit.parameterization(name, **options)
    assert eit.kappa_test(problem_k, part, regularizer=heavy, unknown="conductivity").error < 1e-6


def test_the_contracts_catch_faults():
    class Skewed:
        def bind(self, space):
            inner = eit.parameterization("p0").bind(space)
            return replace(inner, derivative=lambda x: 1.0001 * inner.derivative(x))

    @dataclass(frozen=True)
    class Idle(Optimizer):
        def minimize(self, objective):
            return None

    with pytest.raises(AssertionError, match=r"differs from central differences"):
        testing.check_parameterization(Skewed())
    with pytest.raises(AssertionError, match="report"):
        testing.check_optimizer(Idle())


def test_kappa_of_one_electrode_falls_with_the_step(problem_k):
    test = eit.kappa_test(
        problem_k, unknown="voltages", direction=np.eye(16)[3], steps=[1e-4, 1e-6]
    )
    assert (test.kappa[0] - 1) / (test.kappa[1] - 1) == pytest.approx(100, rel=1e-2)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("fit_contacts", [False, True])
@pytest.mark.parametrize("name", ["fit", "robust", "kohn-vogelius"])
def test_problems(name, fit_contacts, dimension):
    testing.check_problem(partial(eit.problem, name, fit_contacts=fit_contacts), dimension)


def test_the_papers_problems(problem_k):
    model, data = problem_k.model, problem_k.measurements
    testing.check_problem(eit.problem("I", model, 0.2, data.currents[0]))
    testing.check_problem(eit.problem("J", model, data.voltages[0], data.currents[0], beta=0.1))
    testing.check_problem(eit.problem("K", model, data.voltages[0], data.currents, beta=0.1))


def test_the_contract_catches_a_wrong_gradient():
    class Doubled(eit.ProblemFit):
        def cost(self, control):
            return 2 * super().cost(control)

    with pytest.raises(AssertionError, match="gradient in the conductivity differs"):
        testing.check_problem(Doubled)
