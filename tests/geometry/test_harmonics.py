import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eitopt as eit
from eitopt.plugin import shape_modes


def test_in_the_plane_they_are_cosines_and_sines():
    angles = np.linspace(0, 7, 30)
    modes = shape_modes(2, 4)(np.column_stack([np.cos(angles), np.sin(angles)]))
    for degree, pair in zip((2, 3, 4), np.split(modes, 3, axis=1), strict=True):
        waves = np.column_stack([np.cos(degree * angles), np.sin(degree * angles)])
        assert np.sort(np.abs(pair)) == pytest.approx(np.sort(np.abs(waves)) * 2**0.5)


@given(st.sampled_from([2, 3]), st.integers(0, 99))
def test_a_shape_keeps_the_volume_of_its_radius(d, seed):
    rng, spectrum = np.random.default_rng(seed), shape_modes(d, 4).spectrum
    blob = eit.Inclusion(np.ones(d), 0.5, 1, shape=0.08 * spectrum * rng.normal(size=len(spectrum)))
    radii = blob.outline_radius(1 + rng.normal(size=(20_000, d)))
    assert np.mean(radii**d) == pytest.approx(0.5**d, rel=0.03)


def test_a_shape_needs_whole_degrees():
    with pytest.raises(eit.EitError, match="3 numbers are no shape in 2D"):
        eit.Inclusion((0, 0), 1, 1, shape=[0, 0, 0])
