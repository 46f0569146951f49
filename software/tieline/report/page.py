"""What all reports share: the templates, the look of the plots, and their size."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import plotly.graph_objects as go
import plotly.io
from markupsafe import Markup
from numpy.typing import NDArray
from plotly.offline import get_plotlyjs

from ..files import write_atomically

SCRIPT_FILE = "plotly.min.js"
INK, FAINT, GRID, ALERT = "#1c2733", "#8793a1", "#e7ebf0", "#c62f3e"
PHASE_COLOURS = ("#d9822b", "#2a9d8f", "#5560c9")
TERMINAL_COLOURS = ("#1f6fb5", "#b5448c", "#5b8c2a")

_MOST_POINTS = 4000
_AXIS = {"gridcolor": GRID, "zerolinecolor": GRID, "linecolor": FAINT, "automargin": True}
_LOOK = {
    "layout": {
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "margin": {"l": 60, "r": 20, "t": 30, "b": 45},
        "plot_bgcolor": "white",
        "xaxis": _AXIS,
        "yaxis": _AXIS,
        "colorway": TERMINAL_COLOURS,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
    }
}
_CONTROLS = {
    "displaylogo": False,
    "modeBarButtons": [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
}
_script_link = ContextVar("script_link", default="")

# Plotly's own look would be replaced anyway, and is slow to load.
plotly.io.templates.default = None


@contextmanager
def script_at(link: str) -> Iterator[None]:
    """Pages that are made meanwhile link to a file of `write_script`, in place of holding it."""
    token = _script_link.set(link)
    try:
        yield
    finally:
        _script_link.reset(token)


def write_script(folder: Path) -> None:
    write_atomically(folder / SCRIPT_FILE, get_plotlyjs())


def render(template: str, **content: Any) -> str:
    """A page. All text is escaped, and `figure | plot` draws a figure."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"plot": _plot, "figure": figure}
    link = _script_link.get()
    script = "" if link else Markup(get_plotlyjs())
    return environment.get_template(template).render(plotly=script, plotly_link=link, **content)


def figure(value: float | None, unit: str = "") -> str:
    """A measurement to three digits, or a dash if there is none."""
    if value is None or math.isnan(value):
        return "–"
    return f"{value:,.0f} {unit}".strip() if abs(value) >= 1000 else f"{value:.3g} {unit}".strip()


def thinned(x: NDArray[Any], y: NDArray[Any], most: int = _MOST_POINTS) -> dict[str, NDArray[Any]]:
    """A curve with a bounded number of points, among them every peak and trough."""
    width = math.ceil(2 * len(x) / most)
    if width <= 2:
        return {"x": x, "y": y}
    buckets = np.nan_to_num(np.pad(y, (0, -len(y) % width), mode="edge")).reshape(-1, width)
    extremes = np.array([buckets.argmin(axis=1), buckets.argmax(axis=1)])
    kept = np.unique(np.minimum(extremes + width * np.arange(len(buckets)), len(y) - 1))
    return {"x": x[kept], "y": y[kept]}


def _plot(drawing: go.Figure) -> Markup:
    content = drawing.to_dict()
    content["layout"]["template"] = _LOOK
    options = {"include_plotlyjs": False, "full_html": False, "validate": False}
    return Markup(plotly.io.to_html(content, config=_CONTROLS, **options))
