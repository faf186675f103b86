"""Figures of merit for `benchmark`. Each is a function of a result and its case.

A metric gives None where it does not apply, as when the truth is not known. Any function of those
two arguments serves as one too.
"""

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from eitopt.arrays import Array
from eitopt.forward.conductivity import mean_eigenvalue
from eitopt.geometry import regions
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import beyond
from eitopt.geometry.pixels import pixel_centers, without_tips
from eitopt.optimize.accuracy import image_error
from eitopt.optimize.result import Result
from eitopt.studies import ktc
from eitopt.studies.case import Case

__all__ = [
    "auc",
    "dice",
    "factorizations",
    "false_alarm",
    "found",
    "ktc_score",
    "labels_of",
    "n_sigma",
    "position_error",
    "seconds",
    "ssim",
]

_NEAR = 0.005  # m: a finding this near to a true object counts as that object
_ROUNDING = 3  # pixels of 256, about half a cell, over which the cells' corners are rounded off


def n_sigma(result: Result, case: Case) -> float | None:
    """N_σ, the relative L² error of the conductivity. Less is better."""
    return None if case.truth is None else image_error(result, case.truth_on(result.mesh))


def ssim(result: Result, case: Case) -> float | None:
    """Give the structural similarity of the conductivity to the truth, which is 1 at best.

    It is that of Wang et al., IEEE TIP 13, 2004, over the pixels inside the body: 128 a side in 2D
    and 40 in 3D. The range of the values is the truth's.
    """
    if case.truth is None:
        return None
    points = pixel_centers(result.mesh, 128 if result.mesh.dimension == 2 else 40)
    inside = (cells := result.mesh.locate(points)) >= 0
    a, b = np.zeros((2, *inside.shape))
    a[inside], b[inside] = _image(result)[cells[inside]], case.conductivity_at(points[inside])
    weight, x, y, xx, yy, xy = (
        ndimage.gaussian_filter(1.0 * each, 1.5, mode="constant")[inside]
        for each in (inside, a, b, a * a, b * b, a * b)
    )
    x, y, xx, yy, xy = (each / weight for each in (x, y, xx, yy, xy))
    c1, c2 = (np.array([0.01, 0.03]) * (np.ptp(b[inside]) or b.max())) ** 2
    means = (2 * x * y + c1) / (x**2 + y**2 + c1)
    return float(np.mean(means * (2 * (xy - x * y) + c2) / (xx - x**2 + yy - y**2 + c2)))


def dice(result: Result, case: Case) -> float | None:
    """Twice the volume that the true and the imaged objects of each kind share, over their sum."""
    if (truth := _true_labels(result, case)) is None:
        return None
    own, volumes = labels_of(result), result.mesh.volumes
    shared = volumes @ ((own == truth) & (truth > 0))
    return float(2 * shared / (volumes @ (own > 0) + volumes @ (truth > 0)))


def ktc_score(result: Result, case: Case) -> float | None:
    """Give the Kuopio Tomography Challenge's score of a 2D image's objects, which is 1 at best."""
    if result.mesh.dimension != 2:
        return None
    points = pixel_centers(case.mesh, 256)
    inside, truth = (cells := result.mesh.locate(points)) >= 0, np.zeros((256, 256), int)
    if (known := case.objects_at(points[inside])) is None:
        return None
    truth[inside], own = known, without_tips(inside * labels_of(result)[cells])
    votes = [ndimage.gaussian_filter(1.0 * (own == each), _ROUNDING) for each in range(3)]
    return ktc.ktc_score(np.argmax(votes, axis=0), truth)


def position_error(result: Result, case: Case) -> float | None:
    """Give the mean distance in m from each true object to the nearest imaged one of its kind.

    Both are placed at their centroids. An object that has no image counts as the body's size.
    """
    if (truth := _true_labels(result, case)) is None:
        return None
    mesh, own, errors = result.mesh, labels_of(result), list[float]()
    for kind in 1, 2:
        true, imaged = (_centroids(mesh, each == kind) for each in (truth, own))
        errors += cdist(true, imaged).min(axis=1, initial=mesh.size).tolist()
    return float(np.mean(errors))


