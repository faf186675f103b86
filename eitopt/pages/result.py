"""The page of a result: its image to explore, and whether to trust it."""

from typing import Any

import numpy as np
from scipy import special

from eitopt.arrays import Array
from eitopt.forward.conductivity import mean_eigenvalue
from eitopt.geometry.anatomy import SKIN
from eitopt.imaging.uncertainty import with_intervals
from eitopt.optimize.result import Result
from eitopt.pages.body import colour_scale, viewer_of
from eitopt.pages.document import COLOURS, DASHES, chart, document, label
from eitopt.pages.trust import settings_of, trust_charts
from eitopt.plots.image import LOG_RANGE, standout
from eitopt.plots.result import LABELS, STYLES, shown

_DECADES = {"type": "log", "dtick": "D2", "minorloglabels": "complete"}


def result_page(result: Result) -> str:
    """Give the page of a `Result`."""
    result = with_intervals(result)
    mesh, fields = result.mesh, {name: _field(result, name) for name in result.fields}
    first = "probability" if "probability" in fields else "conductivity"
    start = result.settings.get("center") or standout(mesh, fields[first]["values"])
    charts = trust_charts(result)
    data = {
        "viewer": viewer_of(
            mesh, result.inclusions[0].center if result.inclusions else start, result.anatomy
        ),
        "fields": fields,
        "spectrum": None if result.spectrum is None else _spectrum(result),
        "charts": charts,
    }
    method = result.settings.get("recipe") or result.settings.get("method")
    return document(
        "result",
        data,
        title=f"An image by {method}" if method else "An image of the conductivity",
        warnings=[*result.warnings, *filter(None, [result.message])],
        finding=_finding(result),
        fields={name: each["text"] for name, each in fields.items()},
        first=first,
        dimension=mesh.dimension,
        has_spectrum=result.spectrum is not None,
        inclusions=[_inclusion(each) for each in result.inclusions],
        was_searched=result.detectable_radius is not None,
        charts=[each["title"] for each in charts],
        settings=settings_of(result),
        notes=result.measurements.notes,
    )


def _field(result: Any, name: str) -> dict[str, Any]:
    values, style = mean_eigenvalue(1.0 * shown(result, name).real), STYLES.get(name, {})
    known = values[np.isfinite(values)]
    low, high = style.get("limits") or ((known.min(), known.max()) if len(known) else (0, 1))
    margin = 0.05 * (abs(high) or 1) * (high - low <= 1e-3 * abs(high))  # round-off is no feature
    return {
        "values": values,
        "text": LABELS.get(name, name),
        "label": label(LABELS.get(name, name)),
        "range": [float(low - margin), float(high + margin)],
        "is_logarithmic": bool(0 < LOG_RANGE * low < high),
        "colours": colour_scale(style.get("cmap", "viridis")),
    }


def _spectrum(result: Any) -> dict[str, Any]:
    """Give each cell's spectrum, and the charts of the library's that it is drawn on."""
    hertz, library = result.frequencies, result.settings.get("library", {})
    own = {"magnitude": np.abs(result.spectrum), "phase": np.degrees(np.angle(result.spectrum))}
    charts = []
    for part, title, factor in (
        ("magnitude", "magnitude (S/m)", 1.0),
        ("phase", "phase (degrees)", 180 / np.pi),
    ):
        traces = [
            _curve(hertz, factor * np.array(each[part]), label(name))
            | {
                "mode": "lines",
                # The skin's is far from the others, and shows when its name is clicked.
                "visible": "legendonly" if name == SKIN else True,
                "line": {"color": COLOURS[n % 6], "dash": DASHES[(n + n // 6) % 6], "width": 1.5},
            }
            for n, (name, each) in enumerate(library.items())
        ]
        if lesion := result.settings.get("lesion_spectrum"):
            values = factor * np.array(lesion[part])
            errors = (
                factor * np.array(lesion["phase_error"])
                if part == "phase"
                else values * lesion["log_magnitude_error"]
            )
            traces.append(
                _curve(hertz, values, "the lesion, ± 2 errors")
                | {"error_y": {"array": 2 * errors}, "line": {"color": "#666666"}}
            )
        axis = {"title": title} | (_DECADES if part == "magnitude" else {})
        charts.append(chart(part, traces, {"title": "frequency (Hz)"} | _DECADES, axis))
    return {"frequencies": hertz, "charts": charts} | {n: list(each) for n, each in own.items()}


def _curve(x: Array, y: Array, name: str) -> dict[str, Any]:
    return {"x": x, "y": y, "name": name}


def _finding(result: Any) -> str:
    if (odds := result.log_odds) is None:
        return ""
    tissue, has_lesion = (
        result.settings.get("tissue", "tissue"),
        "lesion_spectrum" in result.settings,
    )
    claim = f"this lesion is {tissue}" if has_lesion else f"this body has a lesion of {tissue}"
    return (
        f"The natural log of the odds that {claim} is {odds:.1f}. At even prior odds, that is a "
        f"probability of {special.expit(odds):.0%}."
    )


def _inclusion(each: Any) -> dict[str, Any]:
    def with_error(value: float, error: float | None) -> str:
        return f"{value:.3g}" + (f" ± {error:.2g}" if error else "")

    return {
        "place": ", ".join(f"{1e3 * x:z.1f}" for x in each.center),
        "radius": with_error(1e3 * each.radius, each.radius_error and 1e3 * each.radius_error),
        "conductivity": with_error(each.conductivity, each.conductivity_error),
        "significance": "" if each.significance is None else f"{each.significance:.1f}",
    }
