from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse

import eitopt as eit
from eitopt.plugin import Map

CONSTRAINED = "ipopt", "slsqp", "psqp", "pyoptsparse-ipopt"
EVERY = *CONSTRAINED, "lbfgsb", "projected-gradient", "gauss-newton"
TARGET = np.array([0.5, 0.1, 0.3, 0.4])


class Quarters:
    """A conductivity for each quadrant."""

    def __init__(self, **changes):
        self.changes = changes

    def bind(self, space):
        member = members(space.mesh)
        plain = Map(
            start=space.start[member.argmax(axis=0)],
            conductivity=lambda x: member @ x,
            derivative=lambda x: member,
            lower=0.01,
            upper=2,
        )
        return replace(plain, **self.changes)


def members(mesh):
    return np.eye(4)[(mesh.centers > 0) @ [1, 2]]


class Distance(eit.LeastSquares):
    """|x - TARGET|² for the quadrants' x, so that each minimum is a projection in closed form."""

    def __init__(self, like):
        self.model, self.measurements = like.model, like.measurements
        member = members(like.model.mesh)
        self.mean = (member / member.sum(axis=0)).T

    def residuals(self, control):
        return self.mean @ control.conductivity - TARGET

    def jacobian(self, control):
        return eit.Control(self.mean)

    def ball(self, **bounds):
        return eit.Constraint(
            lambda control: np.sum((self.mean @ control.conductivity) ** 2),
            lambda control: eit.Control(2 * self.mean @ control.conductivity @ self.mean),
            **bounds,
        )


@pytest.fixture
def problem(small_fit):
    return Distance(small_fit)


@pytest.mark.parametrize("optimizer", CONSTRAINED)
@pytest.mark.parametrize("initial", [0.1, 0.6])
@pytest.mark.parametrize(
    ("bounds", "radius"),
    [
        ({"upper": 0.25}, 0.5),
        ({"lower": 1}, 1),
        ({"lower": 0.16, "upper": 0.16}, 0.4),
        ({"upper": 9}, None),
    ],
)
def test_a_nonlinear_constraint(problem, optimizer, initial, bounds, radius):
    result = eit.solve(
        problem, Quarters(), optimizer, initial=initial, constraints=[problem.ball(**bounds)]
    )
    expected = TARGET * radius / np.linalg.norm(TARGET) if radius else TARGET
    assert result.parameters == pytest.approx(expected, abs=5e-4)
    assert result.status == "converged"
    assert result.optimality < 1e-3


@pytest.mark.parametrize("optimizer", CONSTRAINED)
@pytest.mark.parametrize("own", [False, True])
def test_linear_equalities_that_the_start_violates(problem, optimizer, own):
    A, b = np.array([[1.0, 1, 1, 1], [1, -1, 0, 0]]), np.array([1, 0.1])
    rows = sparse.csr_array(A @ problem.mean)
    general = eit.Constraint(
        lambda c: rows @ c.conductivity, lambda c: eit.Control(rows), lower=b, upper=b
    )
    part = Quarters(constraints=optimize.LinearConstraint(A, b, b) if own else None)
    result = eit.solve(problem, part, optimizer, initial=0.7, constraints=[] if own else [general])
    assert result.parameters == pytest.approx(
        TARGET - np.linalg.pinv(A) @ (A @ TARGET - b), abs=2e-4
    )
    assert A @ result.parameters == pytest.approx(b, abs=1e-6)


@pytest.mark.parametrize("optimizer", CONSTRAINED)
def test_a_real_fit_that_is_cut_short_is_feasible_and_has_moved(small_fit, optimizer):
    weights = small_fit.model.mesh.volumes / small_fit.model.mesh.volumes.sum()
    spread = eit.Constraint(
        lambda c: weights @ np.log(c.conductivity / 0.2) ** 2,
        lambda c: eit.Control(2 * weights * np.log(c.conductivity / 0.2) / c.conductivity),
        upper=0.01,
    )
    part = eit.parameterization("pca", components=12, samples=60)
    brief = eit.optimizer(optimizer, max_iterations=6)
    result = eit.solve(small_fit, part, brief, initial=0.2, constraints=spread)
    assert 0.008 < spread.value(eit.Control(result.conductivity)) <= 0.01 * (1 + 1e-5)
    assert result.cost < 0.5 * result.history[0].cost


