import numpy as np
import pytest

import eitopt as eit


def information(model, protocol, noise):
    """½ ln det(I + J Γ Jᵀ / noise²) under a prior other than the design's."""
    J, x = 0.2 * eit.linearize(model, 0.2, protocol).jacobian() / noise, model.mesh.centers
    prior = 0.2**2 * np.exp(-np.sum((x[:, None] - x) ** 2, axis=-1) / (2 * 0.015**2))
    return np.linalg.slogdet(np.eye(len(J)) + J @ prior @ J.T)[1] / 2


@pytest.mark.parametrize(("total", "rival"), [(None, "trigonometric"), (1e-3, "adjacent")])
def test_designed_patterns_keep_the_limits_and_tell_more(coarse_mesh, total, rival):
    model, usual = eit.Model(coarse_mesh, 0.01), eit.protocol(rival, 16).patterns
    designed = eit.design_patterns(
        model, 0.2, current=1e-3, noise=1e-5, total_current=total, count=len(usual)
    )
    assert np.abs(designed.patterns).max() == 1e-3
    assert designed.patterns.sum(axis=1) == pytest.approx(0, abs=1e-15)
    assert np.abs(designed.patterns).sum(axis=1).max() <= 2 * (total or 1)
    assert information(model, designed, 1e-5) > 1.05 * information(model, eit.Protocol(usual), 1e-5)


def test_a_prior_draws_the_current_to_its_place(coarse_mesh):
    def near_the_fifth(points):
        return 0.3 * (np.linalg.norm(points - (0, 0.08), axis=-1) < 0.02)

    model = eit.Model(coarse_mesh, 0.01)
    one = eit.design_patterns(
        model, 0.2, current=1e-3, total_current=1e-3, noise=1e-5, count=1, prior=near_the_fifth
    )
    assert one.patterns[0, 4] != 0


def test_frequencies_lie_where_the_tissues_differ():
    library = {"a": [[2, 0.5, 1e3, 1]], "b": [[2, 0, 1e3, 1]]}
    candidates = np.geomspace(1, 1e8, 9)
    assert eit.design_frequencies(candidates, 1, "a", tissues=library) == pytest.approx([1e3])
    low, high = eit.design_frequencies(candidates, 2, "a", tissues=library)
    assert low <= 1e3 < high
