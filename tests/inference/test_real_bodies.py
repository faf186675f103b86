"""Bodies that are not uniform, or not of the shape that the mesh has."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

import eitopt as eit
from eitopt import testing
from eitopt.cli import main
from eitopt.imaging.search import Search, inclusions_for
from eitopt.inference.images import images
from eitopt.inference.run import Run
from eitopt.inference.selection import last

pytestmark = pytest.mark.slow

PLACE = np.array([0.045, -0.03])


def smooth(points):
    x, y = np.moveaxis(points, -1, 0)
    return 0.2 * np.exp(0.2 * np.sin(25 * x + 1) + 0.2 * np.cos(15 * x - 22 * y))


def diseased(points):
    inside = np.linalg.norm(points - PLACE, axis=-1) < 0.015
    return np.where(inside, 2.5 * smooth(PLACE), smooth(points))


@pytest.fixture(scope="module")
def mesh():
    return eit.disk(0.1, 16, 0.024, cell_size=0.008)


@pytest.fixture(scope="module")
def measure(fine_model):
    def measured(body, seed=0):
        return eit.simulate(fine_model, body, "trigonometric", noise=1e-3, seed=seed)

    return measured


def test_a_smooth_background_is_imaged_and_is_no_finding(mesh, measure):
    found, image = eit.detect(mesh, measure(smooth)), eit.reconstruct(mesh, measure(smooth))
    assert not found.inclusions
    assert max(eit.image_error(each, smooth) for each in (found, image)) < 0.015


@pytest.mark.parametrize("given", ["nothing", "function", "array", "result", "visit"])
def test_a_tumour_in_it_is_found_alone(mesh, measure, given):
    options = {
        "nothing": dict,
        "function": lambda: {"background": smooth},
        "array": lambda: {"background": mesh.average(smooth)},
        "result": lambda: {"background": eit.detect(mesh, measure(smooth, 1))},
        "visit": lambda: {"reference": measure(smooth, 1)},
    }[given]()
    result = eit.detect(mesh, measure(diseased), **options)
    (found,) = result.inclusions
    assert found.center == pytest.approx(PLACE, abs=0.003)
    assert found.conductivity == pytest.approx(diseased(PLACE), abs=2 * found.conductivity_error)
    others = np.array([(-0.06, 0), (0, 0.06), (0.06, 0.04)])
    assert result.sample(others) == pytest.approx(smooth(others), rel=0.08)


def test_the_backgrounds_fit_keeps_the_contract(mesh, measure):
    setup = eit.calibrate(mesh, measure(diseased), background=smooth).with_uneven_background()
    usual, wider = (
        replace(setup, variances={**setup.variances, "background 0.35": each}).body_problem
        for each in (0.01, 1.0)
    )
    moved = [each.block_of("background", each.given).derivative(0).max() for each in (usual, wider)]
    assert moved[1] > 3 * moved[0]
    testing.check_problem(usual)


@pytest.mark.parametrize(("background", "cause"), [(np.ones(3), "shape"), (np.eye(2), "tensor")])
def test_a_bad_background_is_refused(mesh, measure, background, cause):
    with pytest.raises(eit.EitError, match=f"background.*{cause}"):
        eit.calibrate(mesh, measure(0.2), background=background)


def test_a_cooler_rim_is_no_tumour(mesh, measure):
    later = measure(lambda points: 0.2 * (1 - 0.02 * (np.hypot(*points.T) > 0.08)))
    assert not eit.detect(mesh, later, reference=measure(0.2, 1)).inclusions


def test_a_tumour_at_the_skin_counts_beside_a_stronger_one(mesh, measure):
    body = eit.Phantom(
        0.2, [eit.Inclusion((-0.02, 0), 0.03, 0.8), eit.Inclusion((0.067, 0.067), 0.012, 0.5)]
    )
    found = eit.detect(mesh, measure(body)).inclusions
    assert np.array([each.center for each in found]) == pytest.approx(
        np.array([(-0.02, 0), (0.067, 0.067)]), abs=0.005
    )


def test_an_ellipse_is_warned_of_and_then_fitted(mesh, one_tumour):
    first = eit.ellipse((0.115, 0.085), 16, 0.024)
    perimeter = np.linalg.norm(np.subtract(*first.points[first.boundary.T]), axis=1).sum()
    true = eit.ellipse(np.array([0.115, 0.085]) * 0.2 * np.pi / perimeter, 16, 0.024)
    empty, data = (
        eit.simulate(eit.Model(true, 0.01), each, noise=1e-3) for each in (0.2, one_tumour)
    )
    assert "fit_geometry" in " ".join(eit.check(mesh, empty).warnings)
    result = eit.detect(mesh, data, fit_geometry=True)
    assert np.abs(mesh.electrode_centers - true.electrode_centers).max() > 0.014
    assert np.abs(result.mesh.electrode_centers - true.electrode_centers).max() < 0.001
    (found,) = result.inclusions
    assert found.center == pytest.approx((0.04, 0.02), abs=0.003)


def test_a_squeezed_cylinder_is_fitted():
    def cylinder(size):
        return eit.cylinder(0.1, 0.1, 8, (0.04, 0.025), rings=(-0.025, 0.025), cell_size=size)

    guess, fine = cylinder(0.04), cylinder(0.028)
    true = replace(fine, points=fine.points * (1.08, 0.92, 1))
    data = eit.simulate(eit.Model(true, 0.02), 0.2, "trigonometric", noise=1e-3)
    fitted = eit.calibrate(guess, data, fit_geometry=True).model.mesh
    before, after = (
        np.std(each.electrode_centers - true.electrode_centers) for each in (guess, fitted)
    )
    assert after < 0.4 * before


def test_the_command_line_fits_the_geometry_and_adds_the_posterior(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    oval = eit.ellipse((0.11, 0.09), 16, 0.024, cell_size=0.006)
    eit.write_measurements(eit.simulate(eit.Model(oval, 0.01), 0.2, noise=1e-3), "a.csv")
    flags = "--radius 0.1 --electrode-width 0.024 --cell-size 0.014 --fit-geometry --posterior"
    assert main(["reconstruct", "a.csv", *flags.split()]) == 0
    result = eit.load("a.h5")
    assert np.ptp(result.mesh.points, axis=0) == pytest.approx((0.22, 0.18), abs=0.004)
    assert result.sample((0, 0), "low") < 0.2 < result.sample((0, 0), "high")


@pytest.mark.filterwarnings("ignore::eitopt.EitWarning")
def test_a_large_glass_in_a_squeezed_ring_is_no_background(data_folder):
    circle = eit.disk(0.3 / (2 * np.pi), 16, 0.004, clockwise=True, depth=0.02)
    uniform = eit.simulate(eit.Model(circle, 1e-4), 1.0)
    values = loadmat(data_folder / "ottawa" / "ring.mat")["phantomdata_24"].reshape(16, 16)
    values = np.abs(values) * np.sign(uniform.voltages)
    data = uniform.replace(voltages=values * np.nanmedian(uniform.voltages / values))
    (glass,) = eit.detect(circle, data, fit_geometry=True).inclusions
    assert glass.conductivity < 0.1
    assert glass.radius > 0.015


def test_a_smooth_background_is_scored_without_a_fit(mesh, measure):
    likelihood, run = eit.calibrate(mesh, measure(smooth)), Run()
    search = Search(run, inclusions_for(likelihood))
    screened = search.smooth(last(images(run, likelihood)))
    state = screened.fit.likelihood, screened.fit.result, screened.background
    assert screened.score == pytest.approx(search.fit(*state, []).score, abs=8)
