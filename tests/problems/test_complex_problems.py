import numpy as np
import pytest

import eitopt as eit

SMALL = eit.disk(0.06, 8, 0.02, cell_size=0.02)


@pytest.fixture(scope="module")
def frames():
    """Fat around a carcinoma, at three frequencies, on a finer mesh."""
    library, hertz = eit.read_tissues(), [3e4, 2e5, 1e6]
    fat, lesion = (
        np.exp(np.log(library[n].admittivity(hertz)).mean(0)) for n in ("fat", "carcinoma")
    )
    fine = eit.Model(eit.disk(0.06, 8, 0.02, cell_size=0.005), 0.01 - 0.005j)
    bodies = [
        eit.Phantom(a, [eit.Inclusion((0.025, 0), 0.022, b)])
        for a, b in zip(fat, lesion, strict=True)
    ]
    return bodies, [
        eit.simulate(fine, body, "trigonometric", noise=5e-3, frequency=f)
        for body, f in zip(bodies, hertz, strict=True)
    ]


def total(frames, **options):
    return sum(
        eit.ProblemFit(eit.Model(SMALL, 0.01 - 0.005j), each, **options) for each in frames[1]
    )


@pytest.mark.parametrize("part", ["p0", "pca", "inclusions", "level-set"])
@pytest.mark.parametrize("name", ["fit", "robust"])
def test_each_gradient_is_right(frames, name, part):
    problem = eit.problem(name, eit.Model(SMALL, 0.01), frames[1][1], fit_contacts=True)
    assert eit.kappa_test(problem, part, regularizer=["tv", "tikhonov"]).error < 1e-5


@pytest.mark.parametrize(
    "part", ["p0", "cole", "fractions", eit.parameterization("cole", varying=["corner", "alpha"])]
)
def test_so_is_that_of_a_sum_over_frequencies(frames, part):
    assert eit.kappa_test(total(frames, fit_contacts=True), part, regularizer="tv").error < 1e-5


@pytest.mark.parametrize("part", ["cole", "fractions"])
@pytest.mark.slow
def test_a_spectrum_is_recovered(frames, part, tmp_path):
    steps = eit.optimizer("gauss-newton", max_iterations=25)
    eit.solve(total(frames), part, steps, regularizer=["tv", "tikhonov"]).save(tmp_path / "a.h5")
    result, points = eit.load(tmp_path / "a.h5"), [(0.025, 0), (-0.035, 0)]
    found = np.array([result.at(index).sample(points, "admittivity") for index in range(3)])
    true = np.array([body(points) for body in frames[0]])
    assert found[:, 1] == pytest.approx(true[:, 1], rel=0.15)
    rise = np.log(np.abs(found[2] / found[0]))
    assert rise[0] > rise[1] + 0.05
    inside, outside = result.sample(points, "share" if part == "cole" else "carcinoma")
    assert inside > 1.2 * outside


def test_the_papers_problems_take_complex_data(capacitive):
    model, G = eit.Model(capacitive.mesh, capacitive.contacts), capacitive.conductance
    U = eit.protocol("rotations", 16).patterns
    problem = eit.ProblemK(model, U[0], U @ G, beta=1e-3)
    assert eit.kappa_test(problem, "pca").error < 1e-5
    found = eit.solve(eit.ProblemI(model, capacitive.phantom, U[0] @ G), optimizer="gauss-newton")
    assert found.voltages == pytest.approx(U[0], abs=0.05)  # on 6 mm cells


@pytest.mark.slow
def test_circles_get_their_own_phases(capacitive):
    start = [eit.Inclusion((0.015, 0.01), 0.01, 0.2), eit.Inclusion((-0.01, -0.02), 0.01, 0.2)]
    problem = eit.ProblemFit(eit.Model(capacitive.mesh, 0.002), capacitive.data, fit_contacts=True)
    part = eit.parameterization("inclusions", start=start)
    found = eit.solve(problem, part, "gauss-newton", regularizer="tikhonov")
    assert np.angle([each.admittivity for each in found.inclusions]) == pytest.approx(
        [0.204, 0.08], abs=0.04
    )
    assert eit.posterior(found).phase_std.max() < 0.05


def test_what_has_no_meaning_is_refused(frames, small_fit):
    with pytest.raises(eit.EitError, match="only real data"):
        eit.problem("kohn-vogelius", eit.Model(SMALL, 0.01), frames[1][0])
    with pytest.raises(eit.EitError, match="tensors or constraints cannot fit complex"):
        eit.solve(total(frames), "tensor")
    with pytest.raises(eit.EitError, match="cole needs complex data at 2 or more"):
        eit.solve(small_fit, "cole")
    with pytest.raises(eit.EitError, match="complex body needs complex data"):
        eit.solve(small_fit, initial=0.2 + 0.1j)
