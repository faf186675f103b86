"""A body for a page: its cells on a grid of pixels, its surface and its electrodes, in mm."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from eitopt.arrays import Array
from eitopt.geometry import simplices
from eitopt.geometry.anatomy import LESION, SKIN, Anatomy
from eitopt.geometry.mesh import Mesh
from eitopt.pages.document import COLOURS, DASHES, label

_PIXELS = {2: 220, 3: 72}  # along the body's longest side


def viewer_of(mesh: Mesh, start: Array, anatomy: Anatomy | None = None) -> dict[str, Any]:
    """Give what the script needs to slice a body's fields, at first through the point `start`."""
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    step = np.max(high - low) / _PIXELS[mesh.dimension]
    axes = [np.arange(a + step / 2, max(b, a + step), step) for a, b in zip(low, high, strict=True)]
    points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1)
    names = [] if anatomy is None else anatomy.names
    return {
        "axes": [1e3 * each for each in axes],
        "cells": mesh.locate(points).ravel(),
        "start": (1e3 * np.asarray(start)).tolist(),
        "electrodes": electrode_traces(mesh),
        "surface": surface_trace(mesh, mesh.boundary, opacity=0.2) if mesh.dimension == 3 else None,
        "labels": anatomy and anatomy.tissue(points).ravel(),
        "tissues": [
            {
                "name": label(name),
                "text": name,
                "is_drawn": name != SKIN,
                "line": {"color": "#ff4fd8", "width": 3}
                if name == LESION
                else {"color": "#ffffff", "width": 1.5, "dash": DASHES[n % 6]},
            }
            for n, name in enumerate(names)
        ],
    }


def colour_scale(name: str) -> list[tuple[float, str]]:
    """Give a Matplotlib colour map as Plotly takes it."""
    return [(each, to_hex(colormaps[name](each))) for each in np.linspace(0, 1, 17).tolist()]


def electrode_traces(mesh: Mesh) -> list[dict[str, Any]]:
    """Give the electrodes and their numbers."""
    middle, facets = (
        np.average(mesh.centers, axis=0, weights=mesh.volumes),
        np.vstack(mesh.electrodes),
    )
    outward = mesh.electrode_centers - middle
    outward /= np.linalg.norm(outward, axis=1, keepdims=True) + 1e-30
    numbers = {
        **_coordinates(mesh.electrode_centers + 0.05 * mesh.size * outward),
        "type": "scatter" if mesh.dimension == 2 else "scatter3d",
        "mode": "text",
        "text": [str(each + 1) for each in range(len(outward))],
        "textposition": "middle center",
        "textfont": {"size": 12 if len(outward) <= 64 else 8, "color": "#000000"},
        "name": "electrode numbers",
        "hoverinfo": "skip",
    }
    if mesh.dimension == 2:
        return [edge_trace(mesh, facets, COLOURS[1], 5) | {"name": "electrodes"}, numbers]
    return [surface_trace(mesh, facets, color=COLOURS[1], name="electrodes"), numbers]


def surface_trace(mesh: Mesh, facets: Array, **style: Any) -> dict[str, Any]:
    """Give some triangles of a 3D body."""
    used, corners = np.unique(facets, return_inverse=True)
    return {
        "type": "mesh3d",
        **_coordinates(mesh.points[used]),
        **dict(zip("ijk", corners.reshape(-1, 3).T, strict=True)),
        "color": "#c8d0d8",
        "flatshading": True,
        "lighting": {"ambient": 0.75, "diffuse": 0.35, "specular": 0, "facenormalsepsilon": 0},
        "name": "surface",
        "hoverinfo": "skip",
    } | style


def edge_trace(
    mesh: Mesh, corners: Array, colour: str = "#667788", width: float = 1
) -> dict[str, Any]:
    """Give the edges of some triangles or line segments."""
    edges = corners if corners.shape[1] == 2 else np.unique(simplices.facets(corners), axis=0)
    ends = np.pad(mesh.points[edges], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    return {
        "type": "scatter" if mesh.dimension == 2 else "scatter3d",
        **_coordinates(ends.reshape(-1, mesh.dimension)),
        "mode": "lines",
        "line": {"color": colour, "width": width},
        "name": "cells",
        "hoverinfo": "skip",
    }


def _coordinates(points: Array) -> dict[str, Array]:
    return dict(zip("xyz", 1e3 * points.T, strict=False))
