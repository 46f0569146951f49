"""The study's report, to be printed and filed."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date
from importlib import metadata
from typing import Any, NamedTuple

import plotly.graph_objects as go
from plotly.subplots import make_subplots

from tieline_sim.scenario import scenario_toml
from tieline_sim.scenario.circuit import Tee

from ..characteristic import Characteristic
from ..report.page import ALERT, PHASE_COLOURS, figure, render
from ..suggest.study import LEAST_LINEAR_MS, Study
from . import cases, conditions, limits
from .cases import Place
from .findings import Findings

#: In pixels. It fits the width of A4 and of US letter.
_WIDTH = 670
_MOST_FAILURES = 25
_GROUPS = {
    "internal": "Faults on the line",
    "external": "External faults",
    "energising": "Energising, and closing onto a fault",
    "reclosing": "Reclosing",
}


class _Setting(NamedTuple):
    """A current also has its primary amperes, and its secondary amperes at each of `ends`."""

    name: str
    ends: str
    value: str
    primary: str
    secondary: list[str]
    reason: str


def report_html(findings: Findings, title: str) -> str:
    line = findings.line
    threshold_pu = _threshold_pu(findings)
    return render(
        "study.html",
        title=f"Settings study: {title}",
        tiles=[
            ("Result", "Failed" if findings.failures else "Passed"),
            ("Slowest bolted fault", figure(findings.slowest_bolted_ms, "ms")),
            ("Resistance covered", figure(findings.covered_ohms, "Ω")),
            ("Cases", str(len(findings.outcomes))),
        ],
        findings=findings,
        line=line,
        made=f"{date.today().isoformat()} with Tieline {metadata.version('tieline')}",
        failures=findings.failures[:_MOST_FAILURES],
        groups=list(_groups(findings)),
        settings=list(_settings(findings)),
        threshold_pu=threshold_pu,
        cts=[_ct(line, number) for number in line.scenario.numbers],
        states=[(c.words, _fault_levels_mva(c), c.line.line.load_pu) for c in findings.conditions],
        trip_times=_trip_times(findings),
        reach=_reach(findings),
        scenario=scenario_toml(line.scenario),
        least_linear_ms=LEAST_LINEAR_MS,
        cases=cases,
        conditions=conditions,
        limits=limits,
    )


def _threshold_pu(findings: Findings) -> float | None:
    """The infeed at one of two ends that trips the phase element, if any does."""
    characteristic = Characteristic.of(findings.line.scenario)
    is_reached = len(findings.line.cts) == 2 and characteristic.ratio([1e4, 0]) > 1
    return characteristic.threshold_pu() if is_reached else None


def _groups(findings: Findings) -> Iterator[tuple[str, int, int, int]]:
    for group, label in _GROUPS.items():
        own = [outcome for outcome in findings.outcomes if outcome.case.group == group]
        yield (
            label,
            len(own),
            sum(bool(o.wrong_trip) for o in own),
            sum(bool(o.missed) for o in own),
        )


def _settings(findings: Findings) -> Iterator[_Setting]:
    """A row for each value of each setting. Currents and slopes come first."""
    line, ends_of = findings.line, defaultdict(list)
    for number, end in enumerate(findings.choice.ends, 1):
        for advice in end:
            if advice.name != "terminal_id":
                ends_of[advice].append(number)
    order = list(dict.fromkeys(advice.name for advice in ends_of))
    for advice in sorted(
        ends_of,
        key=lambda a: (not a.name.endswith(("_pu", "slope1", "slope2")), order.index(a.name)),
    ):
        (name, value, reason), numbers = advice, ends_of[advice]
        amps = value * line.data.base_amps if name.endswith("_pu") else None
        secondary = [
            f"{amps * ct.secondary_amps / line.primary_amps(ct):.3g}"
            if amps is not None and number in numbers
            else ""
            for number, ct in enumerate(line.cts, 1)
        ]
        ends = "" if len(numbers) == len(line.cts) else ", ".join(map(str, numbers))
        shown = f"{value:g}" if isinstance(value, float) else str(value).lower()
        yield _Setting(name, ends, shown, "" if amps is None else figure(amps), secondary, reason)


def _ct(line: Study, number: int) -> dict[str, Any]:
    ct, amps = line.cts[number - 1], line.heaviest_pu(number) * line.data.base_amps
    needed_volts, linear_ms = line.least_class_volts(ct, number), line.linear_ms(number)
    return {
        "ratio": f"{line.primary_amps(ct):g}:{ct.secondary_amps:g}",
        "class": ct.accuracy_class or "–",
        "remanence": f"{abs(ct.remanence):.0%}",
        "fault": f"{amps / 1e3:.3g} kA, {amps / line.primary_amps(ct):.1f} × rated",
        "volts": ct.class_volts,
        "needed": figure(needed_volts, "V") if math.isfinite(needed_volts) else "less remanence",
        "linear": figure(linear_ms, "ms") if math.isfinite(linear_ms) else "over 20 ms",
        "is_adequate": not ct.class_volts or needed_volts <= ct.class_volts,
    }


def _fault_levels_mva(condition: conditions.Condition) -> list[float]:
    circuit = condition.line.circuit
    assert circuit is not None
    sources = (terminal.source for terminal in condition.line.terminals)
    return [s.emf_pu * circuit.kv**2 / abs(s.impedances_ohm(circuit.kv)[1]) for s in sources]


def _trip_times(findings: Findings) -> go.Figure:
    bolted: dict[Place, list[float]] = defaultdict(list)
    resistive: dict[Place, list[float]] = defaultdict(list)
    for outcome in findings.outcomes:
        if outcome.case.group == "internal" and len(outcome.case.scenario.events) == 1:
            fault = outcome.case.fault
            times_ms = (resistive if fault.ohms else bolted)[Place(fault.terminal, fault.location)]
            times_ms.append(1e3 * cases.DEADLINE_S if outcome.trip_ms is None else outcome.trip_ms)
    curves = {
        "slowest through resistance": {place: max(ms) for place, ms in resistive.items()},
        "slowest bolted": {place: max(ms) for place, ms in bolted.items()},
        "fastest bolted": {place: min(ms) for place, ms in bolted.items()},
    }
    drawing = _against_place(findings.line, curves, "trip time, ms")
    if findings.missed:
        _add_limit(drawing, 1e3 * cases.DEADLINE_S, "missed")
    return drawing


def _reach(findings: Findings) -> go.Figure:
    curves: dict[str, dict[Place, float]] = defaultdict(dict)
    for condition, place, ohms in findings.reaches:
        curves[condition][place] = ohms
    drawing = _against_place(findings.line, curves, "fault resistance, Ω")
    _add_limit(drawing, findings.ohms, f"required: {findings.ohms:g} Ω")
    return drawing


def _against_place(
    line: Study, curves: Mapping[str, Mapping[Place, float]], title: str
) -> go.Figure:
    """The main line, and beside it the branch to terminal 3."""
    legs_km = {1: line.data.length_km}
    if len(line.cts) == 3:
        legs_km[3] = (line.data.tee or Tee()).length_km
    drawing = make_subplots(
        1, len(legs_km), shared_yaxes=True, column_widths=[2, 1][: len(legs_km)]
    )
    for column, (number, km) in enumerate(legs_km.items(), 1):
        looks = zip(PHASE_COLOURS, ("diamond", "circle", "square"), strict=True)
        for (name, values), (colour, symbol) in zip(curves.items(), looks, strict=False):
            on_leg = sorted(place for place in values if place.terminal == number)
            drawing.add_scatter(
                x=[place.location * km for place in on_leg],
                y=[round(values[place], 1) for place in on_leg],
                mode="lines+markers",
                line={"color": colour, "width": 1.5},
                marker={"symbol": symbol, "size": 7},
                name=name,
                legendgroup=name,
                showlegend=column == 1,
                row=1,
                col=column,
            )
        drawing.update_xaxes(
            title=f"km from terminal {number}", range=[-0.05 * km, 1.05 * km], col=column
        )
    drawing.update_yaxes(rangemode="tozero").update_yaxes(title=title, col=1)
    return drawing.update_layout(width=_WIDTH, height=280)


def _add_limit(drawing: go.Figure, value: float, label: str) -> None:
    drawing.add_hline(value, line={"color": ALERT, "width": 1, "dash": "dash"})
    drawing.add_annotation(
        x=0.02,
        xref="paper",
        y=value,
        yanchor="bottom",
        text=label,
        font_color=ALERT,
        showarrow=False,
    )
