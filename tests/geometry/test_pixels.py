import numpy as np

from eitopt.geometry.pixels import without_tips


def test_a_tip_goes_and_an_object_of_one_pixel_stays():
    labels = np.zeros((7, 7))
    labels[:2, :2], labels[5, 5], labels[6, 0] = 1, 2, np.nan
    expected = labels.copy()
    labels[2, 2] = 1
    assert np.array_equal(without_tips(labels), expected, equal_nan=True)
