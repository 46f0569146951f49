"""Plots of the differential element, from the phasors that the terminals sent each other."""

import numpy as np
import plotly.graph_objects as go
from numpy.typing import NDArray
from plotly.subplots import make_subplots

from tieline_gateware.formats import PHASES
from tieline_gateware.wire.frames import BODY_BYTES, COARSE_PU, FINE_PU, PHASOR, SYNC_FRAME
from tieline_sim.results import Result

from ..characteristic import Characteristic
from .page import ALERT, FAINT, PHASE_COLOURS, thinned

Phasors = NDArray[np.complex128]

#: The alpha plane's restraining region depends on the current. It is drawn for this one.
ALPHA_PU = 5.0

_SAME_TIME_S = 1e-3
_MOST_POINTS = 2500
#: Frames that are further apart than this have a gap between them.
_GAP_S = 0.025
_FLOOR_PU = 0.01
_LEAST_PU = 0.05
_RESTRAINED = "rgba(42, 157, 143, 0.10)"


def matched_phasors(result: Result) -> tuple[NDArray[np.float64], Phasors]:
    """The times at which all ends were locked and sent phasors of the same samples, and those.

    The phasors are in pu: [terminal, phase, time].
    """
    scenario, rows = result.scenario, result.rows
    sent = [result.history.tapped[n, scenario.peers(n)[0]] for n in scenario.numbers]
    if not len(rows) or not all(map(len, sent)):
        return np.empty(0), np.empty((len(sent), len(PHASES), 0), complex)

    t_s = sent[0]["t_s"]
    row = np.clip(np.searchsorted(rows.t_s, t_s), 1, len(rows) - 1)
    good = rows.locked[row].all(axis=1) & rows.locked[row - 1].all(axis=1)
    phasors = []
    for frames in sent:
        nearest = np.interp(t_s, frames["t_s"], np.arange(len(frames))).round().astype(int)
        same = frames[nearest]
        good &= (abs(same["t_s"] - t_s) < _SAME_TIME_S) & (_field(same, "valid") == 1)
        good &= _field(same, "sample") == _field(sent[0], "sample")
        phasors.append([_phasor_pu(_field(same, phase)) for phase in PHASES])
    return t_s[good], np.array(phasors)[..., good]


def add_against_time(
    drawing: go.Figure, result: Result, span_s: tuple[float, float], row: int
) -> None:
    """Each phase's differential current, and the restraint that it must pass."""
    t_s, phasors = matched_phasors(result)
    shown = (span_s[0] <= t_s) & (t_s <= span_s[1])
    t_s, phasors = t_s[shown], phasors[..., shown]
    characteristic = Characteristic.of(result.scenario)
    curves = {
        "differential": ("solid", np.maximum(characteristic.operate_pu(phasors), _FLOOR_PU)),
        "restraint": ("dot", characteristic.restraint_pu(phasors)),
    }
    gaps = np.flatnonzero(np.diff(t_s) > _GAP_S) + 1
    for name, (dash, values_pu) in curves.items():
        for phase, colour, pu in zip(PHASES, PHASE_COLOURS, values_pu, strict=True):
            drawing.add_scatter(
                **thinned(np.insert(t_s, gaps, t_s[gaps]), np.insert(pu.round(4), gaps, np.nan)),
                mode="lines",
                line={"color": colour, "width": 1.3, "dash": dash},
                name=f"{name} {phase.upper()}",
                legendgroup=phase,
                showlegend=False,
                row=row,
                col=1,
            )
    decades = {"type": "log", "dtick": 1, "tickformat": "~g"}
    drawing.update_yaxes(title="differential,<br>pu", **decades, row=row, col=1)


