import numpy as np
import pytest
from scipy import ndimage

import eitopt as eit


def test_the_score_is_the_challenges_structural_similarity():
    truth, found = np.zeros((2, 256, 256), dtype=int)
    truth[40:120, 60:130], truth[150:200, 150:210], found[50:125, 70:130] = 1, 2, 1

    def mean(image):
        blur = [
            ndimage.gaussian_filter(each, 80, mode="constant", truncate=2)
            for each in (image, np.ones((256, 256)))
        ]
        return blur[0] / blur[1]

    expected = []
    for a, b in ((1.0 * (truth == k), 1.0 * (found == k)) for k in (1, 2)):
        x, y = mean(a), mean(b)
        spread = mean(a * a) - x * x + mean(b * b) - y * y
        expected.append(
            (2 * x * y + 1e-4)
            * (2 * (mean(a * b) - x * y) + 9e-4)
            / (x * x + y * y + 1e-4)
            / (spread + 9e-4)
        )
    assert eit.ktc_score(found, truth) == pytest.approx(np.mean(expected))
    assert eit.ktc_score(truth, truth) == pytest.approx(1)
