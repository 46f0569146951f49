"""An analysis in words: each fault, and the sequence of events."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from tieline_sim.analysis import Analysis, Line
from tieline_sim.analysis.findings import AtEnd, Fault

from .page import figure


class Entry(NamedTuple):
    t_s: float
    text: str
    kind: str = ""


def kind_of(phases: str, ground: bool) -> str:
    """As AG, BC or BCG."""
    return phases.upper() + "G" * ground


def title_of(fault: Fault) -> str:
    zone = f"{fault.zone.capitalize()} " if fault.zone else ""
    return f"{zone}{kind_of(fault.phases, fault.ground)} fault"


def place_of(fault: Fault) -> str:
    """With no more digits than the uncertainty leaves."""
    if fault.location_km is None or fault.uncertainty_km is None:
        return "–"
    digits = max(0, 1 - math.floor(math.log10(2 * fault.uncertainty_km)))
    return f"{fault.location_km:.{digits}f} ± {fault.uncertainty_km:.{digits}f} km"


def milliseconds(span_s: float | None) -> str:
    return figure(None if span_s is None else 1e3 * span_s, "ms")


def duration_s(fault: Fault) -> float | None:
    return None if fault.at_s is None or fault.cleared_s is None else fault.cleared_s - fault.at_s


def current_of(end: AtEnd, phase: str) -> str:
    if end.currents_ka:
        return figure(end.currents_ka[phase], "kA")
    return figure(end.currents_pu[phase], "pu")


def in_words(fault: Fault, line: Line | None) -> list[str]:
    """The fault as a whole, and then each end."""
    return [*story_of(fault, line), *(f"  {_at_end(fault, end)}" for end in fault.ends)]


def story_of(fault: Fault, line: Line | None) -> Iterator[str]:
    began = "" if fault.at_s is None else f" at {fault.at_s:.4f} s"
    ended = "still there as a record ends"
    if fault.cleared_s is not None:
        lasted_s = duration_s(fault)
        ended = (
            f"cleared after {milliseconds(lasted_s)}"
            if lasted_s
            else f"cleared at {fault.cleared_s:.4f} s"
        )
    yield f"{title_of(fault)}{began}{', on reclosing' * fault.on_reclose}, {ended}."
    for stage in fault.evolved:
        yield f"It became {kind_of(stage['phases'], stage['ground'])} at {stage['at_s']:.4f} s."
    if line and fault.location is not None:
        branch = f", on the branch to end {fault.branch}" if fault.branch else ""
        ohms = "" if fault.ohms is None else f", through {fault.ohms:.1f} Ω"
        yield (
            f"It was {place_of(fault)} from end 1{branch} ({100 * fault.location:.1f} % of "
            f"{line.reach_km(fault.branch):g} km){ohms}, by the {fault.method} method."
        )
    if fault.zone is None:
        ahead = "It was ahead of this end. " * (fault.direction == "forward")
        yield f"{ahead}These records do not show whether it was on the line."
    if fault.reclose:
        yield f"The reclose was {fault.reclose}."
    yield from fault.remarks


def _at_end(fault: Fault, end: AtEnd) -> str:
    parts = [", ".join(f"{current_of(end, phase)} in {phase.upper()}" for phase in fault.phases)]
    if end.saturated:
        parts.append(f"CT {_listed(end.saturated)} saturated")
    if end.poles:
        after = f" after {milliseconds(end.clearing_time_s)}" * (end.clearing_time_s is not None)
        parts.append(f"{_listed(end.poles)} opened{after}")
    if end.dead_time_s is not None:
        parts.append(f"reclosed after a dead time of {milliseconds(end.dead_time_s)}")
    return f"End {end.end}: {'; '.join(parts)}."


def _listed(phases: str) -> str:
    return ", ".join(phases.upper())


def sequence(analysis: Analysis) -> list[Entry]:
    """Poles of one breaker that move within a millisecond of each other share an entry."""
    entries = []
    for fault in analysis.faults:
        at_s = analysis.event.first_s if fault.at_s is None else fault.at_s
        entries.append(
            Entry(at_s, title_of(fault) + ", already there" * (fault.at_s is None), "trip")
        )
        entries += [
            Entry(stage["at_s"], f"It becomes {kind_of(stage['phases'], stage['ground'])}", "trip")
            for stage in fault.evolved
        ]
        if fault.cleared_s is not None:
            entries.append(Entry(fault.cleared_s, "The fault is cleared", "good"))
    moves: dict[tuple[float, int, str], list[tuple[float, str]]] = defaultdict(list)
    for end, phase, *samples in analysis.openings:
        for sample, verb in zip(samples, ("stops", "returns"), strict=True):
            if sample is not None:
                t_s = analysis.event.seconds(sample)
                moves[round(t_s, 3), end, verb].append((t_s, "abc"[phase]))
    for (_, end, verb), poles in moves.items():
        phases = _listed("".join(phase for _, phase in poles))
        entries.append(Entry(max(poles)[0], f"End {end + 1}: the current {verb} in {phases}"))
    return sorted(entries, key=lambda entry: (entry.t_s, entry.kind))
