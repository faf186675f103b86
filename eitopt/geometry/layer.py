"""A thin layer of cells under a body's surface, such as its skin, and how that surface can move."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.spatial import KDTree

from eitopt.arrays import Array
from eitopt.geometry import deformation, simplices
from eitopt.geometry.mesh import Mesh, on_surface


@dataclass(frozen=True, eq=False)
class Layer:
    """A mesh with a thin layer of cells at its surface, such as skin.

    The mesh shrinks inward, and one prism for each boundary facet fills the room that it leaves.

    The layered mesh has the cells and the points of the `bare` one first, and then its own. Its
    moves are (n, d, modes) velocities of its points. Each moves only a few cells, so that its
    effect on the data is cheap to compute.

    Attributes:
        bare: The mesh without the layer.
        thickness: In m. Corners are rounded over about that distance.
        reach: How far a move of the surface is felt, in m. Only the moves need it.
    """

    bare: Mesh
    thickness: float
    reach: float = np.inf

    @cached_property
    def inner(self) -> Mesh:
        """The bare mesh, shrunk to what lies under the layer."""
        moves = deformation.extended(self.bare, self.thickness * self._normals)
        return replace(self.bare, points=self.bare.points - moves)

    @cached_property
    def mesh(self) -> Mesh:
        """The layered mesh."""
        bare, d, surface, inner = self.bare, self.bare.dimension, self._surface, self.inner.points
        outer = len(inner) + np.searchsorted(surface, np.arange(len(inner)))
        # Each facet's corners are in ascending order, so neighbours cut their common side alike.
        prisms = [
            np.hstack([bare.boundary[:, index:], outer[bare.boundary[:, : index + 1]]])
            for index in range(d)
        ]
        electrodes = zip(bare.electrodes, on_surface(bare), strict=True)
        return Mesh(
            np.vstack([inner, bare.points[surface]]),
            np.vstack([bare.cells, *prisms]),
            [np.where(own[:, None], outer[each], each) for each, own in electrodes],
            bare.depth,
        )

    @cached_property
    def beneath(self) -> Array:
        """For each cell of the layer, the bare cell that lies under it."""
        mesh = self.bare
        facets = simplices.positions(mesh.boundary, simplices.facets(mesh.cells), len(mesh.points))
        return np.tile(facets // (mesh.dimension + 1), mesh.dimension)

    def slides(self) -> Array:
        """Give the velocities with which each electrode slides by 1 m, in d - 1 directions."""
        bare, velocities = self.bare, []
        normals = self._normals[self._nearest[1]]
        normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        for facets in bare.electrodes:
            distances = KDTree(bare.points[np.unique(facets)]).query(self._places)[0]
            weights = np.maximum(1 - distances / self.reach, 0)[:, None]
            for way in linalg.null_space(normals[facets].mean(axis=(0, 1))[None]).T:
                velocities.append(weights * (way - (normals @ way)[:, None] * normals))
        return np.stack(velocities, axis=2)

    def bulges(self, groups: Array) -> Array:
        """Give the velocities with which each of the `groups` of facets moves outward by 1 m."""
        owners = np.zeros(len(self.bare.points), int)
        owners[self.bare.boundary] = groups[:, None]
        owners = owners[self._surface[self._nearest[1]]]
        return self._outward[..., None] * (owners[:, None] == np.arange(groups.max() + 1))[:, None]

    def thickening(self) -> Array:
        """Give the velocities with which the layer grows inward by 1 m."""
        is_inner = np.arange(len(self._places)) < len(self.bare.points)
        return -(self._outward * is_inner[:, None])[..., None]

    @cached_property
    def _surface(self) -> Array:
        return deformation.boundary_points(self.bare)

    @cached_property
    def _places(self) -> Array:
        """The (n, d) places that the layered mesh's points had in the bare mesh."""
        return np.vstack([self.bare.points, self.bare.points[self._surface]])

    @cached_property
    def _nearest(self) -> tuple[Array, Array]:
        """For each point, its distance from the nearest point of the surface, and which that is."""
        return KDTree(self.bare.points[self._surface]).query(self._places)

    @cached_property
    def _outward(self) -> Array:
        distances, nearest = self._nearest
        return np.maximum(1 - distances / self.reach / 1.5, 0)[:, None] * self._normals[nearest]

    @cached_property
    def _normals(self) -> Array:
        """The (b, d) outward normals, averaged so that a step along them folds no cell."""
        areas = deformation.volume_gradient(self.bare)[self._surface]
        tree = KDTree(self.bare.points[self._surface])
        near = tree.sparse_distance_matrix(tree, 5 * self.thickness, output_type="ndarray")
        weights = np.exp(-((near["v"] / (2 * self.thickness)) ** 2))
        kernel = sparse.csr_array((weights, (near["i"], near["j"])))
        return kernel @ areas / (kernel @ np.linalg.norm(areas, axis=1, keepdims=True))
