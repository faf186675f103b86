from typing import NamedTuple

import numpy as np
import pytest

import eitopt as eit


class Patient(NamedTuple):
    """A chest's values at rest, and what changes them: each lung's halves, and the heart."""

    rest: np.ndarray
    right_ventral: np.ndarray
    right_dorsal: np.ndarray
    left_ventral: np.ndarray
    left_dorsal: np.ndarray
    heart: np.ndarray

    def recording(self, times, air, beats=0.0, noise=2e-4, seed=0):
        """`air` is (frames,), or (frames, 4) for the lungs' parts. `beats` counts the beats."""
        air = np.broadcast_to(np.reshape(air, (len(times), -1)), (len(times), 4))
        blood = (1 - np.cos(2 * np.pi * (beats + 0 * times))) / 2
        values = self.rest + np.tensordot(np.column_stack([air, blood]), np.array(self[1:]), 1)
        deviation = noise * np.sqrt(np.nanmean(self.rest**2))
        values += np.random.default_rng(seed).normal(0, deviation, values.shape)
        return eit.Recording("adjacent", values[:, None], times=times, chest=True)


@pytest.fixture(scope="session")
def patient():
    """A breath lowers the lungs' conductivity by a tenth, and a beat moves blood into them."""
    model = eit.Model(eit.chest(cell_size=0.012), 0.01)
    x, y = model.mesh.centers.T
    lungs = np.hypot((np.abs(x) - 0.075) / 0.045, (y + 0.005) / 0.07) < 1
    heart = (np.hypot(x - 0.01, y - 0.055) < 0.03) & ~lungs
    parts = [-0.1 * (lungs & (a * x > 0) & (b * y > 0)) for a in (-1, 1) for b in (1, -1)]
    rest, *changed = (
        eit.simulate(model, np.where(lungs, 0.15, 0.3) * (1 + each)).voltages
        for each in (0, *parts, 0.005 * lungs - 0.06 * heart)
    )
    return Patient(rest, *(each - rest for each in changed))


@pytest.fixture(scope="session")
def chest():
    return eit.chest(cell_size=0.025)


@pytest.fixture(scope="session")
def values_of():
    """Gives the (p, k) mask of the adjacent protocol's values that involve an electrode."""
    plan = eit.protocol("adjacent", 16)
    return lambda index: (plan.patterns[:, index] != 0)[:, None] | (plan.sense[:, index] != 0)
