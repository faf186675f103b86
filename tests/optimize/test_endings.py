"""A run says truly how it ended, and blames the part that is at fault."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, lsqr

import eitopt as eit
from eitopt import testing
from eitopt.plugin import Block, Optimizer, Regularizer

EVERY = sorted(eit.plugins()["optimizer"].keys() - {"snopt"})
FEW = eit.parameterization("pca", components=8, samples=60, background=0.2)


class Changed:
    """`FEW`, with fields that are made from its map."""

    def __init__(self, **makers):
        self.makers = makers

    def bind(self, space):
        inner = FEW.bind(space)
        return replace(inner, **{name: make(inner) for name, make in self.makers.items()})


@pytest.mark.parametrize("optimizer", EVERY)
@pytest.mark.parametrize("with_voltages", [False, True])
def test_a_derivative_of_the_wrong_sign_stalls(small_fit, problem_k, optimizer, with_voltages):
    wrong = Changed(derivative=lambda inner: lambda x: -inner.derivative(x))
    result = eit.solve(problem_k if with_voltages else small_fit, wrong, optimizer)
    assert result.status == "stalled"
    assert "kappa_test" in result.message


def test_an_optimizer_that_does_nothing_stalls_but_not_at_a_minimum(small_fit):
    class Idle(Optimizer):
        def minimize(self, objective):
            return None

    assert eit.solve(small_fit, FEW, Idle()).message.startswith("the optimizer made no progress")
    best = eit.solve(small_fit, FEW, "gauss-newton")
    for optimizer in Idle(), "lbfgsb":
        assert eit.solve(small_fit, FEW, optimizer, initial=best).status == "converged"


def test_setting_up_the_voltages_is_no_iteration(problem_k):
    reports = []

    @dataclass(frozen=True)
    class Counted(Optimizer):
        def minimize(self, objective):
            x = objective.start
            while True:
                x = x - 0.05 * objective.gradient(x)
                reports.append(x)
                objective.report(x)

    start = eit.Control(0.3, (-1.0) ** np.arange(16))
    result = eit.solve(problem_k, FEW, Counted(max_iterations=3), initial=start)
    assert result.iterations == len(reports) == 3


def test_an_unknown_description_is_refused_before_the_run(small_fit):
    part, lines = Changed(describe=lambda inner: lambda x: {"radii": x}), []
    with pytest.raises(eit.EitError, match=r"describes 'radii'.*takes inclusions"):
        eit.solve(small_fit, part, progress=lines.append)
    assert not lines


@pytest.mark.parametrize("optimizer", ["lbfgsb", "ipopt", "gauss-newton"])
@pytest.mark.parametrize("part", ["value", "gradient", "curvature"])
@pytest.mark.parametrize("from_call", [1, 3])
def test_a_regularizers_nan_is_blamed_on_it(small_fit, optimizer, part, from_call):
    class Faulty(Regularizer):
        def bind(self, space, mapping):
            sound, calls = eit.regularizer("tikhonov").bind(space, mapping), []

            def spoilt(x):
                calls.append(x)
                return getattr(sound, part)(x) * (np.nan if len(calls) >= from_call else 1)

            return replace(sound, **{part: spoilt})

    optimizer = "gauss-newton" if part == "curvature" else optimizer
    with pytest.raises(eit.EitError, match=f"the {part} of the regularizer 'Faulty' is not finite"):
        eit.solve(small_fit, FEW, optimizer, regularizer=Faulty())


@pytest.mark.parametrize("optimizer", ["lbfgsb", "gauss-newton"])
def test_a_derivative_may_be_an_operator(small_fit, optimizer):
    implicit = Changed(derivative=lambda inner: lambda x: aslinearoperator(inner.derivative(x)))
    testing.check_parameterization(implicit)
    a, b = (eit.solve(small_fit, each, optimizer, regularizer="tv") for each in (FEW, implicit))
    assert a.conductivity == pytest.approx(b.conductivity, rel=1e-3)


def test_maps_compose():
    class Plane:
        def bind(self, space):
            basis = np.column_stack([np.ones(len(space.start)), space.mesh.centers / 0.1])
            start = np.array([np.log(space.level), 0, 0])
            inner = Block(start=start, value=lambda x: basis @ x, derivative=lambda x: basis)
            return eit.parameterization("p0").bind(space) @ inner

    testing.check_parameterization(Plane())


def test_an_optimizer_may_use_the_jacobian_as_an_operator(small_fit):
    @dataclass(frozen=True)
    class Krylov(Optimizer):
        needs_residuals = True

        def minimize(self, objective):
            x = objective.start
            assert objective.operator(x) @ sparse.eye_array(8).toarray() == pytest.approx(
                objective.jacobian(x)
            )
            while True:
                x = x + lsqr(objective.operator(x), -objective.residuals(x), damp=0.01)[0]
                objective.report(x)

    found, best = (eit.solve(small_fit, FEW, each).cost for each in (Krylov(), "gauss-newton"))
    assert found == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("optimizer", ["lbfgsb", "projected-gradient", "ipopt", "slsqp"])
def test_a_gradient_of_zeros_is_no_convergence(small_fit, optimizer):
    class Flat(eit.Problem):
        model, measurements = small_fit.model, small_fit.measurements

        def cost(self, control):
            return small_fit.cost(control)

        def gradient(self, control):
            return eit.Control(0 * control.conductivity)

    result = eit.solve(Flat(), FEW, optimizer)
    assert result.status is eit.Status.STALLED
    assert "does not fall along its gradient" in result.message
