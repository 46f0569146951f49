"""A scenario's events, as the timetables that the harness's models follow."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from . import Scenario
from .events import AdcFault, Drift, Interruption, OnLink, Reset, RouteSwitch, Slip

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
    resumes_s = [switch.at_s + switch.gap_ms / 1e3 for switch in switches]
    new_delays_s = {
        t_s: this_way(switch.ends, switch.delay_ms) / 1e3
        for t_s, switch in zip(resumes_s, switches, strict=True)
    }
    slips = _on_link(scenario, Slip, pair, spare)
    turns_s = {0.0, *resumes_s, *(t_s for drift in drifts for t_s in (drift.at_s, drift.until_s))}
    turns_s |= {slip.at_s for slip in slips}

    link = scenario.link(sender, receiver, spare)
    found = [Route(0.0, math.inf, this_way(link.ends, link.delay_ms) / 1e3)]
    for t_s in sorted(turns_s - {math.inf}):
        cuts_s = [s.at_s for s, resume_s in zip(switches, resumes_s, strict=True) if resume_s > t_s]
        rates = [this_way(d.ends, d.us_per_s) for d in drifts if d.at_s <= t_s < d.until_s]
        delay_s = new_delays_s.get(t_s, found[-1].delay_at(t_s))
        delay_s += sum(this_way(s.ends, s.bits) for s in slips if s.at_s == t_s) * link.bit_s
        found.append(Route(t_s, min(cuts_s, default=math.inf), delay_s, sum(rates) / 1e6))
    return found[1:]


def delay_s(timetable: Sequence[Route], t_s: float) -> float:
    """The delay, jitter aside, of a frame sent at this time."""
    return next(route for route in reversed(timetable) if route.from_s <= t_s).delay_at(t_s)


def least_delay_s(timetable: Sequence[Route], from_s: float, to_s: float) -> float:
    """The least delay, jitter aside, of the frames sent between these times."""
    ends_s = [route.from_s for route in timetable[1:]] + [math.inf]
    return min(
        min(route.delay_at(max(from_s, route.from_s)), route.delay_at(min(to_s, end_s)))
        for route, end_s in zip(timetable, ends_s, strict=True)
        if route.from_s <= to_s and from_s <= end_s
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
    """The state at each end of each span. Where spans overlap, the later one holds."""
    times_s = sorted({t_s for span in spans for t_s in span[:2]} - {math.inf})
    return [
        Change(t_s, next((state for a, b, state in reversed(spans) if a <= t_s < b), 0))
        for t_s in times_s
    ]
