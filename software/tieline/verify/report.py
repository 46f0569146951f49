"""The report of `verify`: measured against limit, and the curves behind the figures."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go
from plotly.colors import qualitative

from ..report.page import ALERT, FAINT, TERMINAL_COLOURS, render
from .bulk.figures import drawings as bulk_drawings
from .bulk.tally import Tally
from .case import Case
from .checks import LOCKED_US
from .rows.trip import CHARACTERISTIC
from .runner import Outcome
from .verdicts import Verdict

Runs = Sequence[tuple[Case, Outcome]]

_RATES = {"1M": "1 Mbit/s", "64k": "64 kbit/s"}


def report_html(runs: Runs, verdicts: Sequence[Verdict], tally: Tally | None = None) -> str:
    groups = defaultdict(list)
    for verdict in verdicts:
        groups[verdict.row.split("/")[0]].append(verdict)
    drawings = {
        "Trip time, less the channel's delay": _trip_times(runs),
        "The static characteristic": _characteristic(runs),
        "Sync error against time": _sync_errors(runs, verdicts),
        **(bulk_drawings(tally) if tally else {}),
    }
    cases = len(runs) + (tally.cases if tally else 0)
    failed = sum(not verdict.ok for verdict in verdicts)
    return render(
        "verify.html",
        title="Verification",
        tiles=[("Checks passed", len(verdicts) - failed), ("Failed", failed), ("Cases", cases)],
        campaign=tally.as_json() if tally else None,
        provenance=tally.provenance if tally else "",
        groups=groups,
        drawings={heading: drawing for heading, drawing in drawings.items() if drawing.data},
    )


def _trip_times(runs: Runs) -> go.Figure:
    drawing = go.Figure()
    for (rate, label), colour in zip(_RATES.items(), TERMINAL_COLOURS, strict=False):
        cycles, limits = defaultdict(list), {}
        for case, outcome in runs:
            if case.plot and case.plot[0] == rate:
                cycles[case.plot[1]].append(outcome.measured[0])
                limits[case.plot[1]] = case.checks[0].limit
        if not cycles:
            continue
        for name, summary, dash in (("worst", np.max, "solid"), ("mean", np.mean, "dot")):
            y = [summary(values) for values in cycles.values()]
            line = {"color": colour, "dash": dash}
            drawing.add_scatter(x=list(cycles), y=y, line=line, name=f"{label}, {name}")
        drawing.add_scatter(
            x=list(limits),
            y=list(limits.values()),
            mode="markers",
            marker={"symbol": "triangle-down", "size": 10, "color": colour},
            name="limit",
        )
    drawing.update_xaxes(title="multiple of pickup", type="log", tickvals=[2, 3, 4, 10, 20])
    return drawing.update_yaxes(title="cycles", rangemode="tozero").update_layout(height=380)


def _characteristic(runs: Runs) -> go.Figure:
    drawing = go.Figure()
    found = {
        case.plot[1]: outcome.curves["infeed_pu"]
        for case, outcome in runs
        if case.plot and case.plot[0] == "characteristic"
    }
    if found:
        through_pu = np.linspace(0, 1.1, 100) ** 2 * max(1, *found)
        equation_pu = [CHARACTERISTIC.threshold_pu(pu) for pu in through_pu]
        drawing.add_scatter(x=through_pu, y=equation_pu, line_color=FAINT, name="the equation")
        marker = {"color": ALERT, "size": 9}
        points = {"x": list(found), "y": list(found.values())}
        drawing.add_scatter(**points, mode="markers", marker=marker, name="where it tripped")
    drawing.update_xaxes(title="through-current, pu")
    drawing.update_yaxes(title="differential current, pu", type="log", dtick="D2", tickformat="~g")
    return drawing.update_layout(height=380)


def _sync_errors(runs: Runs, verdicts: Sequence[Verdict]) -> go.Figure:
    """The worst case of each row."""
    worst = {verdict.worst_case for verdict in verdicts if verdict.check.name == "sync error"}
    drawing = go.Figure()
    for case, outcome in runs:
        if case.name in worst:
            errors_us = np.maximum(outcome.curves["sync_error_us"], 0.01)
            drawing.add_scatter(
                x=outcome.curves["t_s"], y=errors_us, mode="lines", line_width=1, name=case.name
            )
    drawing.add_hline(LOCKED_US, line={"color": ALERT, "dash": "dot", "width": 1})
    drawing.update_xaxes(title="time, s", range=[0, 6.5])
    drawing.update_yaxes(title="worst of each cycle, µs", type="log", range=[-2, 2.5], dtick=1)
    legend = {"orientation": "v", "x": 1.01, "xanchor": "left", "yanchor": "top", "font_size": 11}
    return drawing.update_layout(height=560, legend=legend, colorway=qualitative.Dark24)
