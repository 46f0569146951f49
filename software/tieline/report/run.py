"""The files that `run` and `replay` leave."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tieline_sim.results import Result
from tieline_sim.scenario import scenario_toml

from ..files import write_atomically
from . import story
from .circuit import survey_voltages
from .differential import ALPHA_PU, differential
from .page import render
from .timeline import close_up, close_up_span_s, differential_close_up, timeline
from .watch import watched

_MOST_ENTRIES = 200
_MOST_CLOSE_UPS = 4
_SAME_DISTURBANCE_S = 0.15


def write_results(
    result: Result,
    folder: Path,
    title: str,
    notes: Sequence[str],
    summary: Mapping[str, Any],
    more: Mapping[str, str | bytes] | None = None,
) -> None:
    """Write `result.json`, `trace.csv`, `report.html` and `more`, once all have been made."""
    contents = {
        **(more or {}),
        "report.html": report_html(result, title, notes),
        **({"watch.csv": result.watch.csv()} if result.watch else {}),
        "trace.csv": result.trace_csv(),
        "result.json": json.dumps(summary, indent=2, allow_nan=False) + "\n",
    }
    for name, content in contents.items():
        write_atomically(folder / name, content)


def report_html(result: Result, title: str, notes: Sequence[str] = ()) -> str:
    log = story.log(result)
    disturbances = _disturbances(result, log)
    moments_s = [t_s for t_s, _ in disturbances] + [e.t_s for e in log if e.kind == "event"]
    closely = disturbances[:_MOST_CLOSE_UPS]
    voltages = survey_voltages(result, [close_up_span_s(result, t_s) for t_s, _ in closely])
    return render(
        "run.html",
        title=title,
        notes=notes,
        has_circuit=result.circuit is not None,
        base_amps=result.scenario.circuit and result.scenario.circuit.base_amps,
        tiles=story.headline(result),
        timeline=timeline(result, log, moments_s, voltages),
        close_ups=[
            (text, close_up(result, t_s, voltages), differential_close_up(result, t_s))
            for t_s, text in closely
        ],
        differential=differential(result),
        watched=watched(result),
        alpha_pu=ALPHA_PU,
        log=log[:_MOST_ENTRIES],
        left_out=max(0, len(log) - _MOST_ENTRIES),
        scenario=scenario_toml(result.scenario),
    )


def _disturbances(result: Result, log: Sequence[story.Entry]) -> list[tuple[float, str]]:
    """When to look closely at the currents, and why."""
    moments = [
        (entry.t_s, entry.text)
        for entry in log
        if entry.kind in ("trip", "breaker") or (entry.kind == "event" and " fault" in entry.text)
    ]
    if result.plant is None and len(result.rows) > 1:
        rises_pu = np.diff(result.rows.peak_pu.max(axis=1))
        rises_pu[result.rows.t_s[1:] < 0] = 0
        if rises_pu.max() > 0.2:
            t_s = float(result.rows.t_s[rises_pu.argmax()])
            moments = sorted([*moments, (t_s, "The sharpest rise of current")])
    found: list[tuple[float, str]] = []
    for t_s, text in moments:
        if not found or t_s > found[-1][0] + _SAME_DISTURBANCE_S:
            found.append((t_s, text))
    return found
