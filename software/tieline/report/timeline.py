"""Plots of a run against time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from tieline_gateware.formats import COUNTS_PER_PU_CURRENT, PHASES
from tieline_gateware.wire.registers import Source
from tieline_sim.results import Result

from .circuit import Voltages, add_poles, add_voltage_peaks, add_voltage_waves
from .differential import add_against_time
from .page import ALERT, FAINT, INK, PHASE_COLOURS, TERMINAL_COLOURS, thinned
from .story import Entry

#: A run up to this long shows every sample. A longer one shows them around what happened.
_ALL_SAMPLES_S = 6.5
_BEFORE_S, _AFTER_S = 0.06, 0.2
_MOST_MARKS = 20


def timeline(
    result: Result,
    log: Sequence[Entry],
    moments_s: Sequence[float],
    voltages: Voltages | None = None,
) -> go.Figure:
    """Currents, the differential, a circuit's voltages and poles, and the clocks, on one axis."""
    count = len(result.scenario.terminals)
    heights = [
        *[130] * (count + 1),
        *([130, 50 * count] if voltages else []),
        150,
        130,
        110,
        90,
        90,
    ]
    clock_row = len(heights) - 4
    drawing = make_subplots(
        len(heights), 1, shared_xaxes=True, vertical_spacing=0.022, row_heights=heights
    )
    if result.simulated_s <= _ALL_SAMPLES_S:
        spans_s = [(result.begin_s, result.end_s)]
    else:
        spans_s = [(t_s - _BEFORE_S, t_s + _AFTER_S) for t_s in moments_s[:_MOST_MARKS]]
        _add_envelopes(drawing, result)
    _add_currents(drawing, result, spans_s)
    _add_unarmed(drawing, result)
    add_against_time(drawing, result, (result.begin_s, result.end_s), count + 1)
    if voltages:
        add_voltage_peaks(drawing, voltages, count + 2)
        add_poles(drawing, result, count + 3)
    _add_frequency(drawing, result, clock_row)
    _add_sync_error(drawing, result, clock_row + 1)
    _add_alignment_bound(drawing, result, clock_row + 2)
    _add_clock_state(drawing, result, clock_row + 3)

    marks = {entry.t_s: entry for entry in log if entry.kind in ("event", "lock")}
    for entry in list(marks.values())[:_MOST_MARKS]:
        _mark(drawing, entry.t_s, "Lock" if entry.kind == "lock" else _short(entry.text))
    drawing.update_xaxes(range=[result.begin_s, result.end_s])
    drawing.update_xaxes(title="time, s", row=len(heights))
    legend = {"y": 1.025}
    return drawing.update_layout(height=sum(heights) + 200, legend=legend, margin={"t": 75})


def close_up_span_s(result: Result, t_s: float) -> tuple[float, float]:
    return t_s - _BEFORE_S / 2, min(t_s + _AFTER_S * 0.75, result.end_s)


def close_up(result: Result, t_s: float, voltages: Voltages | None = None) -> go.Figure:
    """The currents at every terminal around one moment, and a circuit's voltages below them."""
    count, rows = len(result.scenario.terminals), 2 if voltages else 1
    drawing = make_subplots(rows, count, True, True, horizontal_spacing=0.04, vertical_spacing=0.06)
    span_s = close_up_span_s(result, t_s)
    _add_currents(drawing, result, [span_s], side_by_side=True)
    shown_pu = np.concatenate([trace.y for trace in drawing.data])
    drawing.update_yaxes(range=_around(shown_pu, 0.1), row=1)
    if voltages:
        add_voltage_waves(drawing, voltages, span_s, 2)
    drawing.update_xaxes(range=span_s, matches="x")
    drawing.update_xaxes(matches=None, row=1, col=1)
    for number in result.scenario.numbers:
        drawing.update_xaxes(title=f"terminal {number}: time, s", row=rows, col=number)
    return drawing.update_layout(height=100 + 170 * rows)


def differential_close_up(result: Result, t_s: float) -> go.Figure | None:
    """The differential around one moment. None if the terminals were not locked then."""
    drawing, span_s = make_subplots(), close_up_span_s(result, t_s)
    add_against_time(drawing, result, span_s, 1)
    drawing.update_xaxes(range=span_s, title="time, s")
    return drawing.update_layout(height=220, margin={"t": 10}) if len(drawing.data[0].x) else None


