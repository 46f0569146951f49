"""Runs cases, each from a snapshot where it can."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from tieline_sim.engines.build import Engine
from tieline_sim.results import Result
from tieline_sim.scenario import Scenario
from tieline_sim.scenario.values import MAX_DURATION_S
from tieline_sim.simulation import Simulation

from ..report.page import thinned
from . import checks
from .case import Case

_SNAPSHOT_STEP_S = 0.1
_CURVE_POINTS = 300


@dataclass(frozen=True)
class Outcome:
    """What a case measured, in the order of its checks, and what the report draws of it."""

    name: str
    measured: list[float]
    curves: dict[str, Any] = field(default_factory=dict)


def run_cases(cases: Sequence[Case], threads: bool = False) -> list[Outcome]:
    return [run_case(case, threads) for case in cases]


def run_case(case: Case, threads: bool = False) -> Outcome:
    if isinstance(case.subject, Scenario):
        found = _simulate(case.subject, case.after_lock_s, threads, case.engine)
    else:
        found = case.subject(engine=case.engine)
    measured = [check.measure(found) for check in case.checks]
    if not isinstance(found, Result):
        return Outcome(case.name, measured)
    return Outcome(case.name, measured, _curves(case, found))


def opening(scenario: Scenario) -> Scenario | None:
    """The part of a scenario before anything happens, in a form that similar ones share."""
    first_s = min((event.at_s for event in scenario.events), default=0.0)
    longest_s = max([5.0, *(ms for link in scenario.links for ms in link.delay_ms)]) / 1e3
    on_links_s = [
        event.at_s - longest_s - 0.02 for event in scenario.events if hasattr(event, "ends")
    ]
    steps = math.floor(min([first_s - 1e-4, *on_links_s]) / _SNAPSHOT_STEP_S)
    if steps < 1:
        return None
    duration_s, line = steps * _SNAPSHOT_STEP_S, scenario.line
    if line.energised_s > duration_s:
        line = line.model_copy(update={"energised_s": MAX_DURATION_S})
    # On the ideal line a CT is ideal until the first fault. In a circuit it has a ratio and errors.
    ideal = {} if scenario.circuit else {"ct": None}
    terminals = tuple(terminal.model_copy(update=ideal) for terminal in scenario.terminals)
    changes = {"duration_s": duration_s, "line": line, "terminals": terminals, "events": ()}
    return scenario.model_copy(update=changes)


def opening_key(case: Case) -> str | None:
    """The same for cases that can start from the same snapshot."""
    first = opening(case.subject) if isinstance(case.subject, Scenario) else None
    return first.model_dump_json(by_alias=True) if first else None


@functools.lru_cache(maxsize=24)
def _snapshot(opening_json: str, threads: bool, engine: Engine) -> Simulation:
    scenario = Scenario.model_validate_json(opening_json)
    simulation = Simulation(scenario, threads=threads, engine=engine)
    simulation.advance(scenario.duration_s)
    return simulation


def _simulate(
    scenario: Scenario, after_lock_s: float | None, threads: bool, engine: Engine
) -> Result:
    if first := opening(scenario):
        simulation = _snapshot(first.model_dump_json(by_alias=True), threads, engine).fork(scenario)
    else:
        simulation = Simulation(scenario, threads=threads, engine=engine)
    end_s = scenario.duration_s
    if after_lock_s is not None:
        while simulation.now_s < end_s and not all(t.pins.locked for t in simulation.terminals):
            simulation.advance(0.02)
        end_s = min(end_s, simulation.now_s + after_lock_s)
    simulation.advance(end_s - simulation.now_s)
    return simulation.result(read_status=False)


def _curves(case: Case, result: Result) -> dict[str, Any]:
    if case.plot and case.plot[0] == "characteristic":
        return {"infeed_pu": checks.tripping_infeed_pu(result)}
    if not any(check.name == "sync error" for check in case.checks):
        return {}
    curve = thinned(result.rows.t_s, abs(result.rows.sync_error_us), _CURVE_POINTS)
    return {"t_s": curve["x"].round(4).tolist(), "sync_error_us": curve["y"].round(3).tolist()}
