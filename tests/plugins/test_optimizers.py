import pytest

import eitopt as eit


def test_gauss_newton_needs_some_damping():
    with pytest.raises(eit.EitError, match="damping must be positive"):
        eit.optimizer("gauss-newton", damping=0)


def test_lbfgsb_says_why_scipy_stopped(problem_k):
    result = eit.solve(problem_k, "p0", eit.optimizer("lbfgsb", options={"maxfun": 3}))
    assert "EVALUATIONS" in result.message.upper()
