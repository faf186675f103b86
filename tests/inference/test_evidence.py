"""Variances that are known, estimated from draws."""

import numpy as np
import pytest

import eitopt as eit
from eitopt.inference.components import Component
from eitopt.inference.evidence import estimate_variances
from eitopt.measurements import transfer
from eitopt.measurements.system import System, Values, values_of


def test_two_variances_and_the_noise_are_recovered_and_an_absent_one_is_not_invented(coarse_mesh):
    model, rng = eit.Model(coarse_mesh, 0.1), np.random.default_rng(0)
    clean = eit.simulate(model, 0.2, "trigonometric")
    h = transfer.pairs(transfer.transfer_matrix(model.conductance(0.2), "current"))
    factors = {name: np.abs(h).mean() * rng.normal(size=(120, 30)) for name in "abc"}
    true, noise, found = {"a": 1e-4, "b": 1e-6, "c": 0.0}, 1e-4 * np.std(clean.measured), []
    for _ in range(12):
        change = sum(F @ rng.normal(0, true[name] ** 0.5, 30) for name, F in factors.items())
        values = values_of(clean, (h + change)[:, None])[0] + rng.normal(0, noise, (15, 16))
        system = System(Values(clean.replace(measured=values, noise=noise / 2)))
        components = {name: Component(F, (1e-16, 1e-5, 1)) for name, F in factors.items()}
        found.append(estimate_variances(system, h, components, {}, least_noise=1e-3).variances)
    means = {name: np.mean([each[name] for each in found]) for name in found[0]}
    # 360 draws of each give it to 7 %.
    assert [means["a"], means["b"], means["noise"]] == pytest.approx([1e-4, 1e-6, 4], rel=0.22)
    assert means["c"] < 1e-3 * means["b"]
