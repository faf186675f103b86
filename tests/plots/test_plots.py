import numpy as np
import pytest
from matplotlib.collections import EllipseCollection

import eitopt as eit


def test_electrodes_are_numbered_where_they_are():
    mesh = eit.disk(0.1, 8, 0.02, first_angle=-np.pi / 2, clockwise=True, cell_size=0.03)
    image, bar = eit.plot(mesh, 0.2).axes
    places = {text.get_text(): np.array(text.get_position()) for text in image.texts}
    assert list(places) == list("12345678")
    assert places["1"] == pytest.approx((0, -0.11), abs=0.005)
    assert places["3"] == pytest.approx((-0.11, 0), abs=0.005)
    assert "S/m" in bar.get_ylabel()


def test_tensors_are_ellipses_along_their_fibres(coarse_mesh):
    image = eit.plot(coarse_mesh, [[2, 1], [1, 2]]).axes[0]
    (ellipses,) = (each for each in image.collections if isinstance(each, EllipseCollection))
    assert ellipses.get_angles() % 180 == pytest.approx(45)
    assert ellipses.get_widths() / ellipses.get_heights() == pytest.approx(3)


@pytest.mark.slow
def test_slices_cross_what_stands_out():
    mesh = eit.box((0.2, 0.2, 0.2), [(0.1, 0, 0), (-0.1, 0, 0)], 0.05)
    figure = eit.plot(mesh, eit.Phantom(0.2, [eit.Inclusion((0.04, -0.03, 0.05), 0.035, 1)]))
    levels = [float(ax.get_title().split()[2]) for ax in figure.axes[:3]]
    assert levels == pytest.approx([0.05, -0.03, 0.04], abs=0.012)