def differential(result: Result) -> go.Figure | None:
    """Operate against restraint, and the alpha plane. None if the terminals never locked."""
    t_s, phasors = matched_phasors(result)
    if not len(t_s):
        return None
    characteristic = Characteristic.of(result.scenario)
    drawing = make_subplots(1, 2, horizontal_spacing=0.1)
    top_pu = 1.3 * max(3.0, abs(phasors).sum(axis=0).max())
    _add_regions(drawing, characteristic, top_pu)

    for k, (phase, colour) in enumerate(zip(PHASES, PHASE_COLOURS, strict=True)):
        shown = _changes(phasors[:, k])
        currents, times_s = phasors[:, k, shown], t_s[shown]
        style = {
            "mode": "markers",
            "marker": {"color": colour, "size": 4.5, "opacity": 0.75},
            "name": f"phase {phase.upper()}",
            "legendgroup": phase,
            "customdata": times_s,
            "hovertemplate": "%{x:.3f}, %{y:.3f} at %{customdata:.4f} s",
            "row": 1,
        }
        operate_pu = np.maximum(characteristic.operate_pu(currents), 0.011)
        drawing.add_scatter(x=characteristic.restraint_pu(currents), y=operate_pu, col=1, **style)
        local = np.where(abs(currents[0]) > _LEAST_PU, currents[0], np.inf)
        ratio = np.where(np.isinf(local), complex(np.nan), currents[1:].sum(axis=0) / local)
        drawing.add_scatter(x=ratio.real, y=ratio.imag, showlegend=False, col=2, **style)

    decades = {"type": "log", "dtick": "D2", "tickformat": "~g", "col": 1}
    drawing.update_xaxes(title="restraint, pu", range=np.log10([0.05, top_pu]), **decades)
    drawing.update_yaxes(title="operate, pu", range=np.log10([0.01, top_pu]), **decades)
    drawing.update_xaxes(title="alpha plane: Re(remote / local)", range=[-5, 3], col=2)
    drawing.update_yaxes(title="Im", range=[-3, 3], scaleanchor="x2", col=2)
    return drawing.update_layout(height=450)


def _add_regions(drawing: go.Figure, characteristic: Characteristic, top_pu: float) -> None:
    boundary = {"color": ALERT, "width": 1.2}
    drawing.add_scatter(
        x=[0.01, top_pu],
        y=[0.01, top_pu],
        mode="lines",
        line=boundary,
        fill="tozeroy",
        fillcolor=_RESTRAINED,
        name="trip boundary",
        hoverinfo="skip",
        row=1,
        col=1,
    )
    axis = np.linspace(-6, 6, 97)
    ratios = axis + 1j * axis[:, None]
    drawing.add_contour(
        x=axis,
        y=axis,
        z=characteristic.ratio([np.full_like(ratios, ALPHA_PU), ALPHA_PU * ratios]).round(3),
        contours={"type": "constraint", "operation": ">", "value": 1},
        line=boundary,
        fillcolor=_RESTRAINED,
        showlegend=False,
        hoverinfo="skip",
        row=1,
        col=2,
    )
    drawing.update_xaxes(zerolinecolor=FAINT, col=2).update_yaxes(zerolinecolor=FAINT, col=2)


def _changes(currents: Phasors) -> NDArray[np.intp]:
    """A bounded choice of times: those at which the currents moved, and a few of the rest."""
    moved = abs(np.diff(currents, prepend=0)).max(axis=0) > 0.01
    moved[:: max(1, len(moved) // 100)] = True
    chosen = np.flatnonzero(moved)
    return chosen[:: -(-len(chosen) // _MOST_POINTS)]


def _field(frames: NDArray[np.void], name: str) -> NDArray[np.int64]:
    field = SYNC_FRAME[name]
    words = np.ascontiguousarray(frames["bytes"][:, 1 : 1 + BODY_BYTES]).view("<u4")
    return _bits(words[:, field.offset // 32].astype(np.int64), field.offset % 32, field.width)


def _phasor_pu(words: NDArray[np.int64]) -> Phasors:
    def part(name: str) -> NDArray[np.int64]:
        sign = 1 << PHASOR[name].width - 1
        return (_bits(words, PHASOR[name].offset, PHASOR[name].width) ^ sign) - sign

    return np.where(part("coarse"), COARSE_PU, FINE_PU) * (part("re") + 1j * part("im"))


def _bits(words: NDArray[np.int64], offset: int, width: int) -> NDArray[np.int64]:
    return words >> offset & (1 << width) - 1
