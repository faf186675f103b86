"""A body with skin at several frequencies: its unknowns, its data and their derivatives.

The unknowns come in families. Each is a (count, F) array with one column for each frequency:

    tissues    ln of each tissue's admittivity
    patches    what is added to that in each patch of cells
    skin       ln of the skin's admittivity, less the mean of what lies under it
    layer      what is added to that in each patch of the skin
    contacts   ln of each electrode's contact impedance
    couplings  relative errors of the conductance between close electrodes, which the fit adds

The geometry's families are real, and the same at every frequency:

    slides     how far each electrode has slid along the surface, in m
    bulges     how far each patch of the surface has moved outward, in m
    thickness  ln of the skin's thickness over the usual one
    shift      how far the anatomy has moved against the mesh, in m

All admittivities are over the sweep's factors, and the contact impedances are times those.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from eitopt.arrays import Array, Matrix, sums
from eitopt.calibration.levels import coarse_mesh
from eitopt.calibration.sensitivity import Sensitivity
from eitopt.forward.model import Model, check_fits, share_analysis
from eitopt.geometry.anatomy import LESION, Anatomy
from eitopt.geometry.layer import Layer
from eitopt.geometry.mesh import Mesh
from eitopt.measurements.transfer import SIGNS
from eitopt.optimize.polar import MAX_PHASE
from eitopt.problems.control import Control
from eitopt.tissues.mixing import mixed

Unknowns = dict[str, Array]

GEOMETRY = "slides", "bulges", "thickness"
USUAL_SKIN = 0.0015
"""The thickness of a breast's skin in m. A small body has at most a fortieth of its size."""

# A patch's width is a part of the electrodes' spacing, and a part of its distance from them.
_PATCH = 0.25, 0.08
# By dimension, the body's size over that of its inner cells: without an anatomy, and with one.
_ACROSS, _ACROSS_AN_ANATOMY = {2: 20.0, 3: 7.0}, {2: 28.0, 3: 9.5}
_SOLVER_PHASE = 0.6  # radians taken off all phases, which keeps the skin's under 90°
# The mesh gives way to a sliding electrode within this fraction of the electrodes' spacing.
_SLIDE_RADIUS = 0.45


