"""What the relays did in a case, held against their duties."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum

from tieline_gateware.formats import PHASES
from tieline_gateware.wire.frames import FAST_BIT_RATE, SLOW_BIT_RATE
from tieline_gateware.wire.registers import AFTER_TRIPS
from tieline_sim.results import Result
from tieline_sim.scenario.events import Fault

from .cases import name_of
from .duties import LATEST_CYCLES, Duties, Duty, Spell
from .systems import Kind, ready_s

#: By bit rate, the cycles within which nearly all clear faults must trip.
PROMPT_CYCLES = {FAST_BIT_RATE: 1.5, SLOW_BIT_RATE: 2.5}
#: These are true while a terminal starts, and while its channel is bad.
_CHANNEL_ALARMS = ("channel_down", "peer_unfit", "not_locked")
#: These are true from an event of the same name on.
_OWN_ALARMS = ("ct_open", "vt_fuse", "adc_fault")


class Flaw(StrEnum):
    FALSE_TRIP = "trip with no internal fault"
    HEALTHY_PHASE = "trip of a healthy phase"
    FALSE_ALARM = "false alarm"
    UNARMED = "unarmed on a good channel"
    MISSED = "clear fault not tripped"
    LATE = "clear fault tripped after 5 cycles"
    SLOW = "clear fault tripped slowly"
    HEAVY = "heavy fault not tripped in 5 cycles"
    DISAGREES = "the RTL disagrees"


@dataclass(frozen=True)
class Finding:
    """`flaws` says in words how each `Flaw` first showed. `cycles` has each clear fault's trip
    time, which is infinite if it did not trip. A lone ground fault has its `reach`: ohms, load in
    pu, the line's km, and whether it tripped.
    """

    number: int
    flaws: dict[str, str]
    bit_rate: int = FAST_BIT_RATE
    cycles: list[float] = field(default_factory=list)
    heavy_faults: int = 0
    reach: tuple[float, float, float, bool] | None = None
    traits: list[str] = field(default_factory=list)
    cpu_s: float = 0.0
    kind: str = Kind.PLAIN

    @property
    def name(self) -> str:
        return name_of(self.number)


def examine(number: int, result: Result) -> Finding:
    assert result.circuit is not None
    duties, bit_rate = Duties(result.scenario, result.circuit), result.scenario.link(1, 2).bit_rate
    flaws = [*_wrong_trips(result, duties), *_lapses(result, duties)]
    times, heavy_faults = [], 0
    for duty in duties:
        cycles, words = _slowest(result, duties, duty)
        if duty.is_clear:
            times.append(round(cycles, 3))
        else:
            heavy_faults += 1
        if cycles > LATEST_CYCLES:
            clear_flaw = Flaw.MISSED if math.isinf(cycles) else Flaw.LATE
            flaws.append((clear_flaw if duty.is_clear else Flaw.HEAVY, words))
        elif duty.is_clear and cycles > PROMPT_CYCLES[bit_rate]:
            flaws.append((Flaw.SLOW, words))
    first = {str(flaw): words for flaw, words in reversed(flaws)}
    reach = _reach(result, duties)
    return Finding(number, first, bit_rate, times, heavy_faults, reach, list(_traits(result)))


def _wrong_trips(result: Result, duties: Duties) -> Iterator[tuple[Flaw, str]]:
    """A pin's first trip may be a transfer trip that has waited for the channel."""
    tripped = set()
    for number, phase, t_s in result.trips:
        poles = duties.poles(t_s)
        if (number, phase) not in tripped:
            poles |= duties.poles(duties.sent_s(t_s))
        tripped.add((number, phase))
        if phase not in poles:
            flaw = Flaw.HEALTHY_PHASE if poles else Flaw.FALSE_TRIP
            yield flaw, f"terminal {number} tripped {phase} at {t_s:.4f} s"


