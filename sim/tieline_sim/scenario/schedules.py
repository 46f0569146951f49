"""A scenario's events, as the timetables that the harness's models follow."""

import bisect
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple, TypeVar

from tieline_gateware.pins import CONTACT_INPUTS

from . import Scenario
from .events import AdcFault, ContactInput, Drift, Interruption, OnLink, Reset, RouteSwitch, Slip

#: The states of `Receiver` and `Adc` in the harness. 0 is the healthy one.
_LINK_STATES = {"outage": 1, "loopback": 2, "loss_of_signal": 3}
_BUSY_STATES, _DATA_STATES = {"low": 1, "high": 2}, {"low": 3, "high": 4, "frozen": 5}

_Pair = TypeVar("_Pair")
_OnLink = TypeVar("_OnLink", bound=OnLink)


class Route(NamedTuple):
    """Carries the frames sent from `from_s` on, as far as they arrive before `cut_s`."""

    from_s: float
    cut_s: float
    delay_s: float
    drift: float = 0.0  # seconds of delay a second

    def delay_at(self, t_s: float) -> float:
        return max(0.0, self.delay_s + self.drift * (t_s - self.from_s))


class Change(NamedTuple):
    t_s: float
    state: int


def _on_link(scenario: Scenario, kind: type[_OnLink], ends: set[int], spare: bool) -> list[_OnLink]:
    return [e for e in scenario.events_of(kind) if (set(e.ends), e.spare) == (ends, spare)]


def routes(scenario: Scenario, sender: int, receiver: int, spare: bool = False) -> list[Route]:
    """The routes of one direction of a link, in order."""

    def this_way(ends: tuple[int, int], values: tuple[_Pair, _Pair]) -> _Pair:
        return values[ends.index(sender)]

    pair = {sender, receiver}
    switches = _on_link(scenario, RouteSwitch, pair, spare)
    drifts = _on_link(scenario, Drift, pair, spare)
    link = scenario.link(sender, receiver, spare)
    resumes_s = [switch.at_s + switch.gap_ms / 1e3 for switch in switches]
    new_delays_s = {
        t_s: this_way(switch.ends, switch.delay_ms) / 1e3
        for t_s, switch in zip(resumes_s, switches, strict=True)
    }
    slipped_bits: Counter[float] = Counter()
    for slip in _on_link(scenario, Slip, pair, spare):
        slipped_bits[slip.at_s] += this_way(slip.ends, slip.bits)
    rates_us: defaultdict[float, Fraction] = defaultdict(Fraction)  # exact, so that they cancel
    for drift in drifts:
        rates_us[drift.at_s] += Fraction(this_way(drift.ends, drift.us_per_s))
        rates_us[drift.until_s] -= Fraction(this_way(drift.ends, drift.us_per_s))

    found = [Route(0.0, math.inf, this_way(link.ends, link.delay_ms) / 1e3)]
    rate_us, coming = Fraction(), 0  # the first switch that has not ended
    for t_s in sorted({0.0, *resumes_s, *slipped_bits, *rates_us} - {math.inf}):
        while coming < len(switches) and resumes_s[coming] <= t_s:
            coming += 1
        cut_s = switches[coming].at_s if coming < len(switches) else math.inf
        rate_us += rates_us.get(t_s, 0)
        delay_s = new_delays_s.get(t_s, found[-1].delay_at(t_s)) + slipped_bits[t_s] * link.bit_s
        found.append(Route(t_s, cut_s, delay_s, float(rate_us) / 1e6))
    return found[1:]


def _in_force(timetable: Sequence[Route], t_s: float) -> int:
    return max(0, bisect.bisect_right(timetable, t_s, key=lambda route: route.from_s) - 1)


def delay_s(timetable: Sequence[Route], t_s: float) -> float:
    """The delay, jitter aside, of a frame sent at this time."""
    return timetable[_in_force(timetable, t_s)].delay_at(t_s)


def least_delay_s(timetable: Sequence[Route], from_s: float, to_s: float) -> float:
    """The least delay, jitter aside, of the frames sent between these times."""
    during = timetable[_in_force(timetable, from_s) : _in_force(timetable, to_s) + 1]
    ends_s = [*(route.from_s for route in during[1:]), to_s]
    return min(
        min(route.delay_at(max(from_s, route.from_s)), route.delay_at(end_s))
        for route, end_s in zip(during, ends_s, strict=True)
    )


def link_changes(scenario: Scenario, one: int, other: int, spare: bool = False) -> list[Change]:
    """When the ends of a link hear each other, nothing, or themselves."""
    events = _on_link(scenario, Interruption, {one, other}, spare)
    return _changes([(e.at_s, e.until_s, _LINK_STATES[e.kind]) for e in events])


def is_ever_looped(changes: Sequence[Change]) -> bool:
    return any(change.state == _LINK_STATES["loopback"] for change in changes)


def adc_changes(scenario: Scenario, number: int) -> list[Change]:
    events = [event for event in scenario.events_of(AdcFault) if event.terminal == number]
    states = [_DATA_STATES[e.data] if e.data else _BUSY_STATES[e.busy] for e in events]
    return _changes([(e.at_s, e.until_s, s) for e, s in zip(events, states, strict=True)])


def input_changes(scenario: Scenario, number: int) -> dict[int, list[Change]]:
    """When each of a terminal's input pins goes high (1) or low (0), as `Station.drive` counts."""
    events = [event for event in scenario.events_of(ContactInput) if event.terminal == number]
    return {
        pin: _changes([(e.at_s, e.until_s, int(e.on)) for e in events if e.number == pin])
        for pin in range(1, CONTACT_INPUTS + 1)
    }


def breaker_contacts(scenario: Scenario) -> list[tuple[int, int, str]]:
    """The terminal, the input and the phases of each 52a contact that no event drives."""
    driven = {(event.terminal, event.number) for event in scenario.events_of(ContactInput)}
    found = []
    for number in scenario.numbers:
        for pin in range(1, CONTACT_INPUTS + 1):
            kind, _, phase = scenario.settings_of(number).get(f"input_{pin}", "").partition("_")
            if kind.lower() == "breaker" and (number, pin) not in driven:
                found.append((number, pin, phase.lower() or "abc"))
    return found


def power_changes(scenario: Scenario, number: int) -> list[Change]:
    """When a terminal loses its power (0) and gets it (1)."""
    outages = [(0.0, scenario.terminals[number - 1].start_s)]
    for reset in scenario.events_of(Reset):
        if reset.terminal != number:
            continue
        off_s, on_s = reset.at_s, reset.at_s + reset.duration_s
        if off_s <= outages[-1][1]:
            outages[-1] = outages[-1][0], max(on_s, outages[-1][1])
        else:
            outages.append((off_s, on_s))
    return [Change(t_s, state) for outage in outages for state, t_s in enumerate(outage)]


def _changes(spans: Sequence[tuple[float, float, int]]) -> list[Change]:
    """The state at each end of each span. Spans are in order, and the later of two holds."""
    changes, waiting = [], list(reversed(spans))
    begun: list[tuple[float, float, int]] = []
    for t_s in sorted({t_s for span in spans for t_s in span[:2]} - {math.inf}):
        while waiting and waiting[-1][0] <= t_s:
            begun.append(waiting.pop())
        while begun and begun[-1][1] <= t_s:
            begun.pop()
        changes.append(Change(t_s, begun[-1][2] if begun else 0))
    return changes