class SkinnedBody:
    """The parts of a sweep's model that stay the same while the unknowns change.

    Attributes:
        mesh: The body without its skin.
        anatomy: Its tissues under the skin, or None if it counts as one tissue.
        layer: The skin's cells.
        spacing: The usual distance between neighbouring electrodes, in m.
        patch: (c,) the patch of each cell.
        averaging: (patches, c) takes values on the cells to their means in the patches.
        under: For each patch of the skin, the patch beneath it.
        layer_patch: For each cell of the skin, its patch of the skin.
    """

    def __init__(self, mesh: Mesh, anatomy: Anatomy | None) -> None:
        self.mesh, self.anatomy = mesh, anatomy
        electrodes = KDTree(mesh.electrode_centers)
        self.spacing = float(np.median(electrodes.query(mesh.electrode_centers, 2)[0][:, 1]))
        self.layer = Layer(mesh, min(USUAL_SKIN, mesh.size / 40), _SLIDE_RADIUS * self.spacing)
        widths = _PATCH[0] * self.spacing + _PATCH[1] * electrodes.query(mesh.centers)[0]
        self.patch = KDTree(mesh.centers[spread(mesh.centers, widths)]).query(mesh.centers)[1]
        if self.lesion is not None:  # whose cells must not share a patch with their surroundings
            share = np.rint(3 * self.fractions(np.zeros(mesh.dimension))[:, self.lesion])
            self.patch = np.unique(4 * self.patch + share, return_inverse=True)[1]
        self.volumes = sums(self.patch, mesh.volumes)
        self.averaging: Matrix = sparse.csr_array(
            (mesh.volumes / self.volumes[self.patch], (self.patch, np.arange(len(self.patch))))
        )
        self.under, self.layer_patch = np.unique(
            self.patch[self.layer.beneath], return_inverse=True
        )
        areas = sums(self.layer_patch, self.layer.mesh.volumes[len(mesh.cells) :])
        self.beneath = sums(self.under, areas / areas.sum(), len(self.volumes))

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the tissues."""
        return self.anatomy.names if self.anatomy else ("body",)

    @property
    def lesion(self) -> int | None:
        """The index of the lesion among the tissues, if there is one."""
        return self.names.index(LESION) if LESION in self.names else None

    def fractions(self, shift: Array) -> Array:
        """Give the (c, tissues) fraction of each cell that each tissue fills."""
        if self.anatomy is None:
            return np.ones((len(self.mesh.cells), 1))
        return self.anatomy.fractions(self.layer.inner, shift)

    def zeros(self, frequencies: int) -> Unknowns:
        """Make unknowns that are all zero."""
        m, d, skin = len(self.mesh.electrodes), self.mesh.dimension, len(self.under)
        counts = {"tissues": len(self.names), "patches": len(self.volumes), "skin": 1}
        counts |= {"layer": skin, "contacts": m, "slides": m * (d - 1), "bulges": skin}
        counts |= {"thickness": 1, "shift": d}
        return {name: np.zeros((count, frequencies), complex) for name, count in counts.items()}

    def layered(self, x: Unknowns) -> Mesh:
        """Build the mesh with its skin, for the geometry among the unknowns."""
        first, amounts = self.layer.mesh, np.concatenate([x[name][:, 0].real for name in GEOMETRY])
        if not amounts.any():
            return first
        amounts[-1] = self.layer.thickness * np.expm1(amounts[-1])
        mesh = replace(first, points=first.points + self.velocities @ amounts)
        share_analysis(first, mesh)
        return mesh

    @cached_property
    def velocities(self) -> Array:
        """The (n, d, modes) velocities of the layered mesh's points as the geometry changes."""
        layer, groups = self.layer, self.layer_patch[: len(self.mesh.boundary)]
        return np.concatenate([layer.slides(), layer.bulges(groups), layer.thickening()], axis=2)


