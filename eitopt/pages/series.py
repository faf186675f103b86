"""The page of a series: a movie to play and scrub, above its waveform."""

from typing import Any

import numpy as np

from eitopt.arrays import Array
from eitopt.pages.body import colour_scale, viewer_of
from eitopt.pages.document import COLOURS, chart, document
from eitopt.pages.trust import flattened
from eitopt.pieces import pieces
from eitopt.plots import series as pictures
from eitopt.plots.image import standout

_MOST_FRAMES, _MOST_SPANS = 20_000, 500
_MOST_NUMBERS = 1_500_000  # in the images' components, which take 8 MB of the page
_LEFT_OUT = 1e-3  # of the largest component: smaller ones are not seen


def series_page(series: Any, breathing: Any) -> str:
    """Give the page of a `Series`, with the breaths that were found in it."""
    mesh, (end, activity) = pictures.upright_mesh(series), pictures.scale_of(series)
    (times, axis), stride = pictures.time_axis(series), -(-len(series) // _MOST_FRAMES)
    times, start = 1.0 * times, pictures.slice_point(mesh, activity)
    weights, images = _components(series.coefficients[::stride], series.basis)
    breathes = pictures.shows_breaths(series, breathing)
    field = {
        "text": pictures.LABEL,
        "label": pictures.LABEL,
        "range": [-end, end],
        "is_logarithmic": False,
    }
    data = {
        "viewer": viewer_of(mesh, standout(mesh, activity) if start is None else start),
        "field": field | {"colours": colour_scale(pictures.COLOURS)},
        "weights": weights.ravel(),
        "images": list(images),
        "times": times[::stride].tolist(),
        "is_timed": series.times is not None,
        "stride": stride,
        "waveform": _waveform(series, breathing, times, axis, stride, breathes),
    }
    shortened = (
        f"This page has every {stride}th frame. For all frames of a part, use series.between."
    )
    return document(
        "series",
        data,
        title=f"A recording of {len(series):,} frames",
        warnings=[*series.warnings, *[shortened] * (stride > 1)],
        breathing=str(breathing) if breathes or series.chest else "",
        dimension=mesh.dimension,
        frames=len(weights),
        is_chest=series.chest,
        settings=list(flattened(series.settings)),
    )


def _components(coefficients: Array, basis: Array) -> tuple[Array, Array]:
    """Give the images as (frames, q) weights of their (q, c) principal components."""
    rows = [np.nan_to_num(coefficients[part].real) for part in pieces(coefficients)]
    values, vectors = np.linalg.eigh(sum(each.T @ each for each in rows))
    _, sizes, images = np.linalg.svd(
        (vectors * np.sqrt(values.clip(0))).T @ basis, full_matrices=False
    )
    count = min(
        np.sum(sizes > _LEFT_OUT * sizes[0]), _MOST_NUMBERS // (len(coefficients) + basis.shape[1])
    )
    images = images[: max(count, 1)]
    return coefficients.real @ (basis @ images.T), images


def _waveform(
    series: Any, breathing: Any, times: Array, axis: str, stride: int, breathes: bool
) -> dict[str, Any]:
    whole = -breathing.waveforms["whole"]
    traces = [
        {
            "x": times[::stride].tolist(),
            "y": whole[::stride],
            "name": "whole body",
            "mode": "lines",
            "line": {"color": "#000000", "width": 1.5},
        }
    ]
    for column, name, symbol in (
        (1, "full", "triangle-up"),
        (0, "empty", "triangle-down"),
    ) * breathes:
        frames = breathing.breaths[:, column]
        marker = {"symbol": symbol, "size": 8, "color": COLOURS[0]}
        traces.append(
            {
                "x": times[frames].tolist(),
                "y": whole[frames],
                "name": f"lungs {name}",
                "mode": "markers",
                "marker": marker,
            }
        )
    shapes, span = dict[str, list[dict[str, Any]]](), {"yref": "paper", "y0": 0, "y1": 1}
    for each in series.bad_spans[:_MOST_SPANS]:
        name, colour = (
            ("no image", "#555555") if each.fault == "frames" else ("values estimated", COLOURS[4])
        )
        ends = {"x0": times[each.start], "x1": times[min(each.stop, len(times) - 1)]}
        shapes.setdefault(name, []).append(
            span
            | ends
            | {"fillcolor": colour, "opacity": 0.35, "line": {"width": 1, "color": colour}}
        )
    for start in series.starts[1:_MOST_SPANS]:
        line = {
            "type": "line",
            "x0": times[start],
            "x1": times[start],
            "line": {"dash": "dash", "width": 1},
        }
        shapes.setdefault("next file", []).append(span | line)
    named = [
        each | {"name": name, "showlegend": not n}
        for name, own in shapes.items()
        for n, each in enumerate(own)
    ]
    return chart("Waveform", traces, axis, pictures.LABEL, shapes=named)
