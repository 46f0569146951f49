"""Plots of what only a circuit has: its voltages, and its breakers' poles."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import plotly.graph_objects as go

from tieline_gateware.formats import PHASES
from tieline_sim.plant.grid import Floats
from tieline_sim.results import Result

from .page import PHASE_COLOURS, thinned

#: Half a cycle at 50 Hz, in the circuit's steps.
_PEAK_STEPS = 500
_DASHES = ("solid", "dot", "dash")


class Voltages(NamedTuple):
    """In pu of the nominal peak, by [terminal, phase, time]. The waves cover only some spans."""

    peaks_t_s: Floats
    peaks_pu: Floats
    waves_t_s: Floats
    waves_pu: Floats


def survey_voltages(result: Result, spans_s: Sequence[tuple[float, float]]) -> Voltages | None:
    """The peaks throughout a circuit's run, and the waves within these spans."""
    if result.circuit is None or result.scenario.circuit is None:
        return None
    pieces = []
    for t_s, _, volts in result.circuit.waveforms(0, result.simulated_s):
        t_s, pu = result.begin_s + t_s, volts / (math.sqrt(2) * result.scenario.circuit.base_volts)
        starts = np.arange(0, len(t_s) - _PEAK_STEPS + 1, _PEAK_STEPS)
        shown = np.zeros(len(t_s), bool)
        for from_s, to_s in spans_s:
            shown |= (from_s <= t_s) & (t_s <= to_s)
        peaks_pu = np.maximum.reduceat(abs(pu), starts, axis=2)
        pieces.append((t_s[starts], peaks_pu, t_s[shown], pu[..., shown]))
    return Voltages(*(np.concatenate(parts, axis=-1) for parts in zip(*pieces, strict=True)))


def add_voltage_peaks(drawing: go.Figure, voltages: Voltages, row: int) -> None:
    for k, phase in np.ndindex(voltages.peaks_pu.shape[:2]):
        drawing.add_scatter(
            **thinned(voltages.peaks_t_s, voltages.peaks_pu[k, phase].astype(np.float32)),
            line={"color": PHASE_COLOURS[phase], "width": 1.2, "dash": _DASHES[k], "shape": "hv"},
            **_key(k, phase),
            row=row,
            col=1,
        )
    drawing.update_yaxes(title="peak<br>voltage, pu", rangemode="tozero", row=row)


def add_voltage_waves(
    drawing: go.Figure, voltages: Voltages, span_s: tuple[float, float], row: int
) -> None:
    shown = (span_s[0] <= voltages.waves_t_s) & (voltages.waves_t_s <= span_s[1])
    for k, phase in np.ndindex(voltages.waves_pu.shape[:2]):
        wave_pu = voltages.waves_pu[k, phase, shown].astype(np.float32)
        drawing.add_scatter(
            **thinned(voltages.waves_t_s[shown], wave_pu, most=2000),
            line={"color": PHASE_COLOURS[phase], "width": 1},
            **_key(k, phase),
            row=row,
            col=k + 1,
        )
    most_pu = 1.1 * abs(voltages.waves_pu[..., shown]).max(initial=1)
    drawing.update_yaxes(range=[-most_pu, most_pu], row=row)
    drawing.update_yaxes(title="voltage, pu", row=row, col=1)


def add_poles(drawing: go.Figure, result: Result, row: int) -> None:
    """A thin line for each pole, which is a bar while it is open."""
    assert result.circuit is not None
    names = []
    for place, (number, phase) in enumerate(product(result.scenario.numbers, PHASES)):
        names.append(f"{number} {phase.upper()}")
        spells_s = np.clip(result.circuit.open_spells(number, phase), 0, result.simulated_s)
        for width, spans_s in ((0.6, [(0, result.simulated_s)]), (9, spells_s)):
            t_s = result.begin_s + np.ravel([(*span_s, np.nan) for span_s in spans_s])
            drawing.add_scatter(
                x=t_s,
                y=np.full(len(t_s), place),
                mode="lines",
                line={"color": PHASE_COLOURS[place % 3], "width": width},
                name=f"pole {names[-1]}",
                showlegend=False,
                row=row,
                col=1,
            )
    ticks = {"tickvals": list(range(len(names))), "ticktext": names, "tickfont_size": 10}
    drawing.update_yaxes(
        title="open<br>poles", range=[len(names) - 0.4, -0.6], showgrid=False, **ticks, row=row
    )


def _key(k: int, phase: int) -> dict[str, object]:
    """A voltage comes and goes with its phase's current in the legend."""
    name = PHASES[phase]
    return {"mode": "lines", "name": f"V{name} {k + 1}", "legendgroup": name, "showlegend": False}