@dataclass(frozen=True, eq=False)
class State:
    """A body with values for its unknowns `x`, as a device of this `drive` sees it."""

    body: SkinnedBody
    x: Unknowns
    drive: str
    is_complex: bool

    @cached_property
    def mixture(self) -> tuple[Array, Array]:
        """The (c, F) log of each cell's mixture of tissues, and their (c, tissues) shares in it."""
        return self._mixed(self.x["shift"][:, 0].real)

    @cached_property
    def logs(self) -> Array:
        """The (c, F) log of the admittivity under the skin."""
        return self.mixture[0] + self.x["patches"][self.body.patch]

    @cached_property
    def skin(self) -> Array:
        """The (F,) log of the skin's admittivity."""
        return self.body.beneath @ (self.body.averaging @ self.logs) + self.x["skin"][0]

    @property
    def thickness(self) -> float:
        """The skin's thickness in m."""
        return float(self.body.layer.thickness * np.exp(self.x["thickness"][0, 0].real))

    @cached_property
    def mesh(self) -> Mesh:
        """The mesh with the skin."""
        return self.body.layered(self.x)

    @cached_property
    def contacts(self) -> Array:
        """The (m, F) contact impedances in Ω·m²."""
        return self._passive(self.x["contacts"] - np.log(self.turn)) * self.turn

    @property
    def turn(self) -> complex | float:
        """The factor on all admittivities with which the model is solved, and which is then undone.

        The solver needs phases under 90°, and skin comes close to that. Turned back, the phases
        leave the fit's steps room on both sides.
        """
        return np.exp(-1j * _SOLVER_PHASE) if self.is_complex else 1.0

    @property
    def gain(self) -> complex | float:
        """The factor that takes the `solved` transfer matrices, and their derivatives, back."""
        return self.turn ** -SIGNS[self.drive]

    @cached_property
    def solved(self) -> list[Sensitivity]:
        """The model's solution at each frequency."""
        layer = self.skin + self.x["layer"][self.body.layer_patch]
        cells = self._passive(np.vstack([self.logs, layer]) + np.log(self.turn))
        model = Model(self.mesh, 1.0)
        return [
            Sensitivity(model, Control(sigma, None, Z), self.drive)
            for sigma, Z in zip(cells.T, self.contacts.T / self.turn, strict=True)
        ]

    @property
    def h(self) -> Array:
        """The (F, pairs) transfer matrices."""
        return self.gain * np.array([each.h for each in self.solved])

    def jacobians(self, rows: Array) -> Unknowns:
        """Give the (F, rows, count) Jacobian of `rows @ h` by each family but the geometry's."""
        body, count, rows = self.body, len(self.body.volumes), rows.astype(np.float32)
        groups = np.append(body.patch, count + body.layer_patch)
        check_fits(self.mesh, 16 * (rows.shape[1] + len(self.solved) * len(rows)) * groups.max())
        whole = self._in_rows(rows, (each.by_groups(groups) for each in self.solved))
        layer = whole[..., count:]
        skin = layer.sum(axis=2, keepdims=True)
        patches = whole[..., :count] + skin * body.beneath.astype(np.float32)
        shift, step = self.x["shift"][:, 0].real, body.layer.thickness
        slopes = [
            (self._mixed(shift + each)[0] - self._mixed(shift - each)[0]) / (2 * step)
            for each in step * np.eye(len(shift))
        ]
        by_shift = np.array([body.averaging @ each for each in slopes], np.complex64).T
        return {
            "tissues": patches @ (body.averaging @ self.mixture[1]).astype(np.float32),
            "patches": patches,
            "skin": skin,
            "layer": layer,
            "contacts": self._in_rows(rows, (each.by_contacts for each in self.solved)),
            "shift": patches @ by_shift,
        }

    def geometry_jacobians(self, rows: Array) -> Unknowns:
        """Give the (F, rows, count) derivatives of `rows @ h` by each family of the geometry."""
        velocities, points = self.body.velocities, np.arange(len(self.mesh.points))
        whole = self._in_rows(rows, (each.by_moves(velocities, points) for each in self.solved))
        whole[..., -1] *= self.thickness
        ends = np.cumsum([len(self.x[name]) for name in GEOMETRY])
        return dict(zip(GEOMETRY, np.split(whole, ends[:-1], axis=2), strict=True))

    def _in_rows(self, rows: Array, derivatives: Iterable[Array]) -> Array:
        return np.array([_times(rows, each) for each in derivatives]) * np.complex64(self.gain)

    def _mixed(self, shift: Array) -> tuple[Array, Array]:
        return mixed(self.body.fractions(shift), self.x["tissues"], self.body.mesh.dimension)

    def _passive(self, logs: Array) -> Array:
        phases = np.exp(1j * np.clip(logs.imag, -MAX_PHASE, MAX_PHASE)) if self.is_complex else 1
        return np.exp(logs.real) * phases


def sweep_mesh(mesh: Mesh, anatomy: Anatomy | None) -> Mesh:
    """Give a mesh with no more cells than the fit of a sweep needs. An anatomy's needs more."""
    return coarse_mesh(mesh, _ACROSS if anatomy is None else _ACROSS_AN_ANATOMY)


def spread(points: Array, distances: Array) -> list[int]:
    """Choose some of the (n, d) `points`, each at least its own distance from all later ones."""
    tree, free, chosen = KDTree(points), np.ones(len(points), bool), []
    for index in range(len(points)):
        if free[index]:
            chosen.append(index)
            free[tree.query_ball_point(points[index], distances[index])] = False
    return chosen


def _times(real: Array, values: Array) -> Array:
    """`real @ values` in single precision. Complex values go as pairs, at half the work."""
    pairs = np.ascontiguousarray(values, np.complex64).view(np.float32)
    return (real.astype(np.float32, copy=False) @ pairs).view(np.complex64)
