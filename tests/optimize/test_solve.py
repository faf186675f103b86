import os
import signal
from dataclasses import dataclass, replace

import numpy as np
import pytest

import eitopt as eit
from eitopt import paper

OPTIMIZERS = (
    "projected-gradient",
    "lbfgsb",
    "gauss-newton",
    "ipopt",
    "slsqp",
    "psqp",
    "pyoptsparse-ipopt",
)
SMALL = eit.disk(0.1, 8, 0.04, cell_size=0.05)


def small_problem(name):
    model = eit.Model(SMALL, 0.1)
    data = eit.simulate(model, paper.PHANTOM, "rotations")
    return {
        "I": eit.ProblemI(model, 0.2, data.currents[0]),
        "J": eit.ProblemJ(model, data.voltages[0], data.currents[0], beta=0.3),
        "K": eit.ProblemK(model, data.voltages[0], data.currents, beta=0.3),
        "fit": eit.ProblemFit(model, data, fit_contacts=True),
    }[name]


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
@pytest.mark.parametrize("parameterization", ["p0", "pca", "inclusions", "level-set", "tensor"])
def test_every_combination_descends_in_silence(
    parameterization, optimizer, tmp_path, monkeypatch, capfd
):
    monkeypatch.chdir(tmp_path)
    part = eit.parameterization(
        parameterization,
        **{"level-set": {"spacing": 0.04}, "pca": {"samples": 60}}.get(parameterization, {}),
    )
    dense = (parameterization, optimizer) == ("tensor", "slsqp")  # a step takes a second
    steps = eit.optimizer(optimizer, max_iterations=1 if dense else 3)
    for name in "I", "J", "K", "fit":
        try:
            result = eit.solve(small_problem(name), part, steps)
        except eit.EitError as refusal:
            assert dense
            assert "Use gauss-newton" in str(refusal)
        else:
            assert result.cost < result.history[0].cost
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_problem_i_finds_the_voltages(reference, optimizer):
    case = reference("phantom")
    result = eit.solve(
        eit.ProblemI(paper.model(), case.phantom, case.currents), optimizer=optimizer
    )
    assert np.linalg.norm(result.voltages - case.voltages) < 5e-3 * np.linalg.norm(case.voltages)
    assert abs(result.voltages.mean()) < 1e-12
    assert result.status == "converged"
    assert result.optimality < 1e-4


@pytest.mark.slow
def test_problem_k_meets_the_papers_figures(reference):
    case = reference("phantom")
    problem = eit.ProblemK(paper.model(), case.voltages, case.rotated_currents, paper.BETA)
    errors = {}
    for name in "ipopt", "slsqp", "projected-gradient":
        result = eit.solve(problem, "pca", name)
        errors[name] = eit.image_error(result, case.phantom)
        assert np.linalg.norm(result.voltages - case.voltages) < 1e-2 * np.linalg.norm(
            case.voltages
        )
    assert max(errors["ipopt"], errors["slsqp"]) <= 0.22
    assert errors["projected-gradient"] <= 1.15 * errors["ipopt"]


def test_the_papers_alternating_start_does_not_ruin_problem_k(problem_k):
    start = eit.Control(0.3, (-1.0) ** np.arange(16))
    result = eit.solve(problem_k, "pca", eit.optimizer("lbfgsb", max_iterations=80), initial=start)
    assert result.history[0].cost == pytest.approx(problem_k.cost(start), rel=0.01)
    assert eit.image_error(result, paper.PHANTOM) < 0.25


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_ctrl_c_keeps_the_best_point(problem_k, optimizer):
    seen = []

    def interrupt(line):
        seen.append(line.cost)
        if len(seen) == 4:
            os.kill(os.getpid(), signal.SIGINT)

    result = eit.solve(
        problem_k,
        eit.parameterization("pca", components=10, samples=60),
        optimizer,
        progress=interrupt,
    )
    assert result.status == "interrupted"
    assert result.cost <= min(seen) < seen[0]
    assert problem_k.cost(eit.Control(result.conductivity, result.voltages)) == pytest.approx(
        result.cost
    )


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_a_plugins_exception_reaches_the_user(optimizer):
    @dataclass
    class Faulty:
        calls: int = 0

        def bind(self, space):
            inner = eit.parameterization("inclusions", start=1).bind(space)

            def conductivity(x):
                self.calls += 1
                if self.calls == 4:
                    raise KeyError("mine")
                return inner.conductivity(x)

            return replace(inner, conductivity=conductivity)

    with pytest.raises(KeyError, match="mine"):
        eit.solve(small_problem("K"), Faulty(), optimizer)


def test_a_run_stops_at_the_noise(coarse_mesh, fine_model, one_tumour):
    data = eit.simulate(fine_model, one_tumour, "trigonometric", noise=0.005)
    problem = eit.ProblemFit(eit.Model(coarse_mesh, 0.1), data)
    result = eit.solve(problem, stop_at_noise=True)
    assert result.status == "noise level"
    assert result.cost <= 15 * 15 < result.history[-2].cost


def test_bounds_hold_and_a_result_starts_a_run_on_another_mesh(problem_k, reference):
    first = eit.solve(
        problem_k, optimizer=eit.optimizer("lbfgsb", max_iterations=30), bounds=(0.21, 0.3)
    )
    assert (first.conductivity.min(), first.conductivity.max()) == pytest.approx((0.21, 0.3))
    case = reference("phantom")
    finer = eit.ProblemK(paper.model(), case.voltages, case.rotated_currents, paper.BETA)
    second = eit.solve(finer, optimizer=eit.optimizer("lbfgsb", max_iterations=0), initial=first)
    assert second.conductivity == pytest.approx(first.sample(second.mesh.centers), rel=0.2)
    assert second.conductivity.max() == first.conductivity.max()
    assert second.voltages == pytest.approx(first.voltages)


def test_a_restart_forgets_the_curvature(problem_k):
    def costs(restart):
        optimizer = eit.optimizer("lbfgsb", max_iterations=12, restart=restart)
        return [line.cost for line in eit.solve(problem_k, optimizer=optimizer).history]

    plain, restarted = costs(None), costs(5)
    assert restarted[:6] == plain[:6]
    assert restarted[6] != plain[6]
    assert len(restarted) == 13


def test_slsqp_takes_a_thousand_cells_and_refuses_many_more(reference):
    case, one_step = reference("phantom"), eit.optimizer("slsqp", max_iterations=1)
    small, large = (
        eit.ProblemK(paper.model(h), case.voltages, case.rotated_currents) for h in (0.011, 0.007)
    )
    result = eit.solve(small, "p0", one_step)
    assert len(result.mesh.cells) >= 1000
    assert result.cost < result.history[0].cost
    with pytest.raises(
        eit.EitError, match=r"too slow past 1,200 .* Use gauss-newton, ipopt, lbfgsb"
    ):
        eit.solve(large, "p0", one_step)
    assert large.model.factorizations < 10


def test_a_sample_outside_the_body_is_nan(problem_k):
    result = eit.solve(problem_k, optimizer=eit.optimizer("lbfgsb", max_iterations=0), initial=0.3)
    assert result.sample([(0, 0), (0.09, 0.09)]) == pytest.approx([0.3, np.nan], nan_ok=True)
