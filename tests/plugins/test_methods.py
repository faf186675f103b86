import numpy as np
import pytest
from scipy import special

import eitopt as eit
from eitopt.testing import check_method
from eitopt_plugins.methods.d_bar import log_conductivity
from eitopt_plugins.methods.monotonicity import greatest_share

BASELINES = "noser", "one-step", "pd-ipm", "d-bar", "monotonicity"


def concentric(ratio, radius, orders):
    """The eigenvalues of Λ over those of Λ₁, for a concentric disk in the unit disk."""
    mu = (ratio - 1) / (ratio + 1) * radius ** (2 * orders)
    return (1 + mu) / (1 - mu)


@pytest.fixture(scope="module")
def centred():
    """Half the radius at twice the conductivity, on 32 electrodes."""
    fine, mesh = (eit.disk(0.1, 32, 0.01, cell_size=each) for each in (0.004, 0.009))
    body = eit.Phantom(0.2, [eit.Inclusion((0, 0), 0.05, 0.4)])
    return mesh, eit.simulate(eit.Model(fine, 0.01), body, "trigonometric", noise=3e-4), body


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.slow
def test_each_baseline_keeps_the_contract(name):
    check_method(name)


def test_the_contract_refuses_a_uniform_image():
    with pytest.raises(AssertionError, match="does not show"):
        check_method(lambda mesh, data: np.full(len(mesh.cells), 0.2))


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.slow
def test_a_concentric_disk_comes_out_with_its_strength_and_a_flat_background(name, centred):
    mesh, data, _ = centred
    logs, radii = np.log(eit.method(name)(mesh, data).conductivity / 0.2), np.hypot(*mesh.centers.T)
    assert mesh.volumes @ logs == pytest.approx(np.log(2) * np.pi * 0.05**2, rel=0.15)
    assert np.average(np.abs(logs), weights=mesh.volumes * (radii > 0.07)) < 0.03


@pytest.mark.slow
def test_total_variation_keeps_the_disk_flat_and_its_edge_sharp(centred):
    mesh, data, _ = centred
    values = eit.method("pd-ipm")(mesh, data).sample([(0, 0), (0, 0.035), (0, 0.065)])
    assert values == pytest.approx([0.4, 0.4, 0.2], rel=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:bad values.* pattern 17")  # which breaks reciprocity most
def test_d_bar_shows_the_heart_and_the_lungs_of_act3(data_folder):
    """As in Isaacson et al., IEEE TMI 23, 2004. Their phantom has 0.75, 0.24 and 0.42 S/m."""
    data = eit.read_measurements(data_folder / "act3" / "ACT2000r.txt")
    mesh = eit.disk(0.15, 32, 0.025, first_angle=2 * np.pi / 32, depth=0.016)
    places = (0, -0.085), (-0.085, 0), (0.085, 0), (0, 0.135)
    heart, *lungs, saline = eit.method("d-bar")(mesh, data).sample(places)
    assert heart > 1.4 * saline > 1.4 * 1.4 * max(lungs)
    assert 0.55 <= heart <= 0.95
    assert 0.14 <= min(lungs) <= max(lungs) <= 0.30


@pytest.mark.parametrize("cutoff", [3.0, 5.0])
def test_d_bar_low_passes_a_weak_disk_as_the_closed_form_says(cutoff):
    """To first order, its centre is ε (1 - J₀(2 R ρ)) for a disk of radius ρ and contrast ε."""
    orders, epsilon, radius = np.arange(1, 25), 0.01, 0.4
    change = np.diag(2 * np.pi * orders * (concentric(1 + epsilon, radius, orders) - 1))
    (centre,) = log_conductivity(change, cutoff, np.array([0j]))
    assert centre == pytest.approx(epsilon * (1 - special.j0(2 * cutoff * radius)), rel=0.05)


def test_the_monotonicity_test_passes_the_balls_inside_a_disk_and_no_others():
    """A concentric ball of radius r has the power r²ⁿ of the pattern of order n."""
    orders, radii = np.arange(1, 13), np.array([0.3, 0.5, 0.7])
    powers = np.array([np.diag(each ** (2 * orders)) for each in radii])
    change = np.diag(1 - 1 / concentric(2, 0.5, orders))
    inside, same, beyond = greatest_share(powers, change, 0)
    assert same == pytest.approx(2 / 3 / (1 + 0.25 / 3), rel=1e-3)
    assert inside > same > 1000 * beyond


@pytest.mark.slow
def test_d_bar_refuses_3d():
    mesh = eit.cylinder(0.1, 0.1, 4, (0.08, 0.03), rings=(-0.025, 0.025), cell_size=0.045)
    with pytest.raises(eit.EitError, match="2D"):
        eit.method("d-bar")(mesh, eit.simulate(eit.Model(mesh, 0.01), 0.2))


@pytest.mark.slow
def test_a_recipe_is_a_method_with_its_options(adjacent, coarse_mesh):
    result = eit.method("detect", significance=1e4)(coarse_mesh, adjacent)
    assert (result.inclusions, result.settings["significance_needed"]) == ((), 1e4)
    with pytest.raises(eit.EitError, match="significanse"):
        eit.method("detect", significanse=3)
