"""Costs, unknowns and sums that the core has never seen."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import eitopt as eit
from eitopt import testing
from eitopt.plugin import Block

GENERAL = "projected-gradient", "lbfgsb", "ipopt", "slsqp", "psqp", "pyoptsparse-ipopt"
FEW = eit.parameterization("pca", components=8, samples=60)


class Bowl(eit.Problem):
    """factor · mean (σ - 0.3)² + offset, whose minimum is known."""

    def __init__(self, like, factor=1.0, offset=0.0):
        self.model, self.measurements = like.model, like.measurements
        self.factor, self.offset = factor, offset
        self.weights = self.model.mesh.volumes / self.model.mesh.volumes.sum()

    def cost(self, control):
        return self.factor * (self.weights @ (control.conductivity - 0.3) ** 2 + self.offset)

    def gradient(self, control):
        return eit.Control(2 * self.factor * self.weights * (control.conductivity - 0.3))


class Gains(eit.LeastSquares):
    """A gain for each channel, held near 1 on average."""

    unknowns = "conductivity", "gains"

    def __init__(self, model, data):
        self.model, self.measurements = model, data
        self.given = eit.Control(gains=np.ones(len(data.channels)))
        present = np.isfinite(data.measured)
        self.own = np.eye(len(data.channels))[np.nonzero(present)[1]]
        self.y = data.measured[present]

    def residuals(self, control):
        values = eit.linearize(self.model, control.conductivity, self.measurements).values
        errors = self.own @ control.gains * values / self.y - 1
        return np.append(errors, control.gains.mean() - 1)

    def jacobian(self, control):
        at = eit.linearize(self.model, control.conductivity, self.measurements)
        n, k = self.own.shape
        rows = sparse.diags_array(self.own @ control.gains / self.y, shape=(n + 1, n))
        by_gains = np.vstack([self.own * (at.values / self.y)[:, None], np.full(k, 1 / k)])
        return eit.Control(aslinearoperator(rows) @ at.operator, gains=by_gains)


@pytest.mark.parametrize("optimizer", GENERAL)
@pytest.mark.parametrize(("factor", "offset"), [(1e-14, 0), (1e9, -1), (1, -0.01)])
def test_a_cost_of_any_size_and_sign_is_minimized(small_fit, optimizer, factor, offset):
    uniform = eit.parameterization("inclusions", start=0)
    result = eit.solve(Bowl(small_fit, factor, offset), uniform, optimizer, initial=0.2)
    assert result.conductivity == pytest.approx(0.3, rel=1e-3)
    assert result.cost == pytest.approx(factor * offset, abs=1e-7 * factor)
    assert result.voltages.shape == small_fit.measurements.voltages.shape


def test_a_subclass_is_solved_with_its_own_cost(small_fit):
    bowl = Bowl(small_fit, 1e9)

    class Pulled(eit.ProblemFit):
        def cost(self, control):
            return super().cost(control) + bowl.cost(control)

        def gradient(self, control):
            return eit.Control(
                super().gradient(control).conductivity + bowl.gradient(control).conductivity
            )

    problem = Pulled(small_fit.model, small_fit.measurements)
    result = eit.solve(problem)
    assert result.cost == pytest.approx(problem.cost(eit.Control(result.conductivity)))
    assert result.sample((-0.03, 0)) == pytest.approx(0.3, rel=0.05)
    for optimizer in "gauss-newton", eit.optimizer("ipopt", hessian="gauss-newton"):
        with pytest.raises(eit.EitError, match=r"sum of squared residuals.*Pulled.*lbfgsb"):
            eit.solve(problem, FEW, optimizer)


def test_a_subclass_that_only_watches_is_still_least_squares(small_fit):
    class Watched(eit.ProblemFit):
        def cost(self, control):
            return super().cost(control)

    watched = Watched(small_fit.model, small_fit.measurements)
    assert (
        eit.solve(watched, FEW, "gauss-newton").cost
        == eit.solve(small_fit, FEW, "gauss-newton").cost
    )


@pytest.mark.parametrize("optimizer", ["gauss-newton", "lbfgsb", "slsqp"])
def test_a_plugin_adds_an_unknown(fine_model, coarse_mesh, tmp_path, optimizer):
    gains = 1 + 0.1 * np.cos(3 * np.pi * np.arange(16) / 8)
    data = eit.simulate(fine_model, 0.2, noise=1e-4)
    problem = Gains(eit.Model(coarse_mesh, 0.1), data.replace(voltages=gains * data.voltages))
    uniform = eit.parameterization("inclusions", start=0)
    result = eit.solve(problem, uniform, optimizer)
    assert result.blocks["gains"] == pytest.approx(gains, abs=0.002)
    result.save(tmp_path / "a.h5")
    again = eit.solve(
        problem,
        uniform,
        eit.optimizer("lbfgsb", max_iterations=0),
        initial=eit.load(tmp_path / "a.h5"),
    )
    assert again.cost == pytest.approx(result.cost)


def test_a_block_has_its_own_map(small_fit):
    class Held(Gains):
        def block_of(self, name, start):
            return Block(
                start=np.log(start.gains),
                value=np.exp,
                derivative=lambda x: aslinearoperator(np.diag(np.exp(x))),
                upper=np.log(1.05),
            )

    data = eit.simulate(small_fit.model, 0.2)
    problem = Held(small_fit.model, data.replace(voltages=data.voltages * np.r_[1.3, np.ones(7)]))
    testing.check_problem(problem)
    result = eit.solve(problem, eit.parameterization("inclusions", start=0), "gauss-newton")
    assert result.blocks["gains"][0] == pytest.approx(1.05)
    with pytest.raises(eit.EitError, match="initial has a block 'gain'"):
        eit.solve(problem, initial=eit.Control(0.2, gain=1))


def test_a_control_has_any_further_blocks():
    control = eit.Control(0.2, gains=3)
    assert (control.conductivity, control.voltages, control.gains) == (0.2, None, 3)
    with pytest.raises(AttributeError, match="no block 'gain'"):
        _ = control.gain


def test_problems_add_each_on_its_own_model(small_fit, one_tumour):
    model = eit.Model(small_fit.model.mesh, 0.3)
    other = eit.ProblemFit(model, eit.simulate(model, one_tumour, "rotations", noise=0.01))
    gains = Gains(model, eit.simulate(model, one_tumour))
    total, control = sum([small_fit, np.float64(0.5) * other, gains * 9]), eit.Control(0.25)
    parts = [each.cost(control) for each in (small_fit, other, gains)]
    assert total.cost(control) == pytest.approx(np.dot([1, 0.5, 9], parts))
    testing.check_problem(total)
    result = eit.solve(total, FEW, "gauss-newton")
    assert result.cost == pytest.approx(
        total.cost(eit.Control(result.conductivity, **result.blocks))
    )
    assert result.sample((0.04, 0.02)) > 1.3 * result.sample((-0.04, -0.02))
    assert result.history[-1].factorizations >= 2 * result.iterations


def test_a_sum_takes_any_cost_and_keeps_each_terms_unknowns_its_own(small_fit, problem_k):
    fitted = eit.ProblemFit(small_fit.model, small_fit.measurements, fit_contacts=True)
    total = small_fit + fitted + Bowl(small_fit, 1e5)
    testing.check_problem(total)
    with pytest.raises(eit.EitError, match="sum of squared residuals"):
        eit.solve(total, FEW, "gauss-newton")
    with pytest.raises(eit.EitError, match="same mesh"):
        small_fit + problem_k
    with pytest.raises(eit.EitError, match="positive"):
        -1 * small_fit


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"model": None}, "must set `model`"),
        ({"measurements": None}, "must set `measurements`"),
        ({"unknowns": "conductivity"}, "tuple of names"),
        ({"unknowns": ("conductivity", "gains")}, "'gains' has no value to start from"),
        ({"unknowns": ("conductivity", "contact_impedance")}, "no derivative by .*contact"),
        ({"cost": lambda control: np.nan}, "Bowl.cost must give a real number"),
        ({"cost": lambda control: np.ones(2)}, "Bowl.cost must give a real number"),
        ({"gradient": lambda control: control.conductivity}, "must return a Control"),
        ({"gradient": lambda control: eit.Control(np.ones(3))}, "shape of the conductivity"),
        ({"gradient": lambda control: eit.Control(np.nan)}, "Bowl.gradient is not finite"),
    ],
)
def test_a_faulty_problem_is_told_why(small_fit, changes, cause):
    vars(problem := Bowl(small_fit)).update(changes)
    with pytest.raises(eit.EitError, match=cause):
        eit.solve(problem)