@pytest.mark.parametrize("optimizer", CONSTRAINED)
def test_constraints_that_nothing_meets_are_warned_of(problem, optimizer):
    both = [problem.ball(upper=0.2), problem.ball(lower=0.3)]
    with pytest.warns(eit.EitWarning, match="constraints are not met"):
        result = eit.solve(problem, Quarters(), optimizer, initial=0.2, constraints=both)
    assert result.status != "converged"
    assert result.warnings


@pytest.mark.parametrize("optimizer", CONSTRAINED)
def test_ctrl_c_ends_a_run_that_is_not_yet_feasible(problem, optimizer):
    calls, ball = [], problem.ball(lower=0.16, upper=0.16)

    def value(control):
        calls.append(control)
        if len(calls) == 7:
            raise KeyboardInterrupt
        return ball.value(control)

    result = eit.solve(
        problem, Quarters(), optimizer, initial=1.5, constraints=replace(ball, value=value)
    )
    assert result.status == "interrupted"


@pytest.mark.parametrize("optimizer", ["lbfgsb", "projected-gradient", "gauss-newton"])
def test_an_optimizer_without_constraints_is_refused(problem, optimizer):
    with pytest.raises(eit.EitError, match=r"takes no constraints.*Use ipopt, (psqp, .*)?slsqp$"):
        eit.solve(problem, Quarters(), optimizer, initial=0.2, constraints=[problem.ball(upper=1)])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"value": lambda c: np.nan}, "constraint 1 must give a finite"),
        ({"gradient": lambda c: c.conductivity}, "constraint 1 must be a Control"),
        ({"gradient": lambda c: eit.Control(np.ones(3))}, "constraint 1 must have shape"),
        ({"gradient": lambda c: eit.Control(voltages=1)}, "none of the unknowns"),
        ({"upper": [1, 2]}, "1 values, and 2 bounds"),
        ({"lower": 2}, "no value lies between"),
    ],
)
def test_a_faulty_constraint_is_told_why(problem, changes, cause):
    with pytest.raises(eit.EitError, match=cause):
        eit.solve(
            problem, Quarters(), "slsqp", constraints=[replace(problem.ball(upper=1), **changes)]
        )


@pytest.mark.parametrize("optimizer", EVERY)
@pytest.mark.parametrize(("radius", "initial"), [(0.5, 0.1), (0.5, 0.9), (0.73, 0.9)])
def test_every_optimizer_heeds_a_projection(problem, optimizer, radius, initial):
    part = Quarters(project=lambda x: x * min(1, radius / np.linalg.norm(x)))
    result = eit.solve(problem, part, optimizer, initial=initial)
    assert np.linalg.norm(result.parameters) <= radius * (1 + 1e-12)
    assert result.parameters == pytest.approx(
        TARGET * min(1, radius / np.linalg.norm(TARGET)), abs=1e-3
    )
    assert problem.mean @ result.conductivity == pytest.approx(result.parameters)


def test_compare_varies_the_constraints(problem):
    options = {"initial": 0.2, "constraints": [(), (problem.ball(upper=0.25),)]}
    free, held = eit.compare(problem, Quarters(), "slsqp", options=options, executor=1)
    assert held.labels["constraints"] == "1 constraints"
    assert free.result.parameters == pytest.approx(TARGET, abs=1e-4)
    assert np.linalg.norm(held.result.parameters) == pytest.approx(0.5)


@pytest.mark.parametrize("optimizer", ["ipopt", "slsqp"])
def test_a_constraints_wrong_gradient_is_named(problem, optimizer):
    right = problem.ball(upper=0.25)
    wrong = replace(right, gradient=lambda at: eit.Control(-right.gradient(at).conductivity))
    steps = eit.optimizer(optimizer, max_iterations=10)
    with pytest.warns(eit.EitWarning, match="does not change as its gradient says"):
        result = eit.solve(problem, Quarters(), steps, initial=0.1, constraints=[wrong])
    assert result.status != "converged"
