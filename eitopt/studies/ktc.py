"""Scores of a segmented image."""

import numpy as np
from numpy.typing import ArrayLike

from eitopt.errors import EitError

_SIGMA, _REACH = 80, 160  # of the Gaussian window, in pixels
_C1, _C2 = 1e-4, 9e-4


def ktc_score(reconstruction: ArrayLike, truth: ArrayLike) -> float:
    """Score a segmentation as the Kuopio Tomography Challenge does. Equal images score 1.

    Both are (256, 256), with 0 for water, 1 for resistive and 2 for conductive. The score is the
    mean over those two classes of the structural similarity of the class's 0/1 images.
    """
    images = np.asarray(reconstruction), np.asarray(truth)
    for image in images:
        if image.shape != (256, 256) or not np.isin(image, (0, 1, 2)).all():
            raise EitError(
                f"the score takes 256 × 256 images of 0, 1 and 2, not shape {image.shape}"
            )
    apart = np.subtract.outer(np.arange(256), np.arange(256))
    window = np.exp(-0.5 * (apart / _SIGMA) ** 2) * (np.abs(apart) <= _REACH)
    window /= window.sum(axis=1, keepdims=True)
    similarities = []
    for material in 1, 2:
        a, b = (image == material for image in images)
        x, y, xy = (window @ each @ window.T for each in (a, b, a & b))
        means = (2 * x * y + _C1) / (x**2 + y**2 + _C1)
        similarities.append(means * (2 * (xy - x * y) + _C2) / (x - x**2 + y - y**2 + _C2))
    return float(np.mean(similarities))
