"""A body's tissues as an image of labels, such as a segmented MRI."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from eitopt.arrays import Array, finite, frozen, real
from eitopt.errors import EitError
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.voxels import Voxels, check_size

LESION, SKIN = "lesion", "skin"
"""The names of the two tissues that have a meaning of their own."""

_ENCLOSED = 0.75  # of a label's surface, which touches the body; for a skin it is half
_OVERLAP = 0.8  # of a mesh, which must lie inside its anatomy


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Anatomy:
    """An image of labels, and the tissues that they stand for.

    Args:
        labels: An image of whole numbers, indexed [y, x] or [z, y, x].
        tissues: For each name, one label or several. Other voxels are outside the body, and a
            label that lies inside it must be named. The name "lesion" means a finding whose
            tissue is in question.
        spacing: Between the voxels' centres in m: one number, or one for each axis, x first.
        origin: The first voxel's centre in m, x first.
        direction: (d, d) whose columns are the directions of the image's axes, x first. By default
            those are the axes of the coordinates.

    Attributes:
        voxels: Where the voxels lie.
    """

    labels: Array
    tissues: dict[str, tuple[int, ...]]
    voxels: Voxels

    def __init__(
        self,
        labels: ArrayLike,
        tissues: Mapping[str, Any],
        *,
        spacing: ArrayLike,
        origin: ArrayLike = 0,
        direction: ArrayLike | None = None,
    ) -> None:
        image = _whole_numbers(labels, "an anatomy's labels")
        if image.ndim not in (2, 3):
            raise EitError(f"an anatomy's labels must be a 2D or 3D image, not shape {image.shape}")
        vars(self).update(
            labels=frozen(image),
            tissues=_named(tissues),
            voxels=Voxels.of(image.shape, spacing, origin, direction),
        )
        if not self.names:
            raise EitError(
                f"no voxel has a label that the tissues name; the image has {_listed(image)}"
            )
        inside = self.regions >= 0
        check_size((inside.sum() * np.prod(self.voxels.spacing)) ** (1 / image.ndim), "anatomy")
        self._check_all_named(inside)

    def __repr__(self) -> str:
        return f"Anatomy({' × '.join(map(str, self.labels.shape[::-1]))}: {', '.join(self.names)})"

    @property
    def spacing(self) -> Array:
        """The (d,) distances between the voxels' centres in m, with x first."""
        return np.array(self.voxels.spacing)

    @property
    def origin(self) -> Array:
        """The (d,) centre of the first voxel in m, with x first."""
        return np.array(self.voxels.origin)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the tissues that the image has."""
        return tuple(name for name, own in self.tissues.items() if np.isin(self.labels, own).any())

    @cached_property
    def regions(self) -> Array:
        """An image of each voxel's tissue, as its index in `names`. It is -1 outside the body."""
        regions = np.full(self.labels.shape, -1, np.int16)
        for index, name in enumerate(self.names):
            regions[np.isin(self.labels, self.tissues[name])] = index
        return frozen(regions)

    @cached_property
    def lesions(self) -> list[tuple[Array, float]]:
        """The pieces of the "lesion", the largest first, as centres and balls' radii in m."""
        pieces, count = ndimage.label(np.isin(self.labels, self.tissues.get(LESION, ())))
        where, d = np.nonzero(pieces), pieces.ndim
        sizes = np.bincount(pieces[where], minlength=count + 1)[1:]
        middles = [np.bincount(pieces[where], each, count + 1)[1:] / sizes for each in where]
        centers, ball = self.voxels.points(np.array(middles)), {2: np.pi, 3: 4 * np.pi / 3}[d]
        radii = (sizes * self.spacing.prod() / ball) ** (1 / d)
        return [(centers[each], float(radii[each])) for each in np.argsort(-radii)]

    def tissue(self, points: ArrayLike) -> Array:
        """Give the index in `names` of the tissue at (..., d) points in m, or -1 outside."""
        indices = self.voxels.indices(real(points, "points")[None])
        return ndimage.map_coordinates(
            self.regions, indices, order=0, mode="grid-constant", cval=-1
        )[0]

    def without(self, name: str) -> "Anatomy":
        """Return the same anatomy, with the nearest other tissue in the place of this one."""
        if name not in self.names or len(self.names) == 1:
            return self
        gone = self.regions == self.names.index(name)
        labels = np.where(
            gone, self.labels[self._nearest((self.regions >= 0) & ~gone)], self.labels
        )
        kept = {key: own for key, own in self.tissues.items() if key != name}
        place: Any = {key: getattr(self.voxels, key) for key in ("spacing", "origin", "direction")}
        return Anatomy(labels, kept, **place)

    def shares(self, points: ArrayLike) -> Array:
        """Give the (..., tissues) share of each tissue around each of the (..., d) points.

        The shares vary continuously and sum to 1. Outside the body they are those of its surface.
        """
        indices = self.voxels.indices(real(points, "points")[None])
        shares = [
            ndimage.map_coordinates(each, indices, float, order=1, mode="nearest")
            for each in self._indicators
        ]
        return np.stack(shares, axis=-1)[0]

    def fractions(self, mesh: Mesh, shift: ArrayLike = 0.0) -> Array:
        """Give the (c, tissues) fraction of each cell that each tissue fills.

        The anatomy is first moved by `shift`, in m.
        """
        return mesh.average(lambda points: self.shares(points - np.asarray(shift)))

    @cached_property
    def _indicators(self) -> list[Array]:
        regions = self.regions[self._nearest(self.regions >= 0)]
        return [(regions == index).astype(np.uint8) for index in range(len(self.names))]

    def _nearest(self, mask: Array) -> tuple[Array, ...]:
        """Find, for each voxel, the indices of the nearest voxel in the `mask`."""
        sampling = self.voxels.spacing[::-1]
        return tuple(ndimage.distance_transform_edt(~mask, sampling, False, return_indices=True))

    def _check_all_named(self, inside: Array) -> None:
        """Refuse a label that no tissue names, if it borders on the body more than on the air."""
        rim = np.pad(
            np.zeros(np.maximum(np.subtract(inside.shape, 2), 0), bool), 1, constant_values=1
        )
        rim = rim[tuple(map(slice, inside.shape))]
        values, counts = np.unique(self.labels[rim & ~inside], return_counts=True)
        air = self.labels == values[counts.argmax()] if len(values) else np.zeros_like(inside)
        by_body, by_air = ndimage.binary_dilation(inside), ndimage.binary_dilation(air) | rim
        unnamed = ~inside & ~air
        for label in np.unique(self.labels[unnamed & by_body]):
            own = self.labels == label
            if (own & by_body).sum() > _ENCLOSED / (1 - _ENCLOSED) * (own & by_air).sum():
                raise EitError(
                    f"the label {label} lies inside the body, and no tissue names it. The image "
                    f"has {_listed(self.labels)}"
                )


