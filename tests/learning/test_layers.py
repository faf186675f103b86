"""The PyTorch and JAX layers: `./run -e learning test-learning`."""

import re
import runpy
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import torch
from jax.test_util import check_grads

import eitopt as eit

jax.config.update("jax_enable_x64", True)
AMPERE = eit.protocol("adjacent", 6, amplitude=1)  # so that the checks' tolerances bite


@pytest.fixture(scope="module")
def model():
    return eit.Model(eit.disk(0.1, 6, 0.06, cell_size=0.1), 0.05)


@pytest.fixture
def bodies(model):
    return np.random.default_rng(0).uniform(0.2, 0.4, (2, 1, len(model.mesh.cells)))


def test_torch_passes_gradcheck(model, bodies):
    layer, sigma = eit.torch.forward(model, AMPERE), torch.tensor(bodies, requires_grad=True)
    assert layer(sigma)[1, 0].tolist() == pytest.approx(
        eit.linearize(model, bodies[1, 0], AMPERE).values
    )
    assert torch.autograd.gradcheck(layer, sigma, atol=1e-7, rtol=1e-5, check_forward_ad=True)


def test_torch_keeps_the_type_and_factorizes_once(model, bodies):
    sigma, before = (
        torch.tensor(bodies, dtype=torch.float32, requires_grad=True),
        model.factorizations,
    )
    values = eit.torch.forward(model, AMPERE)(sigma)
    values.sum().backward()
    assert (values.dtype, values.shape, sigma.grad.shape) == (
        torch.float32,
        (2, 1, 18),
        sigma.shape,
    )
    assert model.factorizations - before == 2


def test_jax_passes_check_grads(model, bodies):
    layer = eit.jax.forward(model, AMPERE)
    for function in layer, jax.jit(layer), jax.vmap(layer):
        check_grads(function, (bodies,), order=1, eps=1e-5, atol=1e-7, rtol=1e-6)


def test_jax_gives_the_jacobian_both_ways_and_keeps_the_type(model, bodies):
    layer, at = eit.jax.forward(model, AMPERE), eit.linearize(model, bodies[0, 0], AMPERE)
    assert np.allclose(layer(bodies)[0, 0], at.values)
    for way in jax.jacrev, jax.jacfwd:
        assert np.allclose(jax.jit(way(layer))(bodies[0, 0]), at.jacobian())
    gradient = jax.vmap(jax.grad(lambda sigma: layer(sigma).sum()))(bodies.astype("float32"))
    assert gradient.dtype == "float32"
    assert np.allclose(gradient[0, 0], at.vjp(np.ones(18)), atol=1e-5)


@pytest.mark.parametrize("library", ["torch", "jax"])
def test_bad_input_is_named(model, bodies, library):
    layer = getattr(eit, library).forward(model, AMPERE)
    with pytest.raises(eit.EitError, match=r"must have shape \(\.\.\., \d+\)"):
        layer(bodies[..., :5])
    with pytest.raises(eit.EitError, match="must be positive"):
        layer(-bodies)


def test_the_example_learns_from_voltages_alone(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["learned_inverse", "--quick"])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "learned_inverse.py"))
    before, after = map(float, re.findall(r"N_σ ([\d.]+)", capsys.readouterr().out))
    assert after < 0.85 * before


def test_the_manuals_code_runs(model):
    page = (Path(__file__).parents[2] / "docs" / "problems.md").read_text()
    blocks = re.findall(
        r"^```python\n(import (?:torch|jax).*?)^```", page, re.MULTILINE | re.DOTALL
    )
    names = {"eit": eit, "model": model, "np": np}
    for code in blocks:
        exec(code, names)
    assert np.allclose(names["sigma"].grad, names["gradient"], rtol=1e-4, atol=0)


def test_torch_gives_the_jacobian_in_every_way(model, bodies):
    layer, sigma = eit.torch.forward(model, AMPERE), torch.tensor(bodies[0, 0])
    J, step = eit.linearize(model, bodies[0, 0], AMPERE).jacobian(), torch.tensor(bodies[1, 0])
    assert np.allclose(torch.autograd.functional.jvp(layer, sigma, step)[1], J @ bodies[1, 0])
    assert np.allclose(torch.func.jvp(layer, (sigma,), (step,))[1], J @ bodies[1, 0])
    for way in torch.func.jacrev, torch.func.jacfwd:
        assert np.allclose(way(layer)(sigma), J)
    columns = torch.tensor(bodies[:, 0]).T
    assert torch.equal(torch.vmap(layer, 1)(columns), layer(columns.T))
    gradients = torch.vmap(torch.func.grad(lambda each: layer(each).sum()), 1)(columns)
    assert np.allclose(gradients[0], J.sum(axis=0))


def test_torch_refuses_second_derivatives(model, bodies):
    layer, sigma = eit.torch.forward(model, AMPERE), torch.tensor(bodies[0, 0], requires_grad=True)

    def cost(each):
        return layer(each).square().sum()

    def penalty(each):
        return torch.autograd.grad(cost(each), each, create_graph=True)[0].norm().backward()

    for second in (
        penalty,
        lambda each: torch.autograd.functional.hessian(cost, each),
        lambda each: torch.autograd.functional.hvp(cost, each, each),
        torch.func.hessian(cost),
        torch.func.jacrev(torch.func.jacfwd(cost)),
        torch.func.jacrev(torch.func.jacrev(cost)),
        torch.func.jacfwd(torch.func.jacfwd(cost)),
    ):
        with pytest.raises(eit.EitError, match="no second derivative"):
            second(sigma)
