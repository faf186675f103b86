"""The page of a comparison or a benchmark: a table to sort, with each row's image."""

import base64
from collections.abc import Sequence
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib import colormaps
from PIL import Image

from eitopt.arrays import Array
from eitopt.forward.conductivity import mean_eigenvalue
from eitopt.geometry.mesh import Mesh
from eitopt.pages.document import document
from eitopt.plots.image import pixel_grid, standout

_PIXELS = 96


def table_page(
    title: str,
    names: Sequence[str],
    rows: Sequence[Any],
    cases: Sequence[Any] = (),
    summary: Any = None,
) -> str:
    """Give the page of some rows with these columns, and with the truth if each row has a case."""
    lines, located = [], dict[tuple[Mesh, bytes], Array]()

    def picture(mesh: Mesh, values: Array, at: Array | None, ends: Any) -> str:
        if (key := (mesh, np.asarray(at, float).tobytes())) not in located:
            located[key] = mesh.locate(pixel_grid(mesh, (0, 1), at, _PIXELS))[::-1]
        colours = colormaps["viridis"](
            (values[located[key]] - ends[0]) / (np.ptp(ends) or 1), bytes=True
        )
        colours[located[key] < 0] = 0
        Image.fromarray(colours).save(content := BytesIO(), "PNG")
        return base64.b64encode(content.getvalue()).decode()

    for row, case in zip(rows, cases or [None] * len(rows), strict=True):
        truth = case and case.conductivity_at(case.mesh.centers)
        fields = [
            row.result and (row.result.mesh, mean_eigenvalue(row.result.conductivity)),
            *([None if truth is None else (case.mesh, truth)] if cases else []),
        ]
        pictures, scale = ["" for _ in fields], ""
        if known := [each for each in fields if each]:
            mesh, values = known[-1]  # the truth, if there is one
            at = standout(mesh, values) if mesh.dimension == 3 else None
            ends = [mesh.quantile(values, each) for each in (0.002, 0.998)]
            pictures = [picture(each[0], each[1], at, ends) if each else "" for each in fields]
            scale = "{:.3g} to {:.3g}".format(*ends)
        warnings = row.result.warnings if row.result else ()
        lines.append(
            {
                "pictures": pictures,
                "scale": scale,
                "warnings": warnings,
                "cells": [row.cells[n] for n in names],
            }
        )
    return document(
        "table", title=title, names=names, rows=lines, has_truth=bool(cases), summary=summary
    )
