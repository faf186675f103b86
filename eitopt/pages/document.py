"""A page as one file, which needs no server and no network."""

import base64
import html
import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from eitopt.arrays import Array
from eitopt.io.atomic import writing

COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"
"""Okabe and Ito's, which colour-blind readers can tell apart."""

DASHES = "solid", "dash", "dot", "dashdot", "longdash", "longdashdot"

_FOLDER = Path(__file__).with_name("assets")


def document(template: str, data: dict[str, Any] | None = None, **content: Any) -> str:
    """Fill a template with `content`, which stays text. Any `data` are for the page's script."""
    templates = Environment(
        loader=FileSystemLoader(_FOLDER), autoescape=True, undefined=StrictUndefined
    )
    return templates.get_template(f"{template}.html").render(
        data=data and json.dumps(data, default=_encoded).replace("<", "\\u003c"),
        plotly=data and get_plotlyjs(),
        **content,
    )


def write_page(page: str, path: str | PathLike[str], overwrite: bool) -> None:
    """Write a page whole, or leave no trace."""
    with writing(path, overwrite) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")


def framed(page: str) -> str:
    """Give a page as a notebook shows it: in a frame, where it cannot touch the notebook."""
    return (
        '<iframe title="eitopt" sandbox="allow-scripts allow-downloads" '
        f'srcdoc="{html.escape(page)}" '
        'style="width: 100%; height: 820px; border: 0; background: white"></iframe>'
    )


def label(text: Any) -> str:
    """Give text that Plotly shows as it is, and does not take for markup."""
    return html.escape(str(text), quote=False)


def chart(
    title: str, traces: list[dict[str, Any]], x: Any, y: Any, **layout: Any
) -> dict[str, Any]:
    """Describe a chart. Each axis is its title, or a dict with the title and more settings."""
    axes = {
        name: {**each, "title": {"text": each["title"]}}
        if isinstance(each, dict)
        else {"title": {"text": each}}
        for name, each in (("xaxis", x), ("yaxis", y))
    }
    return {"title": title, "data": traces, "layout": axes | layout}


def _encoded(value: Array) -> Any:
    """Give an array as Plotly and the page's script read it."""
    if not np.ndim(value):
        return value.item()
    fits = value.dtype.kind in "biu" and np.abs(value).max(initial=0) < 2**15
    kind = "i2" if fits else "i4" if value.dtype.kind in "iu" else "f4"
    return {"dtype": kind, "bdata": base64.b64encode(value.astype(f"<{kind}").tobytes()).decode()}