def _to_line_base(result: Result, number: int) -> float:
    """What 1 pu of an end's CTs is of the line's base. Without a rating, `ct_scale` says."""
    circuit, ct = result.scenario.circuit, result.scenario.terminals[number - 1].ct
    if circuit and ct and ct.primary_amps:
        return ct.primary_amps / circuit.base_amps
    return float(result.scenario.settings_of(number).get("ct_scale", 1.0))


def _add_currents(
    drawing: go.Figure,
    result: Result,
    spans_s: Sequence[tuple[float, float]],
    side_by_side: bool = False,
) -> None:
    trips = result.trips
    for number, samples in enumerate(result.history.samples, 1):
        place = {"row": 1, "col": number} if side_by_side else {"row": number, "col": 1}
        shown = np.zeros(len(samples), bool)
        for from_s, to_s in spans_s:
            shown |= (from_s <= samples["t_s"]) & (samples["t_s"] <= to_s)
        t_s = samples["t_s"][shown]
        pu_per_count = _to_line_base(result, number) / COUNTS_PER_PU_CURRENT
        currents = (samples["currents"][shown] * pu_per_count).astype(np.float32)
        currents[np.diff(t_s, prepend=t_s[:1]) > 2e-3] = np.nan  # no line across a gap
        for phase, values, colour in zip(PHASES, currents.T, PHASE_COLOURS, strict=True):
            line = {"color": colour, "width": 1.5 if side_by_side else 0.8}
            key = {"name": f"I{phase}", "legendgroup": phase, "showlegend": number == 1}
            drawing.add_scatter(x=t_s, y=values, mode="lines", line=line, **key, **place)

        own = [
            t for t in trips if t.terminal == number and any(a <= t.t_s <= b for a, b in spans_s)
        ]
        if own:
            drawing.add_scatter(
                x=[trip.t_s for trip in own],
                y=[0.0] * len(own),
                hovertext=[f"phase {trip.phase.upper()}" for trip in own],
                mode="markers",
                marker={"symbol": "x", "size": 12, "color": ALERT, "line_color": "white"},
                marker_line_width=1,
                name="trip",
                legendgroup="trip",
                showlegend=not any(trace.name == "trip" for trace in drawing.data),
                **place,
            )
        if side_by_side:
            drawing.update_yaxes(title="current, pu", row=1, col=1)
        else:
            drawing.update_yaxes(title=f"terminal {number}<br>current, pu", **place)


def _add_envelopes(drawing: go.Figure, result: Result) -> None:
    for number in result.scenario.numbers:
        peaks_pu = result.rows.peak_pu[:, number - 1] * _to_line_base(result, number)
        peaks = thinned(result.rows.t_s, peaks_pu)
        drawing.add_scatter(
            x=np.append(peaks["x"], peaks["x"][::-1]),
            y=np.append(peaks["y"], -peaks["y"][::-1]),
            fill="toself",
            mode="none",
            fillcolor="rgba(135, 147, 161, 0.35)",
            name="peak of each cycle",
            legendgroup="peak",
            showlegend=number == 1,
            row=number,
            col=1,
        )


def _add_unarmed(drawing: go.Figure, result: Result) -> None:
    """Shade a terminal's currents while it gave no protection."""
    for number, from_s, to_s, reason in result.unarmed[:_MOST_MARKS]:
        drawing.add_vrect(
            from_s,
            to_s,
            row=number,
            col=1,
            exclude_empty_subplots=False,
            fillcolor="rgba(198, 47, 62, 0.14)",
            line_width=0,
            annotation={"text": f"unarmed: {reason}", "font": {"size": 11, "color": ALERT}},
            annotation_bgcolor="white",
            annotation_position="top left",
        )


