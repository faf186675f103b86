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


@pytest.fixture(scope="module")
def shifted(adjacent):
    """An image with a disk of 30 mm radius, 20 mm from where it should be; and its case."""
    mesh = eit.disk(0.1, 16, 0.024, cell_size=0.003)
    truth, found = (eit.Phantom(0.2, [eit.Inclusion((x, 0), 0.03, 0.4)]) for x in (0, 0.02))
    return eit.Result.from_image(mesh, adjacent, found(mesh.centers)), eit.Case(
        mesh, adjacent, truth=truth
    )


def test_the_metrics_of_a_shifted_disk_follow_from_the_lens_that_the_two_share(shifted):
    share = (2 * np.arccos(1 / 3) - 2 / 3 * np.sqrt(8 / 9)) / np.pi
    wrong = (1 - share) * 0.09 / 0.91  # of the background
    assert eit.metrics.dice(*shifted) == pytest.approx(share, abs=0.01)
    assert eit.metrics.position_error(*shifted) == pytest.approx(0.02, abs=5e-4)
    assert eit.metrics.auc(*shifted) == pytest.approx((share + 1 - wrong) / 2, abs=0.01)
    expected = np.sqrt(2 * (1 - share) * 0.09 / (0.91 + 4 * 0.09))
    assert eit.metrics.n_sigma(*shifted) == pytest.approx(expected, rel=0.03)
    assert eit.metrics.found(*shifted)
    assert eit.metrics.false_alarm(*shifted) is None


def test_ssim_is_one_for_the_truth_and_wangs_luminance_term_for_a_uniform_offset(shifted):
    result, case = shifted
    same = eit.Case(case.mesh, case.measurements, truth=result.conductivity)
    assert eit.metrics.ssim(result, same) == pytest.approx(1)
    assert eit.metrics.ssim(result, case) < 0.9
    flat = eit.Result.from_image(case.mesh, case.measurements, np.full(len(case.mesh.cells), 0.1))
    healthy = eit.Case(case.mesh, case.measurements, truth=eit.Phantom(0.2, []))
    assert eit.metrics.ssim(flat, healthy) == pytest.approx(2 * 0.02 / 0.05, rel=1e-3)
    assert [eit.metrics.false_alarm(each, healthy) for each in (flat, result)] == [False, True]
