"""A field on a mesh as a picture: the body in 2D, slices through it in 3D."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib import pyplot as plt
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Polygon
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter
from numpy.typing import ArrayLike

from eitopt.arrays import Array, finite, scalars
from eitopt.errors import EitError
from eitopt.forward.conductivity import Conductivity, mean_eigenvalue, on_cells
from eitopt.geometry import simplices
from eitopt.geometry.mesh import Mesh, middle_of
from eitopt.geometry.phantom import Inclusion, beyond

_PLANES = ((0, 1), (0, 2), (1, 2))
LOG_RANGE = 30  # values that span more than this factor get a logarithmic colour bar
_RED = "#d62728"


def plot(
    mesh: Mesh,
    values: Conductivity | None = None,
    ax: Any = None,
    *,
    label: str | None = "conductivity (S/m)",
    limits: tuple[float, float] | None = None,
    outlines: Sequence[Inclusion] = (),
    at: ArrayLike | None = None,
    title: str | None = None,
    cmap: str = "viridis",
) -> Any:
    """Draw a field with a colour bar and numbered electrodes, and return the Matplotlib figure.

    Args:
        mesh: The body.
        values: A conductivity in any form, or (c,) of another quantity; None draws the cells,
            and in 3D the surface from three sides.
            Of a complex one, the real part is drawn. Tensors show as ellipses over their mean
            eigenvalue.
        ax: Where to draw. In 3D, up to three axes, for the x-y, x-z and y-z slices.
        label: Of the colour bar. With None there is no bar.
        limits: The ends of the colour bar.
        outlines: Inclusions to mark with dashed lines.
        at: (3,) the point in m that the slices cross. By default, where the field stands out most.
        title: Above the picture.
        cmap: A Matplotlib colour map.
    """
    if not isinstance(mesh, Mesh):
        raise EitError(
            f"plot needs a Mesh, not {type(mesh).__name__}; a result has its own .plot()"
        )
    field = np.full(len(mesh.cells), np.nan) if values is None else _field(mesh, values)
    shades = mean_eigenvalue(field)
    if ax is None:
        count = 1 if mesh.dimension == 2 else 3
        ax = plt.subplots(1, count, figsize=(1 + 4.2 * count, 4.2), layout="constrained")[1]
    axes, style = list(np.ravel(ax)), {"norm": _norm(shades, limits), "cmap": cmap}
    point = None
    if mesh.dimension == 3:
        point = standout(mesh, shades) if at is None else finite(at, "at", (3,))
    for each, plane in zip(axes, _PLANES, strict=False):
        if point is None:
            edges = {"edgecolors": "0.6", "linewidth": 0.3} if values is None else {}
            image = each.tripcolor(*mesh.points.T, mesh.cells, facecolors=shades, **style, **edges)
            _draw_electrodes(each, mesh)
        elif values is None:
            _draw_surface(each, mesh, plane)
        else:
            image = _draw_slice(each, mesh, shades, plane, point, style)
        if field.ndim > 1:
            _draw_ellipses(each, mesh, field, plane, point)
        _draw_outlines(each, outlines, plane, point)
        each.set(aspect="equal", xlabel=f"{'xyz'[plane[0]]} (m)", ylabel=f"{'xyz'[plane[1]]} (m)")
        each.locator_params(nbins=5)
        each.margins(0.1)
    if title:
        axes[0].set_title("\n".join([title, axes[0].get_title()]).strip(), parse_math=False)
    if values is not None and label is not None:
        bar = axes[0].figure.colorbar(image, ax=axes, label=label, shrink=0.8)
        if isinstance(style["norm"], LogNorm):
            bar.locator, bar.formatter = LogLocator(subs=(1, 3)), StrMethodFormatter("{x:g}")
            bar.ax.yaxis.set_minor_formatter(NullFormatter())
        elif np.array_equal(shades, shades.round()):  # labels
            bar.locator = MaxNLocator(integer=True)
    return axes[0].figure


def _field(mesh: Mesh, values: Any) -> Array:
    if not callable(values) and np.shape(values) == (len(mesh.cells),):
        return scalars(values, "values").real
    return on_cells(mesh, values).real


def _norm(shades: Array, limits: tuple[float, float] | None) -> Normalize:
    shown = shades[np.isfinite(shades)]
    low, high = limits or ((shown.min(), shown.max()) if len(shown) else (0, 1))
    if high - low <= 1e-3 * abs(high):  # a uniform body must not show its round-off as features
        low, high = low - 0.05 * abs(low), high + 0.05 * abs(high)
    return (LogNorm if 0 < LOG_RANGE * low < high else Normalize)(low, high)


def standout(mesh: Mesh, shades: Array) -> Array:
    """Find the middle of the cells that differ most from the median."""
    departure = np.nan_to_num(np.abs(shades - np.median(np.nan_to_num(shades))), posinf=0)
    return middle_of(mesh, departure >= 0.9 * departure.max())


def _draw_electrodes(ax: Any, mesh: Mesh) -> None:
    ax.add_collection(LineCollection(mesh.points[np.vstack(mesh.electrodes)], color=_RED, lw=2.5))
    middle = np.average(mesh.centers, axis=0, weights=mesh.volumes)
    for number, center in enumerate(mesh.electrode_centers, start=1):
        outward = (center - middle) / max(np.linalg.norm(center - middle), 1e-30)
        _number(ax, number, center + 0.05 * mesh.size * outward, len(mesh.electrodes))


def _number(ax: Any, number: int, position: Array, count: int) -> None:
    ax.text(*position, str(number), ha="center", va="center", color=_RED, size=8 - count / 24)


def pixel_grid(mesh: Mesh, plane: tuple[int, int], point: Array | None, count: int) -> Array:
    """Give the (rows, columns, d) centres of square pixels, `count` along the longer side."""
    low, high = mesh.points.min(axis=0)[[*plane]], mesh.points.max(axis=0)[[*plane]]
    step = np.max(high - low) / count
    u, v = np.meshgrid(*(np.arange(a + step / 2, b, step) for a, b in zip(low, high, strict=True)))
    grid = np.zeros((*u.shape, mesh.dimension)) + (0 if point is None else point)
    grid[..., plane[0]], grid[..., plane[1]] = u, v
    return grid


def _draw_slice(
    ax: Any, mesh: Mesh, shades: Array, plane: tuple[int, int], point: Array, style: dict[str, Any]
) -> Any:
    grid, normal = pixel_grid(mesh, plane, point, 160), 3 - sum(plane)
    cells = mesh.locate(grid)
    pixels = np.ma.masked_where(cells < 0, shades[cells])
    ax.use_sticky_edges = False
    ax.set_title(f"{'xyz'[normal]} = {point[normal]:.3g} m", size=10)
    for number, facets in enumerate(mesh.electrodes, start=1):
        corners = mesh.points[facets]
        ahead = np.roll(corners, 1, axis=1)
        a, b = corners[..., normal] - point[normal], ahead[..., normal] - point[normal]
        cut = (a > 0) != (b > 0)
        if cut.any():
            ends = corners[cut] + (a[cut] / (a - b)[cut])[:, None] * (ahead - corners)[cut]
            ax.add_collection(LineCollection(ends[:, plane].reshape(-1, 2, 2), color=_RED, lw=2.5))
            center, middle = ends[:, plane].mean(axis=0), grid[..., plane].mean(axis=(0, 1))
            outward = (center - middle) / max(np.linalg.norm(center - middle), 1e-30)
            _number(ax, number, center + 0.06 * mesh.size * outward, len(mesh.electrodes))
    return ax.pcolormesh(grid[0, :, plane[0]], grid[:, 0, plane[1]], pixels, **style)


def _draw_surface(ax: Any, mesh: Mesh, plane: tuple[int, int]) -> None:
    """Draw a 3D mesh as it is seen along an axis."""
    normal, facets = 3 - sum(plane), mesh.boundary
    toward = np.eye(3)[normal] * (-1) ** normal  # the viewer, for whom the axes run as usual
    ahead, behind = (
        mesh.locate(mesh.electrode_centers + side * 0.05 * mesh.size * toward) >= 0
        for side in (1, -1)
    )
    if np.sum(ahead & ~behind) > 2 * np.sum(behind & ~ahead):  # the other side has the electrodes
        toward, ahead, behind = -toward, behind, ahead
        ax.invert_xaxis()
    corners = mesh.points[facets]
    colours = np.where(simplices.among(facets, np.vstack(mesh.electrodes)), "#f4b6b6", "#eef1f4")
    order = np.argsort(corners.mean(axis=1) @ toward)
    style = {"facecolors": colours[order], "edgecolors": "0.55", "linewidths": 0.25}
    ax.add_collection(PolyCollection(corners[order][..., plane], **style))
    ax.autoscale()
    ax.set_title(f"seen from {'+' if toward[normal] > 0 else '-'}{'xyz'[normal]}", size=10)
    for number in np.flatnonzero(behind & ~ahead).tolist() or np.flatnonzero(~ahead).tolist():
        _number(ax, number + 1, mesh.electrode_centers[number, [*plane]], len(mesh.electrodes))


def _draw_ellipses(
    ax: Any, mesh: Mesh, tensors: Array, plane: tuple[int, int], point: Array | None
) -> None:
    grid = pixel_grid(mesh, plane, point, 17)
    cells = mesh.locate(grid)
    values, vectors = np.linalg.eigh(tensors[cells[cells >= 0]][:, *np.ix_(plane, plane)])
    longest = 0.8 * np.ptp(mesh.points[:, plane], axis=0).max() / 17
    ellipses = EllipseCollection(
        np.full(len(values), longest),
        longest * values[:, 0] / values[:, 1],
        np.degrees(np.arctan2(vectors[:, 1, 1], vectors[:, 0, 1])),
        units="xy",
        offsets=grid[cells >= 0][:, plane],
        offset_transform=ax.transData,
        facecolors="none",
        edgecolors="white",
        linewidths=0.6,
    )
    ax.add_collection(ellipses)


def _draw_outlines(
    ax: Any, outlines: Sequence[Inclusion], plane: tuple[int, int], point: Array | None
) -> None:
    """Draw where each inclusion's outline cuts the plane."""
    for each in outlines:
        steps = np.linspace(-3, 3, 121) * each.radius
        points = np.tile(each.center if point is None else point, (121, 121, 1)).astype(float)
        points[..., plane] = each.center[[*plane]] + np.stack(np.meshgrid(steps, steps), axis=-1)
        across, up = np.moveaxis(points[..., plane], -1, 0)
        lines: Any = contour_generator(across, up, beyond(each, points)).lines(0)
        for line in lines:
            ax.add_patch(Polygon(line, fill=False, color="black", lw=1.6))
            ax.add_patch(Polygon(line, fill=False, color="white", lw=1, ls="--"))
