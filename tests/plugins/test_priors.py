"""Each prior against a closed form."""

import numpy as np
import pytest
from scipy import special

import eitopt as eit
from eitopt.inference.prior import field_of
from eitopt.optimize.unknowns import conductivity_map
from eitopt.plugin import Space

DISK = eit.disk(0.1, 8, 0.02, cell_size=0.003)


def penalty(name, logs, **options):
    """That of the image whose ln σ on the cells is `logs` more than at the start."""
    space = Space(DISK, np.full(len(DISK.cells), 0.2), 1e-3, 100)
    mapping = conductivity_map(eit.parameterization("p0"), space)
    return eit.prior(name, **options).bind(space, mapping).value(mapping.start + logs)


def test_tikhonov_is_the_mean_square():
    assert penalty("tikhonov", DISK.centers[:, 0] / 0.1) == pytest.approx(1 / 4, rel=0.01)


def test_smoothness_is_the_mean_square_slope():
    slope = 5 * DISK.size
    assert penalty("smoothness", DISK.centers @ [3, 4]) == pytest.approx(slope**2, rel=0.05)


@pytest.mark.parametrize("width", [0.004, 0.01])
def test_total_variation_is_length_times_contrast_however_steep_the_edge(width):
    logs = 0.7 * special.expit((0.04 - np.hypot(*DISK.centers.T)) / width)
    expected = 0.7 * 2 * np.pi * 0.04 * DISK.size / DISK.volumes.sum()
    assert penalty("tv", logs, smoothing=1e-3) == pytest.approx(expected, rel=0.05)


def test_materns_covariance_is_whittles():
    distances = np.linalg.norm(
        DISK.centers - DISK.centers[np.hypot(*DISK.centers.T).argmin()], axis=1
    )
    point, near = 1.0 * (distances == 0), distances < 0.05
    covariance = field_of(eit.prior("matern", length=0.02), DISK).times(point[:, None])[:, 0]
    r = distances[near] / 0.02 + 1e-9
    assert covariance[near] == pytest.approx(r * special.k1(r), abs=0.06)


def test_bad_options_are_refused():
    with pytest.raises(eit.EitError, match="length"):
        eit.prior("matern", length=-1)
    with pytest.raises(eit.EitError, match="positive and ascending"):
        eit.prior("tv", weight_limits=(2, 1))