def _add_frequency(drawing: go.Figure, result: Result, row: int) -> None:
    rows, place = result.rows, {"row": row, "col": 1}
    if result.plant:
        grid = thinned(rows.t_s, result.plant.grid.frequency_hz(rows.t_s - result.begin_s))
        line = {"color": "#cdd4dc", "width": 6}
        drawing.add_scatter(**grid, mode="lines", line=line, name="grid", **place)
    for number in result.scenario.numbers:
        for name, dash in (("clock", "solid"), ("measured", "dot")):
            hz = rows[f"{name}_hz"][:, number - 1]
            drawing.add_scatter(
                **thinned(rows.t_s, np.where(hz > 0, hz, np.nan)),
                mode="lines",
                line={"color": TERMINAL_COLOURS[number - 1], "width": 1.3, "dash": dash},
                name=f"terminal {number}" if name == "clock" else f"as {number} measures",
                legendgroup=f"{name}{number}",
                **place,
            )
    # Stepping the clock into lock would dwarf all that comes after.
    settled_hz = rows.clock_hz[_after_lock(result, 0.02) & rows.locked.all(axis=1)]
    drawing.update_yaxes(title="frequency, Hz", range=_around(settled_hz, 0.01), **place)


def _add_sync_error(drawing: go.Figure, result: Result, row: int) -> None:
    rows, place = result.rows, {"row": row, "col": 1}
    drawing.add_scatter(
        **thinned(rows.t_s, rows.sync_error_us),
        mode="lines",
        line={"color": INK, "width": 1.3},
        name="sync error",
        showlegend=False,
        **place,
    )
    locked_us = rows.sync_error_us[_after_lock(result, 0) & rows.locked.all(axis=1)]
    limits = _around(np.append(locked_us, -locked_us), 0.2)
    drawing.update_yaxes(title="sync error, µs", range=limits, **place)


def _add_alignment_bound(drawing: go.Figure, result: Result, row: int) -> None:
    bounds_us = result.rows.alignment_bound_us
    for k, bound_us in enumerate(np.where(bounds_us > 0, bounds_us, np.nan).T):
        drawing.add_scatter(**thinned(result.rows.t_s, bound_us), row=row, **_stepped(k))
    drawing.update_yaxes(
        title="alignment<br>bound, µs", type="log", dtick=1, range=[0, 4.3], row=row
    )


def _stepped(k: int) -> dict[str, Any]:
    """The look of a terminal's state."""
    return {
        "mode": "lines",
        "line": {"color": TERMINAL_COLOURS[k], "width": 1.6, "shape": "hv"},
        "name": f"terminal {k + 1}",
        "legendgroup": f"clock{k + 1}",
        "showlegend": False,
        "col": 1,
    }


def _add_clock_state(drawing: go.Figure, result: Result, row: int) -> None:
    rows = result.rows
    for k in range(len(result.scenario.terminals)):
        style = _stepped(k)
        source = rows.source[:, k] - 0.1 * (k - 0.5)  # apart, so that each can be seen
        drawing.add_scatter(**thinned(rows.t_s, source), row=row, **style)
        drawing.add_scatter(**thinned(rows.t_s, rows.asymmetry_ms[:, k]), row=row + 1, **style)
    names = {"tickvals": list(map(int, Source)), "ticktext": [s.name.lower() for s in Source]}
    drawing.update_yaxes(title="phase<br>source", range=[-0.4, 2.4], **names, row=row)
    drawing.update_yaxes(
        title="asymmetry,<br>ms", range=_around(rows.asymmetry_ms, 0.1), row=row + 1
    )


def _after_lock(result: Result, seconds: float) -> np.ndarray:
    return result.rows.t_s > (np.inf if result.lock_s is None else result.lock_s + seconds)


def _around(values: np.ndarray, least_margin: float) -> list[float] | None:
    """An axis range for these values, or None to leave it to the plot."""
    if np.isnan(values).all():
        return None
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    margin = max(0.1 * (high - low), least_margin)
    return [low - margin, high + margin]


def _short(text: str) -> str:
    return text.split(":")[0].split(" for ")[0].split(" on ")[0]


def _mark(drawing: go.Figure, t_s: float, label: str) -> None:
    line = {"color": FAINT, "width": 1, "dash": "dot"}
    drawing.add_shape(type="line", x0=t_s, x1=t_s, y0=0, y1=1, yref="paper", line=line)
    font = {"size": 11, "color": "#5d6b7a"}
    drawing.add_annotation(
        x=t_s, y=1, yref="paper", yanchor="bottom", text=label, font=font, showarrow=False
    )
