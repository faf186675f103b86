import numpy as np
import pytest

import eitopt as eit
from eitopt.studies import training


@pytest.mark.slow
def test_each_body_has_its_own_noise_whatever_the_workers(small_fit, monkeypatch):
    model = small_fit.model
    alone = eit.training_set(model, 12, noise=0.01, seed=3, executor=1)
    monkeypatch.setattr(training, "_CELLS_A_JOB", 1)
    shared = eit.training_set(model, 9, noise=0.01, seed=3, executor=2)
    assert shared.values == pytest.approx(alone.values[:9], rel=1e-9)
    assert len(np.unique(alone.conductivity, axis=0)) == 12
    clean = np.array([eit.linearize(model, each).values for each in alone.phantoms])
    noise = (alone.values - clean) / np.sqrt(np.mean(clean**2, axis=1, keepdims=True))
    assert noise.std() == pytest.approx(0.01, rel=0.1)
    assert np.abs(np.triu(np.corrcoef(noise), 1)).max() < 0.6


def test_own_phantoms_come_back_on_another_mesh(small_fit, coarse_mesh):
    made = eit.training_set(small_fit.model, 3, phantom=lambda rng: rng.random(), mesh=coarse_mesh)
    assert made.conductivity.shape == (3, len(coarse_mesh.cells))
    assert made.conductivity[:, 0] == pytest.approx(made.phantoms)
    with pytest.raises(eit.EitError, match="must be positive"):
        eit.training_set(small_fit.model, 3, phantom=lambda rng: -1)