def check_anatomy(anatomy: Any, mesh: Mesh) -> Anatomy:
    """Refuse an `anatomy` that is not of the body of this mesh."""
    if not isinstance(anatomy, Anatomy):
        raise EitError(f"anatomy must be an Anatomy, not {type(anatomy).__name__}")
    if anatomy.labels.ndim != mesh.dimension:
        raise EitError(f"the anatomy is {anatomy.labels.ndim}D, and the mesh is {mesh.dimension}D")
    overlap = np.average(anatomy.tissue(mesh.centers) >= 0, weights=mesh.volumes)
    if overlap < _OVERLAP:
        raise EitError(
            f"only {overlap:.0%} of the mesh lies inside the anatomy: are both in m, and in the "
            "same coordinates?"
        )
    if (
        LESION in anatomy.names
        and not anatomy.fractions(mesh)[:, anatomy.names.index(LESION)].any()
    ):
        raise EitError("the anatomy's lesion lies outside the mesh, or is far smaller than a cell")
    return anatomy


def tissue_name(name: Any) -> str:
    """Give a tissue's name in the one form in which names are compared."""
    return unicodedata.normalize("NFKC", str(name)).lower().strip()


def _whole_numbers(values: ArrayLike, name: str) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "biu":
        array = finite(array, name, array.shape)
        if (np.abs(array - np.rint(array)) > 1e-3).any():
            raise EitError(f"{name} must be whole numbers: is this image segmented?")
    return np.rint(array).astype(np.int32) if array.dtype.kind == "f" else array.astype(np.int32)


def _named(tissues: Any) -> dict[str, tuple[int, ...]]:
    if not isinstance(tissues, Mapping) or not tissues:
        raise EitError('tissues must map names to labels, as in {"fat": [5, 6], "gland": 1}')
    named, owners = dict[str, tuple[int, ...]](), dict[int, str]()
    for given, labels in tissues.items():
        name, labels = tissue_name(given), sorted(labels) if isinstance(labels, set) else labels
        own = _whole_numbers(labels, f"the labels of {given}").ravel().tolist()
        named[name] = (*named.get(name, ()), *own)
        for label in own:
            if owners.setdefault(label, name) != name:
                raise EitError(f"the label {label} is both {owners[label]} and {name}")
    return named


def _listed(image: Array) -> str:
    labels = np.unique(image)
    return "the labels " + ", ".join(map(str, labels[:20])) + ", …" * (len(labels) > 20)
