"""The smooth surface of an anatomy, and the places of electrodes on it."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.spatial import KDTree

from eitopt import limits
from eitopt.arrays import Array, finite, real, whole
from eitopt.errors import EitError
from eitopt.geometry.anatomy import SKIN, Anatomy, tissue_name
from eitopt.geometry.voxels import Voxels

Part = str | Sequence[str] | Callable[[Array], Array] | None

_SMOOTHING = 0.015  # of the body's size, and at least a voxel
_MOST_STRAY_VOLUME = 0.05  # the fraction of a body that may lie apart from it, and is then left out
_LEAST_CUT_SECTION = 0.1  # of a body's largest section: an outermost one that is larger is a cut
# An electrode's position may lie this fraction of the body's size away from the surface.
_MOST_OFF_SURFACE = 0.07
_PAD, _RELAXATIONS = 8, 30


class Boundary:
    """The surface of an anatomy's largest piece, as the zero level of a signed distance.

    Attributes:
        volume: Of what it encloses, in m³; in 2D, the area.
        size: The side, in m, of a square or cube as large as that.
        voxels: The grid of the `distances`, which has room all round the body.
        distances: An image of the distance to the surface in m, which is negative inside.
    """

    def __init__(self, anatomy: Anatomy) -> None:
        pieces = ndimage.label(anatomy.regions >= 0)[0]
        counts = np.bincount(pieces.ravel())[1:]
        if (share := counts.max() / counts.sum()) < 1 - _MOST_STRAY_VOLUME:
            raise EitError(
                f"the anatomy falls into pieces, of which the largest is {share:.0%}: name the "
                "tissue that joins them, or crop the image to one"
            )
        box = ndimage.find_objects(pieces)[counts.argmax()]
        self._inside = np.pad(ndimage.binary_fill_holes(pieces[box] == counts.argmax() + 1), _PAD)
        self._anatomy, own, steps = anatomy, anatomy.voxels, anatomy.spacing[::-1]
        self.volume = float(self._inside.sum() * steps.prod())
        self.size = self.volume ** (1 / len(steps))
        first = own.points(np.array([each.start - _PAD for each in box]))
        self.voxels = Voxels.of(self._inside.shape, own.spacing, first, own.direction)
        inward, outward = (
            np.maximum(ndimage.distance_transform_edt(each, steps) - steps.min() / 2, 0)
            for each in (self._inside, ~self._inside)
        )
        widths = np.maximum(_SMOOTHING * self.size / steps, 1)
        self.distances = ndimage.gaussian_filter(outward - inward, widths, mode="nearest")

    def distance(self, points: Array) -> Array:
        """Give the signed distance of (..., d) points in m."""
        indices = self.voxels.indices(points)
        return ndimage.map_coordinates(self.distances, indices, order=1, mode="nearest")

    @cached_property
    def points(self) -> Array:
        """Some (k, d) points of the surface, about a voxel apart."""
        found = []
        for axis in range(self.distances.ndim):
            before, after = (np.delete(self.distances, end, axis) for end in (-1, 0))
            crossed = (before < 0) != (after < 0)
            indices = np.array(np.nonzero(crossed), float)
            indices[axis] += before[crossed] / (before[crossed] - after[crossed])
            found.append(self.voxels.points(indices))
        return np.vstack(found)

    def placed(self, electrodes: int | ArrayLike, radius: float, over: Part) -> Array:
        """Give the (m, d) centres on the surface of electrodes with this largest `radius`."""
        if not real(electrodes, "electrodes").ndim:
            limits.check_electrodes(count := whole(electrodes, "electrodes", least=2))
            return _spread(self._room(over, radius), count)
        if over is not None:
            raise EitError("over is for a number of electrodes, and not for their positions")
        given = np.atleast_2d(real(electrodes, "electrodes"))
        limits.check_electrodes(len(given))
        given, tree = finite(given, "electrodes", (len(given), len(self.voxels.shape))), self._tree
        gaps, nearest = tree.query(given)
        if gaps.max() > (reach := _MOST_OFF_SURFACE * self.size):
            slips = {1e-3: "are the positions in mm, and not in m?", 1e3: "are they in m?"}
            slips |= {1e-2: "are the positions in cm, and not in m?"}
            hints = [hint for f, hint in slips.items() if tree.query(f * given)[0].max() < reach]
            raise EitError(
                f"electrode {gaps.argmax() + 1} is {gaps.max():.3g} m from the body's surface: "
                + (hints or ["are the positions in m, and in the body's own coordinates?"])[0]
            )
        # The foot of each on the surface's tangent plane there.
        feet, steps = self.points[nearest], _SMOOTHING * self.size * np.eye(given.shape[1])
        normals = self.distance(feet[:, None] + steps) - self.distance(feet[:, None] - steps)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        return given - normals * np.sum((given - feet) * normals, axis=1, keepdims=True)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    def _room(self, over: Part, radius: float) -> Array:
        """Find the points where an electrode lies wholly within a part of the surface."""
        anatomy, points = self._anatomy, self.points
        if callable(over):
            chosen = np.broadcast_to(np.asarray(over(points), bool), len(points))
        else:
            names = [over] if isinstance(over, str) else over or {SKIN} & set(anatomy.names)
            for name in sorted({tissue_name(each) for each in names} - set(anatomy.names)):
                raise EitError(f"there is no tissue {name!r}; there are {', '.join(anatomy.names)}")
            own = [anatomy.names.index(tissue_name(each)) for each in names or anatomy.names]
            chosen = anatomy.shares(points)[:, own].sum(axis=1) > 0.5
            if (uncut := chosen & ~self._is_cut(points)).any():
                chosen = uncut
        # A few stray points are flaws of the image, and no edge of the part.
        neighbours = self._tree.query(points, 30)[1]
        outside = points[chosen[neighbours].mean(axis=1) < 0.5]
        room = KDTree(outside).query(points, distance_upper_bound=2 * radius)[0] > 1.2 * radius
        if not room.any():
            raise EitError("the part of the surface that is to have the electrodes has no room")
        return points[room]

    def _is_cut(self, points: Array) -> Array:
        """Tell for each point whether the image, or a crop of it, cuts the 3D body off there."""
        indices, is_cut = self.voxels.indices(points), np.zeros(len(points), bool)
        for axis in range(3) if len(indices) == 3 else ():
            areas = np.moveaxis(self._inside, axis, 0).sum(axis=(1, 2))
            for end in _PAD, len(areas) - _PAD - 1:
                is_cut |= (areas[end] > _LEAST_CUT_SECTION * areas.max()) & (
                    np.abs(indices[axis] - end) < 2
                )
        return is_cut


def _spread(points: Array, count: int) -> Array:
    """Spread points evenly by Lloyd's method, and number them from neighbour to neighbour."""
    points, chosen = points[:: max(1, len(points) // (300 * count))], list[int]()
    distances = np.linalg.norm(points - points.mean(axis=0), axis=1)
    for _ in range(count):
        chosen.append(int(distances.argmax()))
        away = np.linalg.norm(points - points[chosen[-1]], axis=1)
        distances = np.minimum(distances, away) if len(chosen) > 1 else away
    centers, tree = points[chosen], KDTree(points)
    for _ in range(_RELAXATIONS):
        owners = KDTree(centers).query(points)[1]
        sizes = np.maximum(np.bincount(owners, minlength=count), 1)
        means = [np.bincount(owners, each, count) / sizes for each in points.T]
        centers = points[tree.query(np.transpose(means))[1]]
    for index in list(range(count)) * 3:  # that leaves some pairs close, which now move apart
        others = KDTree(np.delete(centers, index, axis=0))
        if (gap := others.query(centers[index])[0]) < np.median(
            KDTree(centers).query(centers, 2)[0][:, 1]
        ):
            near = points[tree.query_ball_point(centers[index], gap / 8)]
            centers[index] = near[others.query(near)[0].argmax()]
    order, left = [0], list(range(1, count))
    while left:
        order.append(left.pop(np.linalg.norm(centers[left] - centers[order[-1]], axis=1).argmin()))
    return centers[order]