def auc(result: Result, case: Case) -> float | None:
    """Give the chance that a point in a true object stands out more than one outside does.

    It is the area under the ROC curve of the cells, and needs no threshold. `roc` gives that over
    whole cases.
    """
    if (truth := _true_labels(result, case)) is None or truth.all():
        return None
    scores = np.abs(_contrast(result)) if result.probability is None else result.probability
    ranks, volumes = np.unique(scores, return_inverse=True)[1], result.mesh.volumes
    objects, others = (np.bincount(ranks, volumes * each) for each in (truth > 0, truth == 0))
    return float(objects @ (np.cumsum(others) - others / 2) / objects.sum() / others.sum())


def found(result: Result, case: Case) -> bool | None:
    """Tell whether the middle of an imaged object lies within 5 mm of a true one.

    A finding of `find_tissue` counts if its odds are above 1.
    """
    if (truth := _true_labels(result, case)) is None:
        return None
    return bool(
        cdist(_findings(result), result.mesh.centers[truth > 0]).min(initial=np.inf) < _NEAR
    )


def false_alarm(result: Result, case: Case) -> bool | None:
    """Tell whether anything is found in a body that is known to have no object."""
    truth = case.objects_at(result.mesh.centers)
    return None if truth is None or truth.any() else bool(len(_findings(result)))


def seconds(result: Result, case: Case) -> float:
    """Give the time that the method took, on the clock."""
    return result.history[-1].seconds


def factorizations(result: Result, case: Case) -> int:
    """Count the factorizations of eitopt's forward model. Another package's do not count."""
    return result.history[-1].factorizations


def labels_of(result: Result) -> Array:
    """Label an image's cells: 0 for the background, 1 if resistive and 2 if conductive.

    They are the result's own segmentation, inclusions or likely lesion, if its method gives those.
    In any other image an object is what has at least half of the greatest contrast.
    """
    if result.segmentation is not None:
        return result.segmentation
    mesh, contrast = result.mesh, _contrast(result)
    if result.probability is not None:
        is_object = (result.probability > result.probability.max() / 2) & (
            (result.log_odds or 0) > 0
        )
    elif result.inclusions or result.detectable_radius is not None:
        is_object = np.any([beyond(each, mesh.centers) < 0 for each in result.inclusions], axis=0)
    else:
        is_object = np.abs(contrast) > mesh.quantile(np.abs(contrast), 0.995) / 2 + 1e-6
    return is_object * np.where(contrast < 0, 1, 2)


def _image(result: Result) -> Array:
    return mean_eigenvalue(result.conductivity)


def _contrast(result: Result) -> Array:
    """Give the image's (c,) contrast to its background, from -1 to 1, as a current feels it."""
    image = _image(result)
    level = regions.level_near_the_wall(result.mesh, image)
    if image.min() <= 0:  # which is an image of a change
        return image - np.median(image)
    return (image - level) / (image + level)


def _true_labels(result: Result, case: Case) -> Array | None:
    """Give the truth on the result's cells, or None unless it has an object there."""
    truth = case.objects_at(result.mesh.centers)
    return truth if truth is not None and truth.any() else None


def _centroids(mesh: Mesh, is_object: Array) -> Array:
    pieces = regions.components(mesh, 1 * is_object)
    centers = [
        np.average(mesh.centers[each], axis=0, weights=mesh.volumes[each]) for each in pieces
    ]
    return np.reshape(centers, (-1, mesh.dimension))


def _findings(result: Result) -> Array:
    """Give the (k, d) middles of what a result has found."""
    if result.log_odds is not None:
        return np.array([result.settings["center"]])[: int(result.log_odds > 0)]
    if result.inclusions:
        return np.array([each.center for each in result.inclusions])
    return _centroids(result.mesh, labels_of(result) > 0)
