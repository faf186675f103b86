import numpy as np
import pytest

import eitopt as eit
from eitopt_plugins.optimizers import native


def test_gauss_newton_needs_some_damping():
    with pytest.raises(eit.EitError, match="damping must be positive"):
        eit.optimizer("gauss-newton", damping=0)


def test_lbfgsb_says_why_scipy_stopped(problem_k):
    result = eit.solve(problem_k, "p0", eit.optimizer("lbfgsb", options={"maxfun": 3}))
    assert "EVALUATIONS" in result.message.upper()


@pytest.mark.parametrize("name", ["ipopt", "pyoptsparse-ipopt"])
def test_ipopt_out_of_time_returns_its_best(small_fit, name):
    result = eit.solve(small_fit, "p0", eit.optimizer(name, options={"max_wall_time": 1e-3}))
    assert result.status == "stalled"
    assert result.message.startswith("IPOPT reached max_wall_time")


@pytest.mark.parametrize("name", ["ipopt", "pyoptsparse-ipopt"])
@pytest.mark.parametrize("options", [{"no_such": 1}, {"tol": "fine"}, {"linear_solver": "ma57"}])
def test_ipopt_names_a_bad_option(small_fit, name, options):
    with pytest.raises(eit.EitError, match=next(iter(options))):
        eit.solve(small_fit, "p0", eit.optimizer(name, options=options))


@pytest.mark.parametrize("count", [1, 4, 9])
def test_psqp_counts_its_own_iterations_and_not_its_trials(problem_k, count):
    part = eit.parameterization("pca", components=10, samples=60)
    by_psqp = eit.solve(problem_k, part, eit.optimizer("psqp", options={"MIT": count}))
    assert by_psqp.iterations == count
    assert (np.diff([line.objective for line in by_psqp.history]) < 0).all()


@pytest.mark.parametrize(
    ("name", "options", "back_end"),
    [
        ("ipopt", {}, "CasADi"),
        ("ipopt", {"hessian": "gauss-newton"}, "CasADi"),
        ("slsqp", {}, "SciPy"),
    ],
)
def test_with_pip_alone_a_constrained_fit_ends_at_the_closed_form(
    monkeypatch, name, options, back_end
):
    """The data ask for a uniform 0.3 S/m, and the constraint allows a mean of 0.25."""
    monkeypatch.setattr(native, "find_spec", lambda name: name if name == "casadi" else None)
    model = eit.Model(eit.disk(0.1, 8, 0.04, cell_size=0.05), 0.1)
    fit = eit.ProblemFit(model, eit.simulate(model, 0.3, "trigonometric"))
    weights = model.mesh.volumes / model.mesh.volumes.sum()
    mean = eit.Constraint(
        lambda at: weights @ at.conductivity, lambda at: eit.Control(weights), upper=0.25
    )
    uniform = eit.parameterization("inclusions", start=[])
    result = eit.solve(fit, uniform, eit.optimizer(name, **options), constraints=mean, initial=0.2)
    assert result.conductivity == pytest.approx(0.25, rel=1e-5)
    assert result.settings["back_ends"]["optimizer"] == back_end
