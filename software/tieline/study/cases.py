"""The cases of a study. They follow from the line alone, and nothing in them is random."""

from collections.abc import Sequence
from itertools import cycle, product
from typing import Any, Literal, NamedTuple

from tieline_gateware.formats import PHASES
from tieline_sim.plant.circuit import Circuit
from tieline_sim.scenario import Scenario, parse_scenario
from tieline_sim.scenario.events import Fault, RouteSwitch

from ..report.story import fault_type
from ..verify.bulk.systems import ready_s
from .conditions import Condition

Table = dict[str, Any]
Group = Literal["internal", "external", "energising", "reclosing"]

#: A fault on the line must trip within this time, after which the next stations' zone 2 would.
DEADLINE_S = 0.3
#: A fault between phases is an arc, and has no tower or tree in it.
MOST_ARC_OHMS = 20.0
EXTERNAL_S, _AFTERMATH_S = 0.1, 0.25
#: The dead time of a line that names none, and the longest that is simulated.
_DEAD_TIME_S, _LONGEST_DEAD_TIME_S = 0.4, 1.0
#: A line is not closed onto a fault from an end that would feed it less than this, well below load.
LEAST_INFEED_PU = 0.5
_SHARES, ENDS_AND_MIDDLE = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0), (0.0, 0.5, 1.0)
#: How many phases each type of fault has, and whether it is to ground.
_TYPES = ((1, True), (2, False), (2, True), (3, False))
#: In this order, any few in a row are spread round the wave.
_ANGLES_DEG = [150 * k % 360 for k in range(12)] + [45]
#: A fault at a voltage zero has the most offset. One of these adds it to each end's remanence.
OFFSET_DEG = (0, 180)


class Place(NamedTuple):
    terminal: int
    location: float


class Case(NamedTuple):
    name: str
    group: Group
    words: str
    condition: str
    scenario: Scenario

    @property
    def fault(self) -> Fault:
        return self.scenario.events_of(Fault)[0]


def places(line: Scenario, shares: Sequence[float]) -> list[Place]:
    """At these shares of the main line, and at every other one of the branch to terminal 3."""
    on_branch = [Place(3, share) for share in shares[:-1:2]] * (len(line.terminals) == 3)
    return [Place(1, share) for share in shares] + on_branch


def start_s(line: Scenario) -> float:
    """The relays have armed by then."""
    return round(ready_s(line.link(1, 2)) + 0.03, 3)


def with_events(
    line: Scenario, events: Sequence[Table], end_s: float, reclose_s: float | None = None
) -> Scenario:
    """The run ends at `end_s`, and a cycle later for an event that waits for its angle."""
    tables = line.model_dump(by_alias=True, exclude_unset=True)
    tables["circuit"]["reclose_s"] = reclose_s
    return parse_scenario(tables | {"event": events, "duration_s": round(end_s + 0.025, 3)})


def fault(at_s: float, phases: str, **keys: Any) -> Table:
    return {"kind": "fault", "at_s": round(at_s, 4), "phases": phases, **keys}


def plan(conditions: Sequence[Condition], ohms: float, routes: Sequence[RouteSwitch]) -> list[Case]:
    """Those that can start from one snapshot stand together."""
    writer = _Writer(ohms)
    for condition in conditions:
        writer.turn_to(condition)
        is_first, is_main = condition is conditions[0], condition.name in ("most", "least")
        writer.internal_faults(_SHARES if is_main else ENDS_AND_MIDDLE)
        writer.external_faults(range(0, 360, 45) if is_first else OFFSET_DEG)
        for route in routes if is_first or condition.name == "unloaded" else ():
            writer.faults_after(route)
        if is_main:
            writer.energising()
            writer.reclosing()
    return writer.cases


