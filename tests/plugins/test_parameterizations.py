import numpy as np
import pytest

import eitopt as eit
from eitopt import paper
from eitopt.optimize.composition import Composition


def test_pca_sizes(coarse_mesh):
    def size(**options):
        return eit.parameterization("pca", **options).basis(coarse_mesh).modes.shape[1]

    variances = eit.parameterization("pca").basis(coarse_mesh).variances
    portion, kept = np.cumsum(variances) / variances.sum(), size(variance=0.65)
    assert portion[kept - 2] < 0.65 <= portion[kept - 1]
    assert size(components=7) == 7
    assert size(rule="kaiser") == np.sum(variances > variances.mean())
    assert kept < size(rule="scree") < len(variances) / 2


def test_pca_of_own_samples_maps_them_back(coarse_mesh):
    samples = np.random.default_rng(0).uniform(0.1, 0.5, (6, len(coarse_mesh.cells)))
    basis = eit.parameterization("pca", samples=samples, variance=1).basis(coarse_mesh)
    xi = np.array([basis.coefficients(each) for each in samples])
    assert basis.mean + xi @ basis.modes.T == pytest.approx(samples)
    assert np.cov(xi.T) == pytest.approx(np.eye(5), abs=1e-9)


def anisotropic(case, model):
    return eit.ProblemK(model, case.voltages, case.rotated_currents, beta=100)


@pytest.mark.slow
def test_two_given_regions_return_their_tensors(reference):
    case = reference("anisotropic")
    (inclusion,) = case.phantom.inclusions
    part = eit.parameterization(
        "tensor", regions=lambda x: np.linalg.norm(x - inclusion.center, axis=1) < inclusion.radius
    )
    result = eit.solve(anisotropic(case, paper.model(None)), part, "gauss-newton")
    for point in inclusion.center, -inclusion.center:
        truth = case.phantom(point)
        assert np.linalg.norm(result.sample(point) - truth) < 0.03 * np.linalg.norm(truth)


def test_a_free_tensor_field_fits_anisotropic_data(reference, coarse_mesh):
    case, model = reference("anisotropic"), eit.Model(coarse_mesh, 0.1)
    result = eit.solve(
        anisotropic(case, model),
        "tensor",
        eit.optimizer("gauss-newton", max_iterations=8),
        regularizer="smoothness",
    )
    left = case.rotations @ model.conductance(result.conductivity) - case.rotated_currents
    assert np.linalg.norm(left) < 0.005 * np.linalg.norm(case.rotated_currents)


@pytest.mark.parametrize("optimizer", ["projected-gradient", "lbfgsb", "gauss-newton", "ipopt"])
@pytest.mark.parametrize("log", [True, False])
def test_eigenvalues_stay_within_the_bounds(reference, coarse_mesh, optimizer, log):
    problem = anisotropic(reference("anisotropic"), eit.Model(coarse_mesh, 0.1))
    parts = eit.parameterization("tensor", log=log), eit.optimizer(optimizer, max_iterations=6)
    values = np.linalg.eigvalsh(eit.solve(problem, *parts, bounds=(0.2, 0.26)).conductivity)
    assert values.min() == pytest.approx(0.2)
    assert 0.22 < values.max() <= 0.26 + 1e-12


@pytest.mark.parametrize("known", [True, False])
def test_a_scalar_times_a_tensor(fine_model, coarse_mesh, known):
    fibres = np.array([[0.3, 0.08], [0.08, 0.15]])
    body = eit.Phantom(fibres, [eit.Inclusion((0.03, 0.02), 0.03, 2 * fibres)])
    problem = eit.ProblemFit(
        eit.Model(coarse_mesh, 0.1), eit.simulate(fine_model, body, "rotations")
    )
    part = eit.parameterization(
        "tensor",
        scalar=eit.parameterization("inclusions", start=1),
        known=7 * fibres if known else None,
    )
    result = eit.solve(problem, part, "gauss-newton")
    assert result.sample((-0.05, 0)) == pytest.approx(fibres, abs=0.005)
    assert result.inclusions[0].center == pytest.approx((0.03, 0.02), abs=0.002)


@pytest.mark.parametrize("optimizer", ["lbfgsb", "gauss-newton", "ipopt", "slsqp"])
def test_an_inclusion_finds_its_place_and_sign(fine_model, coarse_mesh, optimizer):
    body = eit.Phantom(0.2, [eit.Inclusion((0.03, -0.03), 0.03, 0.08)])
    problem = eit.ProblemFit(
        eit.Model(coarse_mesh, 0.1), eit.simulate(fine_model, body, "rotations")
    )
    part = eit.parameterization("inclusions", start=[eit.Inclusion((0.01, -0.01), 0.02, 0.21)])
    (found,) = eit.solve(problem, part, optimizer).inclusions
    assert found.center == pytest.approx((0.03, -0.03), abs=0.002)
    assert found.conductivity < 0.12


@pytest.mark.slow
def test_a_level_set_outlines_a_bar(fine_model):
    def bar(points):
        return np.where((np.abs(points - (0, 0.03)) < (0.05, 0.015)).all(axis=-1), 2.0, 0.2)

    model = paper.model()
    problem = eit.ProblemFit(model, eit.simulate(fine_model, bar, "rotations", noise=1e-3))
    part = eit.parameterization("level-set", materials=[2.0], fit_materials=False)
    result = eit.solve(
        problem,
        part,
        "gauss-newton",
        regularizer=["tv", "tikhonov"],
        initial=eit.Phantom(0.2, [eit.Inclusion((0, 0.02), 0.03, 2)]),
    )
    truth, found, volumes = (
        bar(model.mesh.centers) > 1,
        result.segmentation == 1,
        model.mesh.volumes,
    )
    assert volumes @ (truth & found) > 0.75 * volumes @ (truth | found)
    assert result.materials == pytest.approx([0.2, 2], rel=0.02)


def test_a_level_set_keeps_out_of_excluded_cells(fine_model):
    model, ball = paper.model(), eit.Phantom(0.2, [eit.Inclusion((0, 0), 0.04, 2)])
    problem = eit.ProblemFit(model, eit.simulate(fine_model, ball, "rotations"))
    band = np.abs(model.mesh.centers[:, 0]) < 0.01
    part = eit.parameterization("level-set", materials=[2.0], excluded=band)
    result = eit.solve(problem, part, eit.optimizer("gauss-newton", max_iterations=3), initial=ball)
    assert result.segmentation.any()
    assert not result.segmentation[band].any()
    assert result.conductivity[band] == pytest.approx(result.materials[0], rel=1e-3)
    with pytest.raises(eit.EitError, match="excluded must be"):
        eit.solve(problem, eit.parameterization("level-set", excluded=[3, 4]))


@pytest.mark.parametrize("name", ["tikhonov", "smoothness", "tv"])
def test_no_regularizer_depends_on_the_mesh(reference, name):
    case, values = reference("phantom"), []
    for size in 0.01, 0.004:
        problem = eit.ProblemK(paper.model(size), case.voltages, case.rotated_currents)
        composition = Composition(problem, "p0", eit.regularizer(name, weight=1), initial=0.2)
        x = composition.stacked("start")
        x[composition.blocks["conductivity"]] += np.exp(
            -np.sum(problem.model.mesh.centers**2, 1) / 0.003
        )
        values.append(composition.cost(x) - composition.problem_cost(x))
    assert values[0] == pytest.approx(values[1], rel=0.05)
