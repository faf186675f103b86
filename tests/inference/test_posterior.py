import meshio
import numpy as np
import pytest

import eitopt as eit


def smooth(points):
    x, y = np.moveaxis(points, -1, 0)
    return 0.2 * np.exp(0.2 * np.sin(25 * x + 1) + 0.2 * np.cos(15 * x - 22 * y))


@pytest.fixture(scope="module")
def result(coarse_mesh, fine_model):
    return eit.reconstruct(
        coarse_mesh, eit.simulate(fine_model, smooth, "trigonometric", noise=3e-3)
    )


@pytest.mark.slow
def test_the_intervals_hold_the_body_and_are_narrow(result):
    points, found = result.mesh.centers, eit.posterior(result)
    low, high = found.interval(points)
    assert np.mean((low < smooth(points)) & (smooth(points) < high)) > 0.95
    assert np.log(high / low).mean() < 0.4 * 2 * 1.96 * 0.2
    assert np.log(found.draw(400, seed=5)).std(axis=0).mean() == pytest.approx(
        found.std.mean(), rel=0.05
    )
    assert (found.interval(points, 0.5)[0] > low).all()
    assert np.isnan(found.interval((0.2, 0))).all()


@pytest.mark.slow
def test_they_hold_a_body_that_varies_strongly(fine_model):
    rng, mesh = np.random.default_rng(0), eit.disk(0.1, 16, 0.024, cell_size=0.008)
    waves, phases = rng.normal(size=(2, 40)) / 0.035, rng.uniform(0, 2 * np.pi, 40)

    def body(points):
        return 0.2 * np.exp(0.4 * np.cos(points @ waves + phases).sum(axis=-1) / 20**0.5)

    data = eit.simulate(fine_model, body, "trigonometric", noise=1e-3)
    low, high = eit.posterior(eit.reconstruct(mesh, data)).interval(mesh.centers)
    held = (low < body(mesh.centers)) & (body(mesh.centers) < high)
    assert np.average(held, weights=mesh.volumes) > 0.95
    assert np.log(high / low).mean() < 0.2 * 2 * 1.96 * 0.4


@pytest.mark.slow
def test_precise_data_of_many_electrodes_fix_the_level():
    fine = eit.Model(eit.disk(0.1, 32, 0.01, cell_size=0.005), 0.01)
    body = eit.Phantom(0.2, [eit.Inclusion((0.04, 0), 0.025, 0.4)])
    data = eit.simulate(fine, body, "trigonometric", noise=1e-4)
    found = eit.posterior(eit.reconstruct(eit.disk(0.1, 32, 0.01, cell_size=0.01), data))
    assert np.median(found.median) == pytest.approx(0.2, rel=1e-3)


def test_a_loaded_result_has_the_same_and_files_show_it(result, tmp_path):
    result.save(tmp_path / "a.h5")
    found, again = eit.posterior(result), eit.posterior(eit.load(tmp_path / "a.h5"))
    assert again.std == pytest.approx(found.std, rel=1e-3)
    found.save(tmp_path / "a.vtu")
    assert np.array_equal(meshio.read(tmp_path / "a.vtu").cell_data["std"][0], found.std)
    assert "standard deviation of ln σ" in [ax.get_ylabel() for ax in found.plot().axes]


def test_what_has_none_is_refused(result, small_fit):
    tensor = eit.solve(small_fit, "tensor", eit.optimizer("lbfgsb", max_iterations=0))
    with pytest.raises(eit.EitError, match="not a tensor"):
        eit.posterior(tensor)
    with pytest.raises(eit.EitError, match="level is a probability"):
        eit.posterior(result).interval((0, 0), 95)


@pytest.mark.slow
def test_mcmc_agrees_with_laplace_on_a_mild_body_at_a_rate_that_no_mesh_slows():
    fine, found = eit.Model(eit.disk(0.1, 8, 0.04, cell_size=0.006), 0.02), []
    data = eit.simulate(fine, smooth, "trigonometric", noise=0.01)
    for size in 0.03, 0.01:
        fit = eit.infer(
            eit.calibrate(eit.disk(0.1, 8, 0.04, cell_size=size), data, contact_impedance=0.02),
            priors=["matern"],
        )
        laplace, mcmc = eit.posterior(fit), eit.posterior(fit, method="mcmc")
        assert np.abs(np.log(mcmc.median / laplace.median) / laplace.std).mean() < 0.25
        assert np.mean(mcmc.std / laplace.std) == pytest.approx(1, abs=0.1)
        found.append(mcmc.diagnostics)
    assert max(each["r_hat"] for each in found) < 1.05
    assert found[1]["effective_draws"] > 0.5 * found[0]["effective_draws"] > 50


def test_chains_that_are_too_short_are_warned_of(result):
    with pytest.warns(eit.EitWarning, match="have not converged"):
        eit.posterior(result, method="mcmc", draws=40)


@pytest.mark.slow
def test_it_works_in_three_dimensions():
    coarse, fine = (
        eit.cylinder(0.05, 0.06, 8, 0.015, rings=(-0.015, 0.015), cell_size=h)
        for h in (0.02, 0.012)
    )

    def body(points):
        return 0.2 * np.exp(4 * points[..., 0] + 3 * points[..., 2])

    data = eit.simulate(eit.Model(fine, 0.01), body, "trigonometric", noise=3e-3)
    low, high = eit.posterior(eit.reconstruct(coarse, data)).interval(coarse.centers)
    assert np.mean((low < body(coarse.centers)) & (body(coarse.centers) < high)) > 0.95
    assert np.median(high / low) < 1.15


def test_that_of_solve_has_its_regularizer(small_fit):
    light, heavy = (
        eit.posterior(
            eit.solve(small_fit, "p0", "gauss-newton", regularizer=eit.prior("matern", weight=w))
        )
        for w in (1.0, 100.0)
    )
    assert (heavy.std < light.std).all()
    assert heavy.std.max() < 0.2 < light.std.max()


@pytest.mark.parametrize("conductivity", [0.07, 0.5])
@pytest.mark.slow
def test_the_intervals_in_an_inclusion_allow_for_its_blurred_edge(fine_model, conductivity):
    body = eit.Phantom(0.2, [eit.Inclusion((-0.03, 0.025), 0.022, conductivity)])
    data = eit.simulate(fine_model, body, "adjacent", noise=1e-3)
    result = eit.detect(eit.disk(0.1, 16, 0.024, cell_size=0.012), data)
    low, high = eit.posterior(result).interval((-0.03, 0.025))
    assert low < conductivity < high
    (found,) = result.inclusions
    assert high - low == pytest.approx(2 * 1.96 * found.conductivity_error, rel=0.3)
