"""The faults of an event, in seconds, kiloamperes and kilometres."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from tieline_gateware.formats import PHASES

from .character import Zone
from .detection import find_spells
from .event import Event
from .faults import cleared_at, evidence_of, find_stages
from .line import Line
from .location import Place, Window, locate
from .phasors import CYCLE, Mask
from .poles import Opening, find_openings, open_mask
from .stage import Stage

FORMAT_VERSION = 1
_METHODS = {1: "one-ended", 2: "two-ended", 3: "three-ended"}
#: Poles that open this long after a fault was cleared, or close this long before one, go with it.
_SAME_OPERATION = 6 * CYCLE
#: A place that is less sure than this share of the line says nothing.
_MOST_UNCERTAINTY = 1.0
_TOO_UNSURE = "Its currents and voltages change too little, or too unevenly, to locate it."


@dataclass(frozen=True)
class AtEnd:
    """What one end saw of a fault, and what its breaker did."""

    end: int  # from 1
    currents_pu: dict[str, float]
    currents_ka: dict[str, float] | None
    saturated: str  # the phases whose CTs did
    poles: str = ""  # that opened
    opened_s: float | None = None
    clearing_time_s: float | None = None
    reclosed_s: float | None = None
    dead_time_s: float | None = None


@dataclass(frozen=True)
class Fault:
    """What is not known is None. `docs/analyse.md` describes each field."""

    zone: Zone | None
    phases: str
    ground: bool
    at_s: float | None
    cleared_s: float | None
    ends: list[AtEnd]
    direction: str | None = None
    evolved: list[dict[str, Any]] = field(default_factory=list)
    on_reclose: bool = False
    reclose: str | None = None
    location: float | None = None
    location_km: float | None = None
    uncertainty_km: float | None = None
    branch: int | None = None
    ohms: float | None = None
    method: str | None = None
    remarks: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Analysis:
    event: Event
    line: Line | None
    faults: list[Fault]
    #: For each fault, the ends' phasors in it.
    phasors: list[Window]
    openings: list[Opening]

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        event = self.event
        return _rounded(
            {
                "format_version": FORMAT_VERSION,
                "faults": [asdict(fault) for fault in self.faults],
                "ends": list(event.names),
                "frequency_hz": event.hz,
                "phase_rotation": event.rotation,
                "notes": list(event.notes),
                "warnings": list(event.warnings),
            }
        )


def analyse(event: Event, line: Line | None = None) -> Analysis:
    """Without a line, or without voltages, the faults have no place."""
    openings = find_openings(event)
    is_open = open_mask(event, openings)
    faults: list[Fault] = []
    phasors = []
    for spell in find_spells(event, is_open):
        # A fault that takes more phases is still one fault. One that enters the zone is another.
        for _, group in groupby(find_stages(event, spell, openings), lambda stage: stage.zone):
            stages = list(group)
            fault = _described(event, stages, openings)
            faults.append(_placed(fault, event, line, stages, is_open))
            phasors.append(stages[0].main)
    return Analysis(event, line, list(_with_recloses(faults, event.hz)), phasors, openings)


def _letters(phases: Sequence[int]) -> str:
    return "".join(PHASES[phase] for phase in sorted(phases))


def _described(event: Event, stages: Sequence[Stage], openings: Sequence[Opening]) -> Fault:
    first = stages[0]
    cleared = cleared_at(event, stages[-1], openings)
    at_s = None if first.onset == "unseen" else event.seconds(first.begins)
    remarks = {
        "unseen": ["The fault was already there as the record opens."],
        "gradual": ["The fault grew gradually, so it may have begun sooner."],
    }.get(first.onset, [])
    evolved = [
        {
            "at_s": event.seconds(stage.begins),
            "phases": _letters(stage.phases),
            "ground": stage.ground,
        }
        for before, stage in pairwise(stages)
        if stage.phases != before.phases
    ]
    until = stages[-1].until + _SAME_OPERATION
    operated = [one for one in openings if first.begins < (one.opened or 0) < until]
    if first.zone == "external" and first.before:
        # A line that carried no load is as dead after a through fault as if it had been tripped.
        loaded = np.abs(first.before.amps.phasors) > 0.03
        operated = [one for one in operated if loaded[one.end, one.phase]]
    return Fault(
        first.zone,
        _letters(first.phases),
        first.ground,
        at_s,
        None if cleared is None else event.seconds(cleared),
        [_at_end(event, stages, end, operated, at_s) for end in first.ends],
        None if first.forward is None else "forward" if first.forward else "reverse",
        evolved,
        remarks=remarks,
    )


def _at_end(
    event: Event, stages: Sequence[Stage], end: int, operated: Sequence[Opening], at_s: float | None
) -> AtEnd:
    sizes_pu = dict(zip(PHASES, np.abs(stages[0].main.amps.phasors[end]).tolist(), strict=True))
    base_amps = event.base_amps
    seen = AtEnd(
        end + 1,
        sizes_pu,
        {phase: pu * base_amps / 1e3 for phase, pu in sizes_pu.items()} if base_amps else None,
        _letters(list({phase for stage in stages for at, phase in stage.saturated if at == end})),
    )
    if not (poles := [one for one in operated if one.end == end]):
        return seen
    faulted = [one for one in poles if one.phase in stages[-1].phases] or poles
    opened_s = event.seconds(max(one.opened or 0 for one in faulted))
    closed = [one.closed for one in faulted if one.closed]
    reclosed_s = event.seconds(min(closed)) if closed else None
    return replace(
        seen,
        poles=_letters(list({one.phase for one in poles})),
        opened_s=opened_s,
        clearing_time_s=None if at_s is None else opened_s - at_s,
        reclosed_s=reclosed_s,
        dead_time_s=None if reclosed_s is None else reclosed_s - opened_s,
    )


def _placed(
    fault: Fault, event: Event, line: Line | None, stages: Sequence[Stage], is_open: Mask
) -> Fault:
    def remarked(remark: str, **known: Any) -> Fault:
        return replace(fault, remarks=[*fault.remarks, remark], **known)

    if line and len(stages[0].ends) < line.ends and fault.zone == "internal":
        fault = replace(fault, zone=None)  # it may have left by the end that has no record
    if fault.zone == "external":
        return fault
    if fault.zone is None and fault.direction == "reverse":
        return remarked("It was behind this end.", zone="external")
    evidence = [
        found for s in stages if (found := evidence_of(s, line.ends if line else 2, is_open))
    ]
    lacking = [
        *["voltages"] * (not evidence),
        *["the line's data (--line)"] * (not line),
        *["the CT's rating (--base-amps)"] * bool(line and not event.base_amps),
    ]
    if lacking or not line:
        return remarked(f"It cannot be located without {' and '.join(lacking)}.")
    places = [place for one in evidence if (place := locate(event, line, one))]
    if not places:
        beyond_tee = "It was beyond the tee, where one end's record cannot locate it."
        return remarked(beyond_tee if line.tee else _TOO_UNSURE)
    place = min(places, key=lambda place: place.uncertainty_km)
    reach_km = line.reach_km(place.branch)
    outside_km = max(-place.km, place.km - reach_km)
    if place.uncertainty_km > _MOST_UNCERTAINTY * reach_km:
        return remarked(_TOO_UNSURE)
    if fault.zone is None:
        if outside_km > place.uncertainty_km:
            return remarked("From this end, it seems to lie beyond the line.", zone="external")
        tripped = any(end.poles for end in fault.ends)
        if tripped or place.km + place.uncertainty_km < reach_km:
            fault = replace(fault, zone="internal")
    return _with_place(fault, place, line, outside_km)


def _with_place(fault: Fault, place: Place, line: Line, outside_km: float) -> Fault:
    reach_km = line.reach_km(place.branch)
    km = min(max(place.km, 0.0), reach_km)
    remarks = list(fault.remarks)
    if place.ends == 1:
        remarks.append("It is located from one end, which is rougher than from all.")
    if outside_km > place.uncertainty_km:
        remarks.append(
            f"The equations put it {outside_km:.3g} km off the line: check the line's data and the "
            "ratios of the CTs and VTs."
        )
    if line.data.series_capacitor:
        remarks.append("The series capacitor's voltage is not known, which widens the uncertainty.")
    ohms = place.ohms
    if ohms is not None and len(fault.phases) == 2 and not fault.ground:
        ohms *= 2  # between the phases, and not from each to their middle
    return replace(
        fault,
        location=km / reach_km,
        location_km=km,
        uncertainty_km=max(place.uncertainty_km, outside_km),
        branch=place.branch,
        ohms=ohms,
        method=_METHODS[place.ends],
        remarks=remarks,
    )


def _with_recloses(faults: Sequence[Fault], hz: float) -> Iterator[Fault]:
    onto_fault = False
    for fault, following in zip(faults, [*faults[1:], None], strict=False):
        was_onto_fault = onto_fault
        reclosed_s = [end.reclosed_s for end in fault.ends if end.reclosed_s]
        next_s = following and following.zone != "external" and following.at_s
        onto_fault = bool(next_s) and any(
            abs((next_s or 0) - t_s) < _SAME_OPERATION / CYCLE / hz for t_s in reclosed_s
        )
        outcome = "unsuccessful" if onto_fault else "successful" if reclosed_s else None
        yield replace(fault, on_reclose=was_onto_fault, reclose=outcome)


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(one) for key, one in value.items()}
    if isinstance(value, list):
        return [_rounded(one) for one in value]
    return round(value, 5) if isinstance(value, float) else value
