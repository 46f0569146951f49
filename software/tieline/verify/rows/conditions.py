"""What holds unless a case says otherwise: ±100 ppm, 5 ms each way, 1 pu of load, 0.5 LSB."""

from collections.abc import Sequence
from typing import Any

from tieline_gateware.wire.frames import FAST_BIT_RATE, SLOW_BIT_RATE
from tieline_sim.scenario import Scenario, parse_scenario

Keys = dict[str, Any]

LATER_START_S = 0.0371
#: By now the terminals have locked and settled. Cases that are alike up to here share a snapshot.
SETTLED_S = 1.2
#: When an event on the line comes, and one on a link, whose frames in flight it may cut.
LINE_EVENT_S = SETTLED_S + 0.001
LINK_EVENT_S = SETTLED_S + 0.05

BIT_RATES = {"1M": FAST_BIT_RATE, "64k": SLOW_BIT_RATE}
LOADS_PU = {"load": 1.0, "dead-line": 0.0}
#: Phases, and whether the fault is to ground.
FAULT_TYPES = [(phases, False) for phases in ("a", "b", "c", "ab", "bc", "ca", "abc")] + [
    (phases, True) for phases in ("ab", "bc", "ca")
]

_CRYSTALS: list[Keys] = [
    {"ppm": 100},
    {"ppm": -100, "start_s": LATER_START_S},
    {"ppm": 30, "start_s": 0.0194},
]


def scenario(
    duration_s: float,
    *events: Keys,
    terminals: Sequence[Keys] = ({}, {}),
    links: Sequence[Keys] = (),
    settings: Keys | None = None,
    seed: int = 0,
    circuit: Keys | None = None,
    **line: Any,
) -> Scenario:
    """`terminals` have what differs from the usual. Other keywords are those of `[line]`."""
    return parse_scenario(
        {
            "duration_s": duration_s,
            "seed": seed,
            "line": line,
            "circuit": circuit,
            "settings": settings or {},
            "terminal": [usual | own for usual, own in zip(_CRYSTALS, terminals, strict=False)],
            "link": links,
            "event": events,
        }
    )


def event(kind: str, at_s: float, **keys: Any) -> Keys:
    return {"kind": kind, "at_s": round(at_s, 9), **keys}


def fault(zone: str, phases: str, at_s: float, current_pu: Sequence[float], **keys: Any) -> Keys:
    return event("fault", at_s, zone=zone, phases=phases, current_pu=current_pu, **keys)


def nominal_for(hz: float) -> Keys:
    return {"nominal_hz": 50 if hz < 55 else 60}
