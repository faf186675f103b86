import numpy as np
import pytest

import eitopt as eit


@pytest.mark.parametrize("drive", ["current", "voltage"])
def test_kohn_vogelius_is_the_power_between_the_two_fields(reference, coarse_mesh, drive):
    case, model = reference("phantom"), eit.Model(coarse_mesh, 0.1)
    data = eit.Measurements(case.rotated_currents, case.rotations + 3, drive=drive)
    G = model.conductance(0.3)
    gap = case.rotations - case.rotated_currents @ np.linalg.pinv(G, 1e-9)
    cost = eit.problem("kohn-vogelius", model, data).cost(eit.Control(0.3))
    assert cost == pytest.approx(np.sum(gap @ G * gap), rel=1e-6)


@pytest.mark.parametrize("name", ["adjacent", "trigonometric", "rotations"])
def test_kohn_vogelius_images_any_protocol(coarse_mesh, fine_model, one_tumour, name):
    data = eit.simulate(fine_model, one_tumour, name, noise=0.005)
    same_mesh = eit.problem("kohn-vogelius", fine_model, data)
    assert same_mesh.cost(eit.Control(one_tumour)) == pytest.approx(same_mesh.noise_cost, rel=0.35)
    problem = eit.problem("kohn-vogelius", eit.Model(coarse_mesh, 0.1), data)
    assert eit.kappa_test(problem).error < 1e-6
    result = eit.solve(problem, "p0", eit.optimizer("lbfgsb", max_iterations=60), regularizer="tv")
    assert result.sample((0.04, 0.02)) > 0.3
    assert result.sample((-0.04, -0.02)) == pytest.approx(0.2, rel=0.1)


@pytest.mark.parametrize("name", ["adjacent", "trigonometric", "rotations"])
@pytest.mark.parametrize(("loss", "optimizer"), [("cauchy", "gauss-newton"), ("soft-l1", "lbfgsb")])
@pytest.mark.slow
def test_the_robust_fit_ignores_ruined_values(
    coarse_mesh, fine_model, one_tumour, name, loss, optimizer
):
    data = eit.simulate(fine_model, one_tumour, name, noise=0.002)
    values, rng = data.measured.copy(), np.random.default_rng(0)
    size = np.nanmax(np.abs(values))
    values += (name == "trigonometric") * rng.normal(0, size, (len(values), 1))  # the ground
    values.flat[rng.choice(np.flatnonzero(np.isfinite(values)), 5)] = rng.normal(0, 9 * size, 5)
    model, data = eit.Model(coarse_mesh, 0.1), data.replace(measured=values)
    robust, plain = (
        eit.solve(
            each,
            "p0",
            eit.optimizer(optimizer, max_iterations=40 if loss == "cauchy" else 250),
            regularizer="tv",
            initial=0.2,
        )
        for each in (eit.problem("robust", model, data, loss=loss), eit.ProblemFit(model, data))
    )
    limit = {"cauchy": 0.2, "soft-l1": 0.25}[loss]  # under soft-l1, wild values still pull
    assert eit.image_error(robust, one_tumour) < limit < 0.5 < eit.image_error(plain, one_tumour)
