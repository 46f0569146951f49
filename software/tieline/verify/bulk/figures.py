"""What the report draws of the campaign."""

from itertools import groupby, pairwise

import numpy as np
import plotly.graph_objects as go
from plotly.colors import qualitative

from ...report.page import TERMINAL_COLOURS
from .coverage import LOADS_PU
from .duties import LATEST_CYCLES
from .findings import PROMPT_CYCLES
from .tally import RATE_NAMES, Tally

_CYCLES = np.linspace(0, LATEST_CYCLES + 1, 121)


def drawings(tally: Tally) -> dict[str, go.Figure]:
    where = "on random circuits (fast engine)"
    return {
        f"Trip times of clear faults {where}": _distribution(tally),
        f"The share of them that takes longer {where}": _tail(tally),
        f"Ground-fault resistance that is covered {where}": _coverage(tally),
    }


def _distribution(tally: Tally) -> go.Figure:
    drawing = go.Figure()
    for (rate, cycles), colour in zip(tally.cycles.items(), TERMINAL_COLOURS, strict=False):
        if cycles:
            percent = 100 * np.histogram(cycles, _CYCLES)[0] / len(cycles)
            name = f"{RATE_NAMES[rate]}: {len(cycles):,} faults"
            middles = (_CYCLES[1:] + _CYCLES[:-1]) / 2
            drawing.add_bar(x=middles, y=percent, name=name, marker_color=colour, opacity=0.7)
    drawing.update_xaxes(title="cycles to the slowest pin, less the channel's delay", range=[0, 3])
    return drawing.update_yaxes(title="% of faults").update_layout(height=340, barmode="overlay")


def _tail(tally: Tally) -> go.Figure:
    """A curve that ends above zero has faults that never tripped."""
    drawing = go.Figure()
    for (rate, cycles), colour in zip(tally.cycles.items(), TERMINAL_COLOURS, strict=False):
        if cycles:
            longer = 1 - np.searchsorted(np.sort(cycles), _CYCLES, "right") / len(cycles)
            line = {"color": colour, "shape": "hv"}
            drawing.add_scatter(x=_CYCLES, y=100 * longer, line=line, name=RATE_NAMES[rate])
            marker = {"symbol": "triangle-down", "size": 10, "color": colour}
            limit = {"x": [PROMPT_CYCLES[rate]], "y": [1], "name": "limit"}
            drawing.add_scatter(**limit, mode="markers", marker=marker)
    drawing.update_yaxes(title="% of faults", type="log", dtick=1, tickformat="~g")
    return drawing.update_xaxes(title="cycles").update_layout(height=340)


def _coverage(tally: Tally) -> go.Figure:
    drawing = go.Figure()
    colours = dict(zip(pairwise(LOADS_PU), qualitative.D3, strict=False))
    for load_pu, band in groupby(tally.coverage.cells(), key=lambda cell: cell.load_pu):
        cells = list(band)
        for share, dash in (("half", "solid"), ("all", "dot")):
            drawing.add_scatter(
                x=[sum(cell.length_km) / 2 for cell in cells],
                y=[getattr(cell, f"{share}_trip_ohms") for cell in cells],
                text=[f"{cell.faults} faults" for cell in cells],
                mode="lines+markers",
                line={"color": colours[load_pu], "dash": dash},
                name="{:g} to {:g} pu of load: ".format(*load_pu) + f"{share} trip",
            )
    drawing.update_xaxes(title="length, km", rangemode="tozero")
    return drawing.update_yaxes(title="Ω", rangemode="tozero").update_layout(height=440)
