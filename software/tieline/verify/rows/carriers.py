"""Links through a utility's multiplexers, sealed frames, and a spare route."""

from collections.abc import Iterator

from tieline_gateware.wire.bits import MAX_SLOTS
from tieline_gateware.wire.frames import SLOW_BIT_RATE

from .. import checks
from ..case import Case
from ..checks import LOCKED_US
from .conditions import LINK_EVENT_S, LOADS_PU, SETTLED_S, Keys, event, scenario
from .trip import timed_faults

_NO_TRIP = checks.trips(0)
_KEYED = {"link_key": "000102030405060708090a0b0c0d0e0f"}
_LINKS: dict[str, Keys] = {
    "uart": {},
    "synchronous": {"carrier": "synchronous", "network_ppm": 100},
    "c37.94": {"carrier": "c37.94", "slots": MAX_SLOTS, "network_ppm": -100},
}
_MULTIPLEXED = ("synchronous", "c37.94")
#: The limits in cycles at 2, 4 and 20 times pickup: a UART's, and what each carrier may add.
_TRIP_CYCLES = {
    ("synchronous", "plain"): (1.6, 1.45, 1.3),
    ("c37.94", "plain"): (1.05, 0.85, 0.65),
    ("uart", "sealed"): (1.0, 0.8, 0.6),
}


def cases() -> Iterator[Case]:
    yield from _locks()
    yield from _troubles()
    yield from _trips()
    yield from _keys()
    yield from _spares()


def _locks() -> Iterator[Case]:
    """On a dead line, so on stamps alone."""
    yield Case(
        "carriers/lock/synchronous",
        scenario(2.5, links=[_LINKS["synchronous"]], load_pu=0),
        [checks.lock_time(2), checks.settled_sync(LOCKED_US, 0), _NO_TRIP],
        after_lock_s=0.3,
    )
    for slots in range(1, MAX_SLOTS + 1):
        # The multiplexers have up to a bit of asymmetry, which with one slot is more than the
        # target allows. The relay is told of that much, so its alignment bound has little to spare.
        row = "lock-c37.94" if slots > 1 else "lock-c37.94-one-slot"
        keys: Keys = {"links": [_LINKS["c37.94"] | {"slots": slots}], "load_pu": 0, "seed": slots}
        limits = [checks.lock_time(1), checks.visible_sync(5), checks.beyond_bound(0), _NO_TRIP]
        yield Case(
            f"carriers/{row}/{slots}-slots",
            scenario(1.5, settings={"max_asymmetry_ms": 1e3 / SLOW_BIT_RATE / slots}, **keys),
            limits + [checks.settled_sync(5, 0)] * (slots > 1),
            after_lock_s=0.1,
        )


def _troubles() -> Iterator[Case]:
    steps = [
        event("slip", LINK_EVENT_S, bits=[8, 0]),
        event("slip", LINK_EVENT_S + 0.2, bits=[0, -1]),
        event("route", LINK_EVENT_S + 0.4, delay_ms=[9, 3], gap_ms=20),
    ]
    back_s = LINK_EVENT_S + 0.2
    for name in _MULTIPLEXED:
        links = [_LINKS[name]]
        for load, load_pu in LOADS_PU.items():
            yield Case(
                f"carriers/slips-and-switch/{name}-{load}",
                scenario(LINK_EVENT_S + 0.7, *steps, links=links, load_pu=load_pu),
                [checks.sync(LOCKED_US, SETTLED_S), _NO_TRIP],
            )
        for row, kind in (("all-ones", "outage"), ("loss-of-signal", "loss_of_signal")):
            yield Case(
                f"carriers/{row}/{name}",
                scenario(back_s + 0.3, event(kind, LINK_EVENT_S, duration_s=0.2), links=links),
                [
                    checks.alarm_time(4 / 60, LINK_EVENT_S, alarm="channel_down", at=(1, 2)),
                    checks.unarmed(0, back_s + 0.3),
                    checks.sync(LOCKED_US, SETTLED_S),
                    _NO_TRIP,
                ],
            )


def _trips() -> Iterator[Case]:
    """As `trip/time`, on the other carriers and with a key."""
    for (name, frames), limits in _TRIP_CYCLES.items():
        settings = {"max_asymmetry_ms": 0.2} | (_KEYED if frames == "sealed" else {})
        rate = "64k" if name == "synchronous" else "1M"
        for multiple, cycles in zip((2, 4, 20), limits, strict=True):
            faults = timed_faults(rate, multiple, links=[_LINKS[name]], settings=settings)
            for variant, subject in faults:
                yield Case(
                    f"carriers/trip-{name}-{frames}-{multiple}x/{variant}",
                    subject,
                    [checks.trip_time(cycles), checks.healthy_trips(0, "a")],
                )


def _spares() -> Iterator[Case]:
    """The spare has 8 ms of asymmetry, which only the main route can reveal on a dead line."""
    links = [{}, _LINKS["c37.94"] | {"delay_ms": [14, 6]}]
    for name, spare in (("main", False), ("spare", True)):
        lost = event("outage", LINK_EVENT_S, duration_s=0.3, spare=spare)
        yield Case(
            f"carriers/route-lost/{name}",
            scenario(LINK_EVENT_S + 0.8, lost, links=links, load_pu=0),
            [
                checks.alarm_time(4 / 60, LINK_EVENT_S, alarm="route_down", at=(1, 2)),
                checks.other_alarms(0, "route_down"),
                checks.lock_losses(0),
                checks.unarmed_spells(0),
                checks.sync(5, SETTLED_S),
                _NO_TRIP,
            ],
        )


def _keys() -> Iterator[Case]:
    for name, link in _LINKS.items():
        yield Case(
            f"carriers/sealed-lock/{name}",
            scenario(1.5, links=[link], load_pu=0, settings=_KEYED),
            [checks.lock_time(0.4), checks.settled_sync(LOCKED_US, 0), checks.other_alarms(0)],
            after_lock_s=0.1,
        )
    for name, key in (("other", "f" * 32), ("none", "")):
        odd = [{}, {"settings": {"link_key": key}}]
        yield Case(
            f"carriers/wrong-key/{name}",
            scenario(0.7, terminals=odd, settings=_KEYED),
            [checks.alarm_time(0.7, 0, alarm="authentication", at=(1,)), checks.armed(0, 0.7)],
        )
