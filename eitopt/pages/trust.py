"""What shows whether to trust a result: its fit to the data, its convergence and its settings."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.forward.model import Model
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements
from eitopt.pages.document import COLOURS, chart

_MOST_POINTS = 5000


def trust_charts(result: Any) -> list[dict[str, Any]]:
    """Give the charts that this result has the values for."""
    charts = []
    if compared := _compared(result):
        charts += _fit_charts(*compared)
    cost, objective = np.array([line[:2] for line in result.history]).T
    if len(cost) > 1:
        traces = [{"y": cost, "name": "cost", "line": {"color": COLOURS[0]}}]
        if not np.array_equal(cost, objective):
            line = {"color": COLOURS[1], "dash": "dot"}
            traces.append({"y": objective, "name": "with the penalty", "line": line})
        scale = {"title": "cost", "type": "log" if cost.max() > 0 else "linear"}
        title = "Convergence" + ", with a jump at each new trial" * bool(
            np.any(np.diff(objective) > 0)
        )
        charts.append(chart(title, traces, "iteration", scale))
    return charts


def settings_of(result: Any) -> list[tuple[str, str]]:
    """List the settings as names and texts."""
    last = result.history[-1]
    about = {
        "status": result.status,
        "seconds": last.seconds,
        "factorizations": last.factorizations,
    }
    own = {name: each for name, each in result.settings.items() if name != "library"}
    return list(flattened(about | own | {"variance": result.variances}))


def flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Give nested settings as names and texts."""
    for name, value in settings.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{name}: ")
        else:
            yield f"{prefix}{name}", _text(value)


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _compared(result: Any) -> tuple[Measurements, Array] | None:
    """Give the data and what the result predicts of them, if that is known."""
    data = result.measurements
    if data.drive == "current" and result.voltages.shape == data.measured.shape:
        return (data, result.voltages) if np.isfinite(result.voltages).any() else None
    if result.spectrum is not None:  # whose fit has a skin that the image lacks
        return None
    body = result.conductivity if result.susceptivity is None else result.admittivity
    data = result.calibrated or data
    try:
        return data, transfer.predict(
            data, Model(result.mesh, result.contact_impedance).conductance(body)
        )
    except EitError:  # as for another package's image, which has no contacts
        return None


def _fit_charts(data: Measurements, predicted: Array) -> list[dict[str, Any]]:
    present = np.isfinite(data.measured) & np.isfinite(predicted)
    measured, predicted = (
        np.where(present, transfer.without_ground(data, each, 1.0 * present), 0)
        for each in (data.measured, predicted)
    )
    unit, step = "V" if data.drive == "current" else "A", present.sum() // _MOST_POINTS + 1
    x, y = measured[present].real[::step], predicted[present].real[::step]
    ends = np.array([x.min(), x.max()])
    points = [
        {
            "x": ends,
            "y": ends,
            "mode": "lines",
            "name": "a perfect fit",
            "line": {"color": "#999999"},
        },
        {
            "x": x,
            "y": y,
            "mode": "markers",
            "name": "values",
            "marker": {"size": 4, "color": COLOURS[0]},
        },
    ]
    # A value belongs to the electrodes that measure it, and to those that drive it if they are few.
    drives = (data.imposed != 0) & (np.count_nonzero(data.imposed, axis=1) <= 2)[:, None]
    squares, sizes = (
        each.sum(axis=0) @ (data.channels != 0) + each.sum(axis=1) @ drives
        for each in (np.abs(measured - predicted) ** 2, np.abs(measured) ** 2)
    )
    shares = 100 * np.sqrt(squares / np.where(sizes, sizes, np.nan))
    bars = {
        "type": "bar",
        "x": 1 + np.arange(len(shares)),
        "y": shares,
        "marker": {"color": COLOURS[0]},
    }
    return [
        chart("Measured against predicted", points, f"measured ({unit})", f"predicted ({unit})"),
        chart("The misfit of each electrode", [bars], "electrode", "misfit (% of its values)"),
    ]
