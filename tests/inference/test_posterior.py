from dataclasses import replace

import meshio
import numpy as np
import pytest

import eitopt as eit
from eitopt.inference.laplace import Laplace
from eitopt.measurements import transfer


def smooth(points):
    x, y = np.moveaxis(points, -1, 0)
    return 0.2 * np.exp(0.2 * np.sin(25 * x + 1) + 0.2 * np.cos(15 * x - 22 * y))


@pytest.fixture(scope="module")
def result(coarse_mesh, fine_model):
    return eit.reconstruct(
        coarse_mesh, eit.simulate(fine_model, smooth, "trigonometric", noise=3e-3)
    )


def test_the_intervals_hold_the_body_and_are_narrow(result):
    points, found = result.mesh.centers, eit.posterior(result)
    low, high = found.interval(points)
    assert np.mean((low < smooth(points)) & (smooth(points) < high)) > 0.88
    assert np.log(high / low).mean() < 0.4 * 2 * 1.96 * 0.2
    assert np.log(found.draw(400, seed=5)).std(axis=0).mean() == pytest.approx(
        found.std.mean(), rel=0.05
    )
    assert (found.interval(points, 0.5)[0] > low).all()
    assert np.isnan(found.interval((0.2, 0))).all()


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


def test_it_agrees_with_markov_chain_monte_carlo():
    """Crank-Nicolson steps under the same prior, on the full nonlinear model."""
    model = eit.Model(eit.disk(0.1, 4, 0.1, cell_size=0.1), 0.02)
    fine = eit.Model(eit.disk(0.1, 4, 0.1, cell_size=0.01), 0.02)
    data = eit.simulate(fine, smooth, "trigonometric", noise=0.02)
    image = eit.solve(eit.ProblemFit(model, data), "p0", "gauss-newton", regularizer="smoothness")
    laplace, rng = Laplace(image, data, fit_contacts=False), np.random.default_rng(0)
    system, precision = laplace.system, np.linalg.inv(laplace.errors)

    def energy(x):
        H = transfer.transfer_matrix(model.conductance(np.exp(laplace.prior_mean + x)), "current")
        r = system.t - system.T @ transfer.pairs(H)
        return r @ precision @ r / 2

    # The level's prior is all but flat, so it takes a random walk of its own.
    draws = laplace.prior_deviations(rng, 8000)
    weights = model.mesh.volumes / model.mesh.volumes.sum()
    draws -= (draws @ weights)[:, None]
    level, shape, chain = 0.0, 0 * weights, []
    now = energy(shape)
    for draw in draws:
        moved, turned = level + 0.008 * rng.normal(), np.cos(0.15) * shape + np.sin(0.15) * draw
        if (trial := energy(moved + turned)) < now + rng.exponential():
            level, shape, now = moved, turned, trial
        chain.append(laplace.prior_mean + level + shape)
    chain, std = np.array(chain[1000:]), laplace.deviations(rng, 1000).std(axis=0)
    assert weights @ np.abs((chain.mean(axis=0) - laplace.mean) / std) < 0.4
    assert weights @ (chain.std(axis=0) / std) == pytest.approx(1, abs=0.2)
    assert std.mean() < 0.7 * draws.std(axis=0).mean()  # the data matter


def test_it_works_in_three_dimensions():
    coarse, fine = (
        eit.cylinder(0.05, 0.06, 8, 0.015, rings=(-0.015, 0.015), cell_size=h)
        for h in (0.02, 0.012)
    )

    def body(points):
        return 0.2 * np.exp(4 * points[..., 0] + 3 * points[..., 2])

    data = eit.simulate(eit.Model(fine, 0.01), body, "trigonometric", noise=3e-3)
    low, high = eit.posterior(eit.reconstruct(coarse, data)).interval(coarse.centers)
    assert np.mean((low < body(coarse.centers)) & (body(coarse.centers) < high)) > 0.8
    assert np.median(high / low) < 1.4


def test_data_that_were_calibrated_by_hand_are_not_corrected_twice(coarse_mesh, fine_model):
    setup = eit.calibrate(coarse_mesh, eit.simulate(fine_model, 0.2, "trigonometric", noise=1e-4))
    image = eit.solve(
        setup.problem, "p0", eit.optimizer("gauss-newton", max_iterations=0), initial=setup.start
    )
    told = eit.posterior(replace(image, calibrated=setup.measurements))
    assert eit.posterior(image).median == pytest.approx(told.median, rel=1e-9)
