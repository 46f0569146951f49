"""The differential element: how fast it trips, where, and when it must not."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from tieline_sim.scenario import Scenario, parse_scenario

from ...characteristic import Characteristic
from .. import checks
from ..case import Case
from . import backup, channel, transients
from .conditions import (
    BIT_RATES,
    LINE_EVENT_S,
    LINK_EVENT_S,
    LOADS_PU,
    SETTLED_S,
    Keys,
    event,
    fault,
    scenario,
)

CHARACTERISTIC = Characteristic.of(Scenario())
#: What a fault fed from one end must reach, on a line with no load.
PICKUP_PU = CHARACTERISTIC.threshold_pu()

#: The limits in cycles, by multiple of pickup. Those at 3 and 10 only fill in the curve.
_TRIP_CYCLES = {
    "1M": {2: 0.9, 3: 0.9, 4: 0.7, 10: 0.7, 20: 0.5},
    "64k": {2: 1.5, 3: 1.5, 4: 1.35, 10: 1.35, 20: 1.2},
}
#: What a channel that no load has proven may add.
_UNPROVEN_CYCLES = 0.3
#: Where a fault falls among the frames, as cycles of waiting and a seed, which turns the grid
#: against the samples. At 64 kbit/s the frames come back to the same angles after seven cycles.
_PLACES = {"1M": [(0, seed) for seed in range(4)], "64k": [(k, k % 2) for k in range(7)]}
_NO_TRIP = checks.trips(0)


def cases() -> Iterator[Case]:
    yield from _times()
    yield from _times_by_default()
    yield from _characteristic()
    yield from _evolving()
    yield from _troubled_channels()
    yield from _after_route_switches()
    yield from _unusable_links()
    yield from _other_elements()
    yield from backup.cases()
    yield from transients.cases()


def _fed_from_both_ends(multiple: float, at_s: float, degrees: float) -> Keys:
    """The differential current is this multiple of pickup, and each end feeds half of it."""
    return fault("internal", "a", at_s, [multiple * PICKUP_PU / 2] * 2, inception_deg=degrees)


def _times() -> Iterator[Case]:
    """On a line with no load, over a channel that is set to be nearly symmetric."""
    for rate, limits in _TRIP_CYCLES.items():
        for multiple, cycles in limits.items():
            limits_here = [checks.trip_time(cycles), checks.healthy_trips(0, "a")]
            if (rate, multiple) == ("1M", 20):
                mean = replace(checks.trip_time(0.3), name="mean trip time", on_average=True)
                limits_here.append(mean)
            for name, subject in timed_faults(rate, multiple, settings={"max_asymmetry_ms": 0.2}):
                row = f"trip/time-{rate}-{multiple}x"
                yield Case(f"{row}/{name}", subject, limits_here, plot=(rate, multiple))


def _times_by_default() -> Iterator[Case]:
    """With the default `max_asymmetry_ms`: once 1 pu of load has passed, and before any has."""
    gone = event("load", SETTLED_S - 0.3, load_pu=0)
    for rate, multiple in product(_TRIP_CYCLES, (2, 4, 20)):
        cycles = _TRIP_CYCLES[rate][multiple]
        for row, limit, faults in [
            ("proven", cycles, timed_faults(rate, multiple, gone, load_pu=1)),
            ("unproven", cycles + _UNPROVEN_CYCLES, timed_faults(rate, multiple)),
        ]:
            limits = [checks.trip_time(round(limit, 2)), checks.healthy_trips(0, "a")]
            for name, subject in faults:
                yield Case(f"trip/{row}-{rate}-{multiple}x/{name}", subject, limits)


def timed_faults(
    rate: str, multiple: float, *before: Keys, **keys: Any
) -> Iterator[tuple[str, Scenario]]:
    keys = {"links": [{"bit_rate": BIT_RATES[rate]}], "load_pu": 0, **keys}
    for degrees, (place, (cycles_later, seed)) in product(
        range(0, 180, 15), enumerate(_PLACES[rate])
    ):
        at_s = LINE_EVENT_S + cycles_later / 60
        happens = _fed_from_both_ends(multiple, at_s, degrees)
        yield f"{degrees:03}deg-{place}", scenario(at_s + 0.06, *before, happens, seed=seed, **keys)


def _characteristic() -> Iterator[Case]:
    """Terminal 1's current rises in steps of half a percent, each three cycles long."""
    levels = np.array([0.4, 0.7, 0.85, 0.92, *np.arange(0.9625, 1.04, 0.005)])
    for through_pu in (0, 0.2, 0.4, 1, 2, 4, 8):
        threshold_pu = CHARACTERISTIC.threshold_pu(through_pu)
        steps = [
            fault("internal", "abc", LINE_EVENT_S + 0.05 * k, [float(rise_pu), 0], x_over_r=0)
            for k, rise_pu in enumerate(threshold_pu * np.diff(levels, prepend=0))
        ]
        yield Case(
            f"trip/characteristic/through-{through_pu:g}pu",
            scenario(LINE_EVENT_S + 0.05 * len(steps), *steps, load_pu=through_pu),
            [checks.threshold_error(3, threshold_pu)],
            plot=("characteristic", through_pu),
        )


def _evolving() -> Iterator[Case]:
    outside = fault("external", "a", LINE_EVENT_S, [12, 12], inception_deg=20, x_over_r=20)
    inside_s = LINE_EVENT_S + 0.07
    for phases in ("a", "b", "bc"):
        for cts, ct in (("ideal", None), ("saturated", {"knee_pu": 15})):
            inside = fault("internal", phases, inside_s, [12, 12])
            yield Case(
                f"trip/evolving/a-to-{phases}-{cts}",
                scenario(inside_s + 0.08, outside, inside, terminals=[{}, {"ct": ct}]),
                [checks.trip_time(3), checks.healthy_trips(0, phases)],
            )


