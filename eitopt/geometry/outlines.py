"""2D bodies of any outline."""

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, finite, positive, real, whole
from eitopt.errors import EitError
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.planar import direction, mesh_curve, placed

_MAX_POINTS = 5000
_CORNER = np.radians(3)  # a point where the outline turns less need not become a node
# An electrode's position may lie this fraction of the outline's length away from it.
_MOST_OFF_OUTLINE = 0.01


def outline(
    points: ArrayLike,
    electrodes: int | ArrayLike,
    electrode_width: ArrayLike,
    *,
    first_angle: float = 0,
    clockwise: bool = False,
    depth: float = 1,
    cell_size: float | None = None,
) -> Mesh:
    """Mesh the inside of a polygon, such as a rectangle or a thorax.

    Args:
        points: (n, 2) corners in m, in either direction.
        electrodes: Their number m, to space them evenly along the outline; or the (m, 2)
            positions of their centres in m.
        electrode_width: Length along the outline in m: one for all, or (m,).
        first_angle: With a number of electrodes, the direction of the first from the middle of
            the body, in radians counter-clockwise from +x.
        clockwise: With a number of electrodes, whether the numbering runs clockwise.
        depth: Thickness of the body in m.
        cell_size: Edge length of the inner cells in m.
    """
    ring = _closed_ring(points)
    sides = np.diff(ring)
    arcs = np.concatenate([[0], np.cumsum(np.abs(sides))])
    if real(electrodes, "electrodes").ndim:
        centers = _nearest_arcs(ring, arcs, electrodes)
    else:
        first = _arc_toward(ring, arcs, direction(first_angle))
        centers = first + (-1 if clockwise else 1) * placed(electrodes, arcs[-1])

    def curve(arc: Array) -> Array:
        return np.column_stack([np.interp(arc, arcs, part) for part in (ring.real, ring.imag)])

    corners = arcs[:-1][np.abs(np.angle(sides / np.roll(sides, 1))) > _CORNER]
    return mesh_curve(curve, arcs[-1], centers, electrode_width, depth, cell_size, corners)


def ellipse(
    semi_axes: ArrayLike,
    electrodes: int | ArrayLike,
    electrode_width: ArrayLike,
    *,
    first_angle: float = 0,
    clockwise: bool = False,
    depth: float = 1,
    cell_size: float | None = None,
) -> Mesh:
    """Mesh an ellipse about the origin, with `semi_axes` along x and y in m.

    The other arguments are those of `outline`.
    """
    a, b = (positive(each, "semi_axes") for each in finite(semi_axes, "semi_axes", (2,)))
    angles = np.linspace(0, 2 * np.pi, 1440, endpoint=False)
    return outline(
        np.column_stack([a * np.cos(angles), b * np.sin(angles)]),
        electrodes,
        electrode_width,
        first_angle=first_angle,
        clockwise=clockwise,
        depth=depth,
        cell_size=cell_size,
    )


def _cross(a: Array, b: Array) -> Array:
    return (np.conj(a) * b).imag


def _as_complex(values: ArrayLike, name: str) -> Array:
    xy = real(values, name)
    if xy.ndim != 2 or xy.shape[1] != 2:
        raise EitError(f"{name} must be points of shape (n, 2), not {xy.shape}")
    return finite(xy, name, xy.shape) @ [1, 1j]


def _closed_ring(points: ArrayLike) -> Array:
    """Give the corners as complex numbers, counter-clockwise, ending with the first again."""
    z = _as_complex(points, "an outline")
    z = z[np.abs(z - np.roll(z, -1)) > 1e-9 * np.abs(z).max(initial=0)]
    if not 3 <= len(z) <= _MAX_POINTS:
        raise EitError(f"an outline needs 3 to {_MAX_POINTS} distinct points, not {len(z)}")
    ring = np.append(z, z[0])
    sides, tiny = np.diff(ring), 1e-12 * np.ptp(z.real) * np.ptp(z.imag)
    for i in range(len(z) - 2):
        others = slice(i + 2, len(z) - (i == 0))
        apart, turn = z[others] - z[i], _cross(sides[i], sides[others])
        along = np.sign(turn) * [_cross(apart, sides[others]), _cross(apart, sides[i])]
        meet = (np.abs(turn) > tiny) & ((along >= 0) & (along <= np.abs(turn))).all(axis=0)
        if meet.any():
            raise EitError(
                f"the outline crosses itself: sides {i + 1} and {i + 3 + meet.argmax()} meet"
            )
    if abs(area := _cross(z, ring[1:]).sum()) <= tiny or not tiny:
        raise EitError("the outline encloses no area")
    return ring if area > 0 else ring[::-1]


def _nearest_arcs(ring: Array, arcs: Array, electrodes: ArrayLike) -> Array:
    offsets, sides = _as_complex(electrodes, "electrodes")[:, None] - ring[:-1], np.diff(ring)
    placed(np.zeros(len(offsets)), 1)  # checks their number
    along = np.clip((offsets / sides).real, 0, 1)
    distances = np.abs(offsets - along * sides)
    for index in np.flatnonzero(distances.min(axis=1) > _MOST_OFF_OUTLINE * arcs[-1])[:1]:
        raise EitError(
            f"electrode {index + 1} misses the boundary by {distances[index].min():.3g} m"
        )
    side = distances.argmin(axis=1)
    return arcs[side] + along[np.arange(len(side)), side] * np.abs(sides[side])


def _arc_toward(ring: Array, arcs: Array, angle: float) -> float:
    """Find where a ray from the centroid leaves the body for the last time."""
    weights = _cross(ring[:-1], ring[1:])
    z = (ring - (ring[:-1] + ring[1:]) @ weights / (3 * weights.sum())) * np.exp(-1j * angle)
    rising = np.flatnonzero((z.imag[:-1] <= 0) & (z.imag[1:] > 0))
    along = -z.imag[rising] / np.diff(z.imag)[rising]
    last = np.argmax(z.real[rising] + along * np.diff(z.real)[rising])
    return float(arcs[rising[last]] + along[last] * np.diff(arcs)[rising[last]])


def chest(
    electrodes: int = 16,
    *,
    perimeter: float = 0.9,
    clockwise: bool = True,
    cell_size: float | None = None,
) -> Mesh:
    """Mesh a typical chest, as on a CT slice: ventral is +y, and the subject's right is -x.

    Electrode 1 is on the sternum. It serves for difference images where the outline is not known.

    Args:
        electrodes: Their number, evenly spaced.
        perimeter: In m.
        clockwise: Whether the numbers run to the subject's left.
        cell_size: Edge length of the inner cells in m.
    """
    angles = np.linspace(0, 2 * np.pi, 120, endpoint=False)
    x, y = np.cos(angles), np.sin(angles)
    # An oval three quarters as deep as it is wide, with fuller corners, and broader at the back.
    ring = (x * (1 - 0.05 * y) + 0.75j * y) / (np.abs(x) ** 2.4 + np.abs(y) ** 2.4) ** (1 / 2.4)
    ring *= positive(perimeter, "perimeter") / np.abs(ring - np.roll(ring, 1)).sum()
    return outline(
        np.column_stack([ring.real, ring.imag]),
        electrodes,
        0.25 * perimeter / whole(electrodes, "electrodes", least=2),
        first_angle=np.pi / 2,
        clockwise=clockwise,
        cell_size=cell_size,
    )