class _Writer:
    """Adds cases. The faulted phases and the angle of inception move on with each."""

    def __init__(self, ohms: float) -> None:
        self.cases: list[Case] = []
        self._ohms, self._angles_deg = ohms, cycle(_ANGLES_DEG)

    def turn_to(self, condition: Condition) -> None:
        self._condition, self._line = condition, condition.line
        self._start_s = start_s(condition.line)

    def internal_faults(self, shares: Sequence[float]) -> None:
        for place, kind in product(places(self._line, shares), _TYPES):
            is_close = place.location in (0, 1)
            self._internal(self._fault(kind, 0 if is_close else None, **place._asdict()))
            if self._ohms:
                self._internal(self._fault(kind, ohms=self._ohms_of(kind), **place._asdict()))
            if is_close and kind[0] != 2:
                self._internal(self._fault(kind, **place._asdict()))

    def external_faults(self, angles_deg: Sequence[int]) -> None:
        for number in self._line.numbers:
            outside: Table = {"zone": "external", "terminal": number, "duration_s": EXTERNAL_S}
            for kind, degrees in product(_TYPES, angles_deg):
                self._external(self._fault(kind, degrees, **outside))
            if self._ohms:
                self._external(self._fault(_TYPES[0], ohms=self._ohms, **outside))
            first = self._fault(_TYPES[0], 0, **outside)
            again = first | {"at_s": round(self._start_s + EXTERNAL_S + _DEAD_TIME_S, 4)}
            self._external(first, again, more=", reclosed onto by the next line")

    def faults_after(self, route: RouteSwitch) -> None:
        switch = route.model_dump(exclude_unset=True) | {"at_s": self._start_s}
        then = {"at_s": round(self._start_s + route.gap_ms / 1e3 + 0.2, 4)}
        more = ", after the route has switched to {:g} and {:g} ms".format(*route.delay_ms)
        for number, kind in product(self._line.numbers, (_TYPES[0], _TYPES[-1])):
            self._internal(
                switch, self._fault(kind, terminal=number, location=0.2) | then, more=more
            )
            outside = self._fault(kind, 0, zone="external", terminal=number, duration_s=EXTERNAL_S)
            self._external(switch, outside | then, more=more)

    def energising(self) -> None:
        """From each end that has a source: of the healthy line, and onto a fault."""
        numbers, at_s = self._line.numbers, self._start_s
        dead = [_breaker(0.0, number, closed=False) for number in numbers]
        for number, terminal in zip(numbers, self._line.terminals, strict=True):
            if not terminal.source.emf_pu:
                continue
            others = [_breaker(at_s + 0.25, other) for other in numbers if other != number]
            for degrees, scatter_ms in product((0, 90), ([0, 0, 0], [0, 2, 4])):
                first = _breaker(at_s, number, inception_deg=degrees, scatter_ms=scatter_ms)
                words = f"energising from terminal {number} at {degrees}°"
                words += ", with scattered poles" * any(scatter_ms)
                self._add("energising", words, [*dead, first, *others], at_s + 0.5)
            kinds = [k for k in _TYPES if _infeed_pu(self._line, number, k) >= LEAST_INFEED_PU]
            for kind, location in zip(kinds, cycle((1.0, 0.0))):
                waiting = self._fault(kind, terminal=number, location=location)
                del waiting["inception_deg"]
                closing = _breaker(at_s, number, inception_deg=next(self._angles_deg))
                events = [*dead, waiting | {"at_s": round(at_s - 0.01, 4)}, closing]
                words = f"closing terminal {number} onto {_in_words(waiting)}"
                self._add("energising", words, events, at_s + DEADLINE_S)

    def reclosing(self) -> None:
        """The relays' own trips open the poles. The fault has gone when they close, or has not."""
        circuit = self._line.circuit
        assert circuit is not None
        dead_s = min(circuit.reclose_s or _DEAD_TIME_S, _LONGEST_DEAD_TIME_S)
        end_s = self._start_s + min(circuit.breaker_ms / 1e3, 0.2) + dead_s + 2 * DEADLINE_S
        for kind, is_transient in product(_TYPES, (True, False)):
            arc = self._fault(kind, location=0.2 if is_transient else 0.8, transient=is_transient)
            words = f"reclosing {'after' if is_transient else 'onto'} {_in_words(arc)}"
            self._add("reclosing", words, [arc], end_s, reclose_s=dead_s)

    def _ohms_of(self, kind: tuple[int, bool]) -> float:
        return self._ohms if kind[0] == 1 else min(self._ohms, MOST_ARC_OHMS)

    def _fault(self, kind: tuple[int, bool], degrees: int | None = None, **keys: Any) -> Table:
        (count, ground), first = kind, len(self.cases) % 3
        phases = PHASES if count == 3 else (2 * PHASES)[first : first + count]
        degrees = next(self._angles_deg) if degrees is None else degrees
        return fault(self._start_s, phases, ground=ground, inception_deg=degrees, **keys)

    def _internal(self, *events: Table, more: str = "") -> None:
        self._add("internal", _in_words(events[-1]) + more, events, events[-1]["at_s"] + DEADLINE_S)

    def _external(self, *events: Table, more: str = "") -> None:
        end_s = events[-1]["at_s"] + EXTERNAL_S + _AFTERMATH_S
        self._add("external", _in_words(events[-1]) + more, events, end_s)

    def _add(
        self,
        group: Group,
        words: str,
        events: Sequence[Table],
        end_s: float,
        reclose_s: float | None = None,
    ) -> None:
        name, words = f"{group}-{len(self.cases) + 1:03}", f"{words}; {self._condition.words}"
        scenario = with_events(self._line, events, end_s, reclose_s)
        self.cases.append(Case(name, group, words, self._condition.name, scenario))


def lightest_infeed_pu(line: Scenario, number: int) -> float:
    """The least that one end feeds by itself to a bolted fault of any type."""
    return min(_infeed_pu(line, number, kind) for kind in _TYPES)


def _infeed_pu(line: Scenario, number: int, kind: tuple[int, bool]) -> float:
    """Into a fault at the far end of its leg, with the other ends open."""
    count, ground = kind
    far = Fault(**fault(0.0, PHASES[:count], ground=ground, terminal=number, location=1.0))
    others = dict.fromkeys(line.peers(number), PHASES)
    return float(abs(Circuit(line).phasors([far], others).currents_pu[number - 1, :count]).min())


def _breaker(at_s: float, number: int, closed: bool = True, **keys: Any) -> Table:
    return {"kind": "breaker", "at_s": round(at_s, 4), "terminal": number, "closed": closed, **keys}


def _in_words(table: Table) -> str:
    event = Fault(**table)
    place = f"{100 * event.location:g} % from terminal {event.terminal}"
    if event.zone == "external":
        place = f"at the bus of terminal {event.terminal}"
    manner = f"through {event.ohms:g} Ω" if event.ohms else "bolted"
    angle = "" if event.inception_deg is None else f", at {event.inception_deg:g}°"
    return f"{fault_type(event)} {place}, {manner}{angle}"
