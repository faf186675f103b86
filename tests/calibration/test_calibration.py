import numpy as np
import pytest

import eitopt as eit
from eitopt.calibration.model_errors import model_errors
from eitopt.calibration.sensitivity import Sensitivity

ANGLES = np.arange(16) * np.pi / 8


def uniform(angles=ANGLES, width=0.015, cell_size=None):
    model = eit.Model(eit.disk(0.1, angles, width, cell_size=cell_size), 0.01)
    return Sensitivity(model, eit.Control(0.2), "current")


@pytest.mark.slow
def test_the_effect_of_a_shifted_electrode_is_that_of_a_new_mesh():
    top = np.arange(16) == 4  # on +y, so that a greater angle moves it toward -x
    before, after = (uniform(ANGLES + turn * top, cell_size=0.003).h for turn in (0.02, -0.02))
    per_radius = (after - before) / 0.004 * 0.0075
    at = uniform()
    along_x = model_errors(at, eit.simulate(at.model, 0.2))["places"].directions[:, 4 * 3]
    assert np.linalg.norm(along_x - per_radius) < 0.03 * np.linalg.norm(per_radius)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.slow
def test_misplaced_electrodes_leave_a_uniform_body_uniform(seed):
    rng = np.random.default_rng(seed)
    true = uniform(rng.normal(ANGLES, 0.01), rng.normal(0.015, 3e-4, 16), 0.003).model
    data = eit.simulate(true, 0.2, "trigonometric", noise=1e-3)
    assert eit.image_error(eit.reconstruct(uniform().model.mesh, data), 0.2) < 0.003


@pytest.mark.slow
def test_the_gains_of_the_leads_leave_a_uniform_body_uniform():
    true, gains = uniform(cell_size=0.003).model, np.random.default_rng(0).normal(1, 0.01, 16)
    data = eit.simulate(true, 0.2, "trigonometric", noise=1e-3)
    resistance = np.linalg.pinv(true.conductance(0.2), 1e-9)
    leads = (np.eye(16) - 1 / 16) * gains
    error = data.currents @ (leads @ resistance @ leads.T - resistance)
    result = eit.reconstruct(uniform().model.mesh, data.replace(voltages=data.voltages + error))
    assert eit.image_error(result, 0.2) < 0.008
    assert result.settings["gains_spread"] == pytest.approx(0.01, rel=0.5)


@pytest.mark.slow
def test_a_known_background_cancels_the_devices_gain(coarse_mesh, fine_model, adjacent):
    data, water = (
        each.replace(voltages=1.5 * each.voltages)
        for each in (adjacent, eit.simulate(fine_model, 0.2))
    )
    result = eit.detect(coarse_mesh, data, reference=water, background=0.2)
    (found,) = result.inclusions
    assert result.sample((-0.04, -0.02)) == pytest.approx(0.2, rel=0.01)
    assert found.center == pytest.approx((0.04, 0.02), abs=0.001)
    assert found.conductivity == pytest.approx(0.5, abs=2 * found.conductivity_error)
