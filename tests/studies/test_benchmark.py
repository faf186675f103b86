from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import eitopt as eit
from eitopt.studies.summary import estimate


def uniform(mesh, data):
    return np.full(len(mesh.cells), 0.2)


def too_high(mesh, data, reference=None):
    return np.full(len(mesh.cells), 0.25)


@pytest.fixture(scope="module")
def bodies(coarse_mesh, adjacent):
    """Uniform truths, so that each error has a closed form."""
    levels = enumerate([0.2, 0.22, 0.25, 0.3])
    return [
        eit.Case(coarse_mesh, adjacent, truth=eit.Phantom(level, []), about={"odd": n % 2})
        for n, level in levels
    ]


@pytest.fixture(scope="module")
def table(bodies):
    return eit.benchmark({"a_b": uniform, "50% & more": too_high}, bodies, executor=1)


def test_there_is_a_row_for_each_method_and_case(table):
    assert table.column("method") == ["a_b", "50% & more"] * 4
    assert table.column("case") == list("11223344")
    errors = [abs(own / true - 1) for true in (0.2, 0.22, 0.25, 0.3) for own in (0.2, 0.25)]
    assert table.column("N_sigma") == pytest.approx(errors)


def test_the_summary_has_the_intervals_of_a_paired_t_test(table):
    first, second = np.reshape(table.column("N_sigma"), (4, 2)).T
    one, _, difference = (row["N_sigma"] for row in table.summary().rows)
    assert one[1:3] == pytest.approx(stats.ttest_1samp(first, 0).confidence_interval())
    assert difference[1:3] == pytest.approx(stats.ttest_rel(second, first).confidence_interval())
    by_group = table.summary("N_sigma", by="odd").rows
    assert [row["N_sigma"].mean for row in by_group[::2][:2]] == pytest.approx(
        [first[::2].mean(), first[1::2].mean()]
    )


@given(st.integers(0, 12), st.integers(0, 12))
def test_a_rate_has_wilsons_interval(yes, no):
    found = estimate([True] * yes + [False] * (no + 1))
    expected = stats.binomtest(yes, yes + no + 1).proportion_ci(method="wilson")
    assert found[1:3] == pytest.approx(expected, abs=1e-12)


def test_a_label_stays_text_in_latex_and_markdown(table):
    assert r"50\% \& more" in table.summary().latex()
    assert r"a\_b" in table.summary().latex()
    assert table.summary().markdown().count("\n") == 4


def test_the_figure_has_every_method_beside_the_truth(table):
    titles = [ax.get_title() for ax in table.plot([0]).axes]
    assert titles[:3] == ["truth", "a_b", "50% & more"]


def test_a_failure_costs_no_other_run(bodies):
    def broken(mesh, data):
        raise ValueError("no luck")

    methods = {"broken": broken, "short": lambda mesh, data: np.ones(3), "sound": uniform}
    with pytest.warns(eit.EitWarning, match="4 of 6 runs failed"):
        table = eit.benchmark(methods, bodies[:2], executor=1)
    assert table.column("status")[:2] == ["failed", "failed"]
    assert "no luck" in table[0].error
    assert [row["failed"] for row in table.summary().rows[:3]] == [2, 2, 0]
    assert table.column("N_sigma")[2] == pytest.approx(0, abs=1e-12)


def test_it_resumes_from_a_folder_with_other_metrics(bodies, tmp_path):
    def by_chance(mesh, data):
        return np.full(len(mesh.cells), np.random.default_rng().uniform(1, 2))

    other = eit.Case(bodies[0].mesh, bodies[0].measurements.replace(noise=1e-4))
    (first,) = eit.benchmark(by_chance, bodies[:1], folder=tmp_path, executor=1)
    metrics = {"level": lambda result, case: result.conductivity[0]}
    table = eit.benchmark(
        by_chance, [bodies[0], other], folder=tmp_path, executor=1, metrics=metrics
    )
    kept, new = table.column("level")
    assert kept == first.result.conductivity[0] != new


@pytest.mark.slow
def test_methods_get_the_reference_on_other_processes(coarse_mesh, adjacent):
    def level(mesh, data, empty):
        return np.full(len(mesh.cells), empty.noise.mean())

    case = eit.Case(coarse_mesh, adjacent, reference=adjacent.replace(noise=0.125))
    table = eit.benchmark([level, uniform], case, executor=2)
    assert [row.result.conductivity[0] for row in table] == [0.125, 0.2]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda cases: eit.benchmark("nosr", cases), "noser"),
        (lambda cases: eit.benchmark(uniform, []), "list of Case"),
        (lambda cases: eit.benchmark(uniform, cases, metrics=["RMSE"]), "no metric 'RMSE'"),
        (lambda cases: eit.cases("ktc2023"), "folder"),
        (lambda cases: eit.cases("kit4", Path(__file__).parent), "download"),
        (lambda cases: eit.Case(cases[0].mesh, cases[0].measurements, truth=[1, 2]), "shape"),
        (lambda cases: eit.device("bra"), "known: cup"),
        (lambda cases: eit.trial(["ring"], radii=[0.02], depths=[0.01]), "more than its radius"),
    ],
)
def test_a_mistake_is_named(call, words, bodies):
    with pytest.raises(eit.EitError, match=words):
        call(bodies)


@pytest.mark.slow
def test_simulated_cases_are_seeded_and_do_not_state_their_noise():
    (a, b), (again,) = eit.cases("random", 2, seed=3), eit.cases("random", 1, seed=3)
    assert np.array_equal(a.measurements.measured, again.measurements.measured)
    assert [len(each.truth.blobs) for each in (a, b)] == [1, 2]
    assert a.measurements.noise is None


@pytest.mark.slow
def test_the_kuopio_tanks_have_their_references_and_truths(data_folder):
    tanks = eit.cases("ktc2023", data_folder / "ktc2023")
    table = eit.benchmark("noser", tanks[1:2], executor=1)
    assert len(tanks) == 4
    assert table.column("KTC")[0] > 0.75
    assert table.column("position_error")[0] < 0.005
    assert all(each.reference is not None for each in eit.cases("kit4", data_folder / "kit4"))


@pytest.mark.slow
def test_an_mri_gives_a_malignant_and_a_benign_case(tmp_path):
    import SimpleITK

    z, y, x = np.mgrid[0:44:2, -44:45:2, -44:45:2]
    labels = np.select(
        [(x - 12) ** 2 + y**2 + (z - 18) ** 2 < 81, x**2 + y**2 + z**2 < 42**2], [2, 1]
    )
    image = SimpleITK.GetImageFromArray(labels.astype(np.uint8))
    image.SetSpacing([2, 2, 2])
    SimpleITK.WriteImage(image, tmp_path / "one.mha")
    ill, benign = eit.cases("mri", tmp_path, {"fat": 1, "lesion": 2}, electrodes=12, executor=1)
    volumes = [
        each.mesh.volumes @ (each.objects_at(each.mesh.centers) > 0) for each in (ill, benign)
    ]
    assert volumes == pytest.approx([4 / 3 * np.pi * 0.009**3, 0], rel=0.4)
    assert np.linalg.norm(ill.anatomy.origin) == pytest.approx(0.0015)
