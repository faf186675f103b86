import csv
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import dask
import pytest
from distributed import Client, LocalCluster
from matplotlib.figure import Figure

import eitopt as eit
from eitopt import paper
from eitopt.plugin import hookimpl

BRIEF = eit.optimizer("lbfgsb", max_iterations=4)


@pytest.fixture
def own_plugin(own_registry):
    """Parameterizations that exist in this process alone: one sound, one that kills its worker."""

    class Sound:
        def bind(self, space):
            return eit.parameterization("p0").bind(space)

    class Deadly:
        def bind(self, space):
            os._exit(1)

    class Plugin:
        @hookimpl
        def eitopt_parameterizations(self):
            return {"sound": Sound, "deadly": Deadly}

    eit.register(Plugin)


def test_the_table_holds_each_run_and_each_failure(problem_k, reference, tmp_path):
    case = reference("phantom")
    table = eit.compare(
        {"=K": problem_k},
        ["p0", "nonsense"],
        BRIEF,
        options={"bounds": [(0.1, 1), (0.2, 0.3)]},
        truth=paper.PHANTOM,
        true_voltages=case.voltages,
        executor=1,
    )
    alone = eit.solve(problem_k, "p0", BRIEF, bounds=(0.2, 0.3))
    assert table.column("status") == ["iteration limit"] * 2 + ["failed"] * 2
    assert (table[1].cells["cost"], table[1].cells["N_sigma"]) == pytest.approx(
        (alone.cost, eit.image_error(alone, paper.PHANTOM))
    )
    assert 0 < table[1].cells["N_U"] < 0.01
    assert "no parameterization 'nonsense'" in str(table).splitlines()[3]
    table.save(tmp_path / "a.csv")
    with (tmp_path / "a.csv").open() as file:
        first = next(csv.DictReader(file))
    assert (first["problem"], first["optimizer"], first["iterations"]) == (
        "'=K",
        "lbfgsb(max_iterations=4)",
        "4",
    )
    assert len(table.plot_convergence().axes[0].lines) == 2
    assert table.plot().axes[1].get_title() == "p0, (0.2, 0.3)"


def test_finished_runs_survive_an_interrupt_and_are_not_repeated(problem_k, tmp_path, monkeypatch):
    from eitopt.studies import compare

    started = []

    def solve(**run):
        started.append(run["optimizer"].max_iterations)
        if len(started) == 3:
            raise KeyboardInterrupt
        return eit.solve(**run)

    def sweep(problem):
        optimizers = [eit.optimizer("lbfgsb", max_iterations=n) for n in (1, 2, 3)]
        return eit.compare(problem, "p0", optimizers, executor=1, folder=tmp_path)

    monkeypatch.setattr(compare, "solve", solve)
    with pytest.warns(eit.EitWarning, match="1 of 3 runs have not finished"):
        assert sweep(problem_k).column("iterations") == [1, 2, None]
    assert sweep(problem_k).column("iterations") == [1, 2, 3]
    assert started == [1, 2, 3, 3]
    data = problem_k.measurements
    sweep(eit.ProblemK(problem_k.model, data.voltages[0], data.currents, beta=1))
    assert started == [1, 2, 3, 3, 1, 2, 3]


@pytest.mark.usefixtures("own_plugin")
@pytest.mark.slow
def test_local_processes_outlive_one_that_dies(problem_k):
    table = eit.compare(problem_k, ["deadly", "sound", "p0"], BRIEF, executor=2)
    assert table.column("status") == ["failed", "iteration limit", "iteration limit"]
    assert table[1].cells["cost"] == table[2].cells["cost"]


@pytest.mark.usefixtures("own_plugin")
@pytest.mark.parametrize(
    "pool", [lambda: ThreadPoolExecutor(2), lambda: ProcessPoolExecutor(1, get_context("spawn"))]
)
def test_any_executor(problem_k, pool):
    with pool() as executor:
        costs = eit.compare(problem_k, ["sound", "p0"], BRIEF, executor=executor).column("cost")
    assert costs == pytest.approx([eit.solve(problem_k, "p0", BRIEF).cost] * 2)


@pytest.mark.usefixtures("own_plugin")
@pytest.mark.slow
def test_a_dask_cluster_with_a_worker_that_dies(problem_k):
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        table = eit.compare(problem_k, ["sound", "deadly"], BRIEF, executor=client)
    assert table[0].cells["cost"] == pytest.approx(eit.solve(problem_k, "p0", BRIEF).cost)
    assert "KilledWorker" in table[1].error


def test_a_sum_of_regularizers_is_named_and_wrong_voltages_are_reported(problem_k):
    options = {"regularizers": [["tikhonov", "tv"], None], "true_voltages": [1, -1], "executor": 1}
    table = eit.compare(problem_k, "p0", BRIEF, **options)
    assert table.column("regularizer") == ["tikhonov + tv", "none"]
    assert "true_voltages must have shape (16,)" in str(table)


def test_a_comparison_for_a_paper(problem_k, tmp_path):
    table = eit.compare({"a_1 | 5%": problem_k, "b": problem_k}, ["p0"], [BRIEF, "nonsense"])
    for name, escaped in ("a.md", r"| a\_1 \| 5% |"), ("a.tex", r"a\_1 \textbar{} 5\% &"):
        table.save(tmp_path / name)
        assert " ".join((tmp_path / name).read_text().split()).count(escaped) == 2
    figure = table.plot(truth=paper.PHANTOM)
    assert figure.axes[0].get_title() == "the truth"
    assert [ax.get_label() for ax in figure.axes].count("<colorbar>") == 1
    history = table.rows[0].result.history
    for against, last in (
        ("iterations", len(history) - 1),
        ("factorizations", history[-1].factorizations),
    ):
        ax = Figure().add_subplot()
        table.plot_convergence(ax, against=against)
        assert ax.lines[0].get_xdata()[-1] == last