def _lapses(result: Result, duties: Duties) -> Iterator[tuple[Flaw, str]]:
    """Only an event of the case excuses anything."""
    spells = [*duties.bad_channel, *duties.out_of_service]

    def is_excused(from_s: float, to_s: float) -> bool:
        return all(any(a <= t_s <= b for a, b in spells) for t_s in (from_s, to_s))

    due_s = ready_s(result.scenario.link(1, 2))
    armed_s = {n: min([*result.pin(n, "armed"), (math.inf, 1)])[0] for n in result.scenario.numbers}
    for number, name, t_s in result.alarms:
        is_starting = t_s < min(armed_s[number], due_s)
        is_true = name in AFTER_TRIPS
        is_true |= name in _OWN_ALARMS and any(
            event.kind == name and event.at_s <= t_s for event in result.scenario.events
        )
        if not (is_true or (name in _CHANNEL_ALARMS and (is_starting or is_excused(t_s, t_s)))):
            yield Flaw.FALSE_ALARM, f"terminal {number} raised {name} at {t_s:.4f} s"
    for number, t_s in armed_s.items():
        if t_s > due_s:
            yield Flaw.UNARMED, f"terminal {number} had not armed by {due_s:g} s"
    for number, from_s, to_s, reason in result.unarmed:
        if not is_excused(from_s, to_s):
            words = f"terminal {number} from {from_s:.4f} s to {to_s:.4f} s, for {reason}"
            yield Flaw.UNARMED, words


def _slowest(result: Result, duties: Duties, duty: Duty) -> tuple[float, str]:
    """The trip time of a duty's slowest pin, and the same in words."""
    times = []
    for phase, from_s in duty.from_s.items():
        for number in result.scenario.numbers:
            high_s = next((a for a, b in _high(result, number, phase) if b > from_s), math.inf)
            times.append((duties.cycles(from_s, high_s), number, phase, from_s))
    cycles, number, phase, from_s = max(times)
    did = f"never tripped {phase}" if math.isinf(cycles) else f"tripped {phase} {cycles:.2f} cycles"
    return cycles, f"terminal {number} {did} after {from_s:.4f} s"


def _high(result: Result, number: int, phase: str) -> list[Spell]:
    """The spells in which a trip pin is high."""
    edges_s: list[float] = []
    for t_s, pins in result.pin(number, "trip"):
        if pins >> PHASES.index(phase) & 1 != len(edges_s) % 2:
            edges_s.append(t_s)
    return list(zip(edges_s[::2], [*edges_s[1::2], math.inf], strict=False))


def _reach(result: Result, duties: Duties) -> tuple[float, float, float, bool] | None:
    scenario = result.scenario
    start_s = ready_s(scenario.link(1, 2))
    own = [event for event in scenario.events if event.at_s > start_s or event.kind != "route"]
    if len(own) != 1 or not duties.internal_burns:
        return None
    fault, from_s, _ = duties.internal_burns[0]
    if len(fault.phases) > 1:
        return None
    assert scenario.circuit is not None
    ends = {n for n, phase, t_s in result.trips if phase == fault.phases and t_s > from_s}
    tripped = ends == set(scenario.numbers)
    return fault.ohms, abs(scenario.line.load_pu), scenario.circuit.length_km, tripped


def _traits(result: Result) -> Iterator[str]:
    """What sets a case's circuit apart, to tell what its failures have in common."""
    scenario = result.scenario
    assert scenario.circuit is not None
    terminals, links = scenario.terminals, scenario.links
    traits: dict[str, object] = {
        "3 ends": len(terminals) == 3,
        "64k": scenario.link(1, 2).bit_rate == SLOW_BIT_RATE,
        "synchronous": scenario.link(1, 2).carrier == "synchronous",
        "C37.94": scenario.link(1, 2).carrier == "c37.94",
        "asymmetry": any(abs(link.delay_ms[0] - link.delay_ms[1]) > 0.5 for link in links),
        "route": any(event.kind == "route" for event in scenario.events),
        "no VT": not terminals[0].vt,
        "cable": scenario.circuit.c0_nf_per_km == scenario.circuit.c1_nf_per_km,
        "unequal CTs": any(terminal.ct and terminal.ct.primary_amps for terminal in terminals),
        "reactor": any(terminal.reactor_mvar for terminal in terminals),
        "converter": any(terminal.source.limit_pu for terminal in terminals),
        "series capacitor": scenario.circuit.series_capacitor,
        "tap": scenario.circuit.tap,
        "harmonics": scenario.line.harmonics,
        "two breakers": any(terminal.second_breaker for terminal in terminals),
        "bit errors": any(link.bit_error_rate for link in links),
        "restrikes": any(fault.restrike_s for fault in scenario.events_of(Fault)),
    }
    kinds = {event.kind for event in scenario.events}
    traits |= {kind: kind in kinds for kind in (*_OWN_ALARMS, "outage", "reset")}
    return (name for name, holds in traits.items() if holds)
