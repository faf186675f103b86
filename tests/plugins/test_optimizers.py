import numpy as np
import pytest

import eitopt as eit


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
