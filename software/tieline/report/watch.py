"""Plots of the variables that a run watched."""

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from tieline_sim.results import Result

from .page import TERMINAL_COLOURS, thinned

MOST_PLOTS = 24
_ROW_HEIGHT = 150


def watched(result: Result) -> go.Figure | None:
    """A row for each variable, with a line for each terminal."""
    if (watch := result.watch) is None:
        return None
    readings = dict(list(watch.readings.items())[:MOST_PLOTS])
    spacing = 0.3 / len(readings)
    drawing = make_subplots(
        len(readings), 1, shared_xaxes=True, subplot_titles=[*readings], vertical_spacing=spacing
    )
    for row, (name, reading) in enumerate(readings.items(), 1):
        for number, colour in zip(result.scenario.numbers, TERMINAL_COLOURS, strict=False):
            values = watch.values(number, name)
            if reading.choices:
                values = np.argmax(values[:, None] == np.array(reading.choices), axis=1)
            drawing.add_scatter(
                **thinned(watch.times_s(number), values.astype(float)),
                mode="lines",
                line={"color": colour, "width": 3.4 - 0.9 * number, "shape": "hv"},
                name=f"terminal {number}",
                legendgroup=str(number),
                showlegend=row == 1,
                row=row,
                col=1,
            )
        drawing.update_yaxes(title=reading.unit, row=row)
        if count := len(reading.choices):
            ticks = {"tickvals": list(range(count)), "ticktext": reading.choices}
            drawing.update_yaxes(**ticks, range=[-0.4, count - 0.6], row=row)
    drawing.update_annotations(font_size=12)
    drawing.update_xaxes(range=[result.begin_s, result.end_s])
    drawing.update_xaxes(title="time, s", row=len(readings))
    return drawing.update_layout(height=_ROW_HEIGHT * len(readings) + 90)
