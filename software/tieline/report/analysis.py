"""The page that `analyse` leaves."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from tieline_sim.analysis import Analysis
from tieline_sim.analysis.event import Event
from tieline_sim.analysis.findings import Fault
from tieline_sim.analysis.location import Window
from tieline_sim.analysis.phasors import CYCLE, later

from . import sequence
from .page import ALERT, FAINT, PHASE_COLOURS, figure, render, thinned

#: A longer record also gets a close view of each of its first faults.
_LONGEST_CLOSE_S, _MOST_CLOSE_UPS = 0.7, 4
_MOST_ENTRIES = 200
_ROW_PX = 125


def analysis_html(analysis: Analysis, name: str) -> str:
    event, faults = analysis.event, analysis.faults
    long = event.seconds(event.count) - event.first_s > _LONGEST_CLOSE_S
    entries = sequence.sequence(analysis)
    return render(
        "analysis.html",
        title=f"Analysis of {name}",
        tiles=_tiles(faults),
        event=event,
        line=analysis.line,
        words=sequence,
        faults=[
            (
                fault,
                _phasors(event, phasors) if place < _MOST_CLOSE_UPS else None,
                _timeline(event, faults, _around(event, fault))
                if long and place < _MOST_CLOSE_UPS
                else None,
            )
            for place, (fault, phasors) in enumerate(zip(faults, analysis.phasors, strict=True))
        ],
        timeline=_timeline(event, faults, slice(None)),
        entries=entries[:_MOST_ENTRIES],
        left_out=max(0, len(entries) - _MOST_ENTRIES),
    )


def _tiles(faults: Sequence[Fault]) -> list[tuple[str, str]]:
    """Of the first fault on the line, or else of the first."""
    tiles = [("Faults", str(len(faults)))]
    for fault in sorted(faults, key=lambda fault: fault.zone != "internal")[:1]:
        tiles += [
            (
                (fault.zone or "zone unknown").capitalize(),
                sequence.kind_of(fault.phases, fault.ground),
            ),
            ("From end 1", sequence.place_of(fault)),
            ("Resistance", "–" if fault.ohms is None else f"{fault.ohms:.1f} Ω"),
            ("Cleared after", sequence.milliseconds(sequence.duration_s(fault))),
            ("Reclose", fault.reclose or "none seen"),
        ]
    return tiles


def _around(event: Event, fault: Fault) -> slice:
    at_s = event.first_s if fault.at_s is None else fault.at_s
    to_s = min(fault.cleared_s or np.inf, at_s + _LONGEST_CLOSE_S)
    return slice(*np.searchsorted(event.t_s, [at_s - 3 / event.hz, to_s + 4 / event.hz]))


def _units(event: Event) -> list[tuple[float, str]]:
    """What takes the voltages and the currents from pu to the page's units, and those."""
    bases = (event.base_volts, "kV"), (event.base_amps, "kA")
    return [(base / 1e3, unit) if base else (1.0, "pu") for base, unit in bases]


def _timeline(event: Event, faults: Sequence[Fault], part: slice) -> go.Figure:
    (per_volts, volts), (per_amps, amps) = _units(event)
    rows = []
    for end, (currents, voltages) in enumerate(
        zip(event.currents_pu, event.voltages_pu, strict=True), 1
    ):
        rows.append((f"End {end}, {amps}", per_amps * currents))
        if np.isfinite(voltages).any():
            rows.append((f"End {end}, {volts}", per_volts * voltages))
    if len(event.names) > 1:
        differential = later(np.abs(event.currents.sum(axis=0)), CYCLE)
        rows.append((f"Differential,<br>{amps} rms", per_amps * differential))

    drawing = make_subplots(len(rows), shared_xaxes=True, vertical_spacing=0.12 / len(rows))
    t_s = event.t_s[part]
    for row, (label, phases) in enumerate(rows, 1):
        for name, values, colour in zip("ABC", phases, PHASE_COLOURS, strict=True):
            style = {"line": {"color": colour, "width": 1.2}, "legendgroup": name}
            points = thinned(t_s, values[part].astype(np.float32))
            drawing.add_scatter(**points, **style, name=name, showlegend=row == 1, row=row, col=1)
        drawing.update_yaxes(title=label, row=row, col=1)
    for fault in faults:
        span = {
            "x0": t_s[0] if fault.at_s is None else fault.at_s,
            "x1": fault.cleared_s or t_s[-1],
        }
        colour = FAINT if fault.zone == "external" else ALERT
        drawing.add_shape(
            span,
            type="rect",
            y0=0,
            y1=1,
            yref="paper",
            fillcolor=colour,
            opacity=0.08,
            line_width=0,
        )
    drawing.update_xaxes(range=[t_s[0], t_s[-1]])
    drawing.update_xaxes(title="s", row=len(rows), col=1)
    return drawing.update_layout(height=80 + _ROW_PX * len(rows))


def _phasors(event: Event, window: Window) -> go.Figure:
    """Each end's voltages and currents in a fault, turned so that the first of them is at 0°."""
    panels = [
        (f"End {end + 1}, {unit}", scale * part.phasors[end])
        for end in range(len(event.names))
        for part, (scale, unit) in zip(window, _units(event), strict=True)
        if np.isfinite(part.phasors[end]).all()
    ]
    drawing = make_subplots(
        cols=len(panels),
        specs=[[{"type": "polar"}] * len(panels)],
        subplot_titles=[title for title, _ in panels],
    )
    for column, (_, phasors) in enumerate(panels, 1):
        angles_deg = np.angle(phasors * panels[0][1][0].conjugate(), deg=True)
        for name, size, deg, colour in zip(
            "ABC", np.abs(phasors), angles_deg, PHASE_COLOURS, strict=True
        ):
            drawing.add_scatterpolar(
                r=[0, size],
                theta=[deg, deg],
                line={"color": colour, "width": 2},
                marker={"size": [0, 7], "opacity": 1},
                name=name,
                legendgroup=name,
                showlegend=column == 1,
                hovertemplate=f"{name}: {figure(size)} at {deg:.0f}°<extra></extra>",
                row=1,
                col=column,
            )
    axis = {
        "gridcolor": "#dfe4ea",
        "linecolor": "#dfe4ea",
        "tickfont": {"size": 10, "color": FAINT},
    }
    drawing.update_polars(angularaxis=axis | {"dtick": 90}, radialaxis=axis | {"nticks": 4})
    drawing.update_annotations(font_size=12, yshift=18)
    return drawing.update_layout(
        height=270,
        margin={"t": 50, "b": 25, "l": 40, "r": 40},
        legend={"orientation": "v", "x": 1.03, "y": 0.3},
    )