def _troubled_channels() -> Iterator[Case]:
    """The channel cases under load again, with a through-fault across each change of the link."""
    for case in [*channel.troubled_links(), *channel.three_terminals()]:
        assert isinstance(case.subject, Scenario)
        if "dead-line" in case.name:
            continue
        keys = case.subject.model_dump(by_alias=True, exclude_unset=True)
        changes_s = [change.at_s for change in case.subject.events]
        changes_s += [e["at_s"] + e["duration_s"] for e in keys["event"] if "duration_s" in e]
        times_s = [max(t_s - 0.02, LINE_EVENT_S) for t_s in changes_s] or [2.2]
        infeeds_pu = [10, 10] if len(keys["terminal"]) == 2 else [4, 6, 10]
        faults = [fault("external", "abc", t_s, infeeds_pu, duration_s=0.2) for t_s in times_s]
        keys |= {"event": [*keys["event"], *faults], "duration_s": times_s[-1] + 0.45}
        yield Case(
            "trip/troubled-channel/" + case.name.removeprefix("channel/").replace("/", "-"),
            parse_scenario(keys),
            [checks.unarmed(0, times_s[0] - 1e-3), _NO_TRIP],
        )


def _after_route_switches() -> Iterator[Case]:
    fault_s = LINK_EVENT_S + 0.1
    for load, load_pu in LOADS_PU.items():
        for out_ms, back_ms, gap_ms in ((15, 5, 50), (5, 25, 0), (9, 1, 20)):
            switch = event("route", LINK_EVENT_S, delay_ms=[out_ms, back_ms], gap_ms=gap_ms)
            happens = _fed_from_both_ends(20, fault_s, 0)
            yield Case(
                f"trip/after-route/{load}-{out_ms}-{back_ms}ms",
                scenario(fault_s + 0.08, switch, happens, load_pu=load_pu),
                [checks.trip_time(_TRIP_CYCLES["1M"][20]), checks.healthy_trips(0, "a")],
            )


def _unusable_links() -> Iterator[Case]:
    outside = fault("external", "abc", LINK_EVENT_S + 0.1, [10, 10], duration_s=0.1)
    end_s = LINK_EVENT_S + 0.3
    for rate in (1e-3, 3e-3):
        subject = scenario(end_s, outside, links=[{"bit_error_rate": rate}])
        yield Case(f"trip/bad-link/bit-errors-{rate:g}", subject, [_NO_TRIP])
    yield Case(
        "trip/unusable-link/bit-errors-0.01",
        scenario(end_s, outside, links=[{"bit_error_rate": 1e-2}]),
        [
            checks.alarm_time(end_s, 0, alarm="channel_down", at=(1, 2)),
            checks.armed(0, end_s),
            _NO_TRIP,
        ],
    )
    yield Case(
        "trip/unusable-link/loopback",
        scenario(end_s, event("loopback", LINK_EVENT_S), outside),
        [
            checks.alarm_time(4 / 60, LINK_EVENT_S, alarm="loopback", at=(1, 2)),
            checks.armed(0, end_s),
            _NO_TRIP,
        ],
    )


def _other_elements() -> Iterator[Case]:
    opens = event("ct_open", LINE_EVENT_S, terminal=2, phases="b")
    alarm = checks.alarm_time(0.1, LINE_EVENT_S, alarm="ct_open")
    yield Case("trip/open-ct-blocks/b", scenario(SETTLED_S + 0.4, opens), [alarm, _NO_TRIP])
    yield Case(
        "trip/open-ct-trips/b",
        scenario(SETTLED_S + 0.2, opens, settings={"ct_open_action": "trip"}),
        [alarm, checks.time_to_trip(100, "b", LINE_EVENT_S), checks.healthy_trips(0, "b")],
    )

    restrain: Keys = {"settings": {"ct_open_action": "restrain"}}
    fault_s = LINE_EVENT_S + 0.2
    yield Case(
        "trip/open-ct-restrains/b",
        scenario(fault_s + 0.1, opens, fault("internal", "b", fault_s, [5, 5]), **restrain),
        [alarm, checks.trip_time(1.5), checks.healthy_trips(0, "b")],
    )
    for rate, load_pu in product(BIT_RATES, (0.2, 1, 2)):
        mended = opens | {"duration_s": 0.2}
        keys: Keys = {"links": [{"bit_rate": BIT_RATES[rate]}], "load_pu": load_pu}
        yield Case(
            f"trip/open-ct-mended/{rate}-{load_pu:g}pu",
            scenario(fault_s + 0.3, mended, fault("internal", "b", fault_s + 0.2, [3, 3]), **keys),
            [alarm, checks.trip_time(1.5)],
        )

    # Too small for the phase element. The ground element's delay is 100 ms, and must have run.
    small = fault("internal", "c", LINE_EVENT_S, [0.1, 0.1], x_over_r=0.2)
    yield Case(
        "trip/ground/0.2pu",
        scenario(SETTLED_S + 0.2, small),
        [checks.time_to_trip(50, "c", LINE_EVENT_S + 0.1)],
    )

    three: Keys = {"terminals": channel.SPREAD, "links": channel.three_links()}
    inside = fault("internal", "b", LINK_EVENT_S + 0.15, [5, 3, 0])
    for name, losses in (("all-links", []), ("link-lost", [event("outage", LINK_EVENT_S)])):
        yield Case(
            f"trip/three-terminals/{name}",
            scenario(LINK_EVENT_S + 0.22, *losses, inside, **three),
            [checks.trip_time(2), checks.healthy_trips(0, "b")],
        )
