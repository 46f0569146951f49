"""Real channels, real lines, and three terminals."""

from collections.abc import Iterator, Sequence
from itertools import combinations

from .. import checks
from ..case import Case
from ..checks import LOCKED_US
from .conditions import (
    BIT_RATES,
    LATER_START_S,
    LINE_EVENT_S,
    LINK_EVENT_S,
    LOADS_PU,
    SETTLED_S,
    Keys,
    event,
    fault,
    nominal_for,
    scenario,
)

_NO_TRIP = checks.trips(0)
_TRUTHFUL = checks.truthful_lock(LOCKED_US)
_DWELL_S = 0.4
WIRING_ALARMS = {"reversed": "ct_polarity", "rolled": "phases_rolled", "swapped": "phase_order"}

#: The new delays and the gap of each switch in turn, in milliseconds.
_SWITCHES: dict[str, list[tuple[float, float, float]]] = {
    "route": [(35, 5, 50), (35, 35, 0), (5, 35, 10), (35, 5, 30), (5, 5, 50), (5.1, 5, 5)],
    "balanced-route": [(9, 1, 50), (1, 9, 0), (5, 5, 10)],
    "long-balanced-route": [(20, 20, 20), (35, 5, 50), (5, 35, 0)],
}
#: Three ends: their currents in pu and degrees, and the delays of the links 1–2, 1–3 and 2–3.
_DEAD: list[Keys] = [{"current_pu": [0, 0]}] * 3
SPREAD: list[Keys] = [{"current_pu": [1, degrees]} for degrees in (0, 120, -120)]
_COLLINEAR: list[Keys] = [{"current_pu": current} for current in ([1, 0], [0.6, 180], [0.4, 180])]
_UNEQUAL_MS = [[2, 2], [7, 7], [4, 4]]


def cases() -> Iterator[Case]:
    yield from troubled_links()
    yield from _lines()
    yield from _faults()
    yield from _mistakes()
    yield from three_terminals()


def troubled_links() -> Iterator[Case]:
    """The cases in which it is the channel that is at fault."""
    for load, load_pu in LOADS_PU.items():
        for row, steps in _SWITCHES.items():
            switches = [
                event("route", LINK_EVENT_S + k * _DWELL_S, delay_ms=[out, back], gap_ms=gap)
                for k, (out, back, gap) in enumerate(steps)
            ]
            yield Case(
                f"channel/{row}/{load}",
                scenario(LINK_EVENT_S + len(steps) * _DWELL_S, *switches, load_pu=load_pu),
                [checks.sync(0.5, SETTLED_S), checks.asymmetry_error(20), _NO_TRIP],
            )

        back_s = LINK_EVENT_S + 2
        yield Case(
            f"channel/outage/{load}",
            scenario(back_s + 0.4, event("outage", LINK_EVENT_S, duration_s=2), load_pu=load_pu),
            [
                checks.alarm_time(4 / 60, LINK_EVENT_S, alarm="channel_down", at=(1, 2)),
                checks.sync(LOCKED_US, SETTLED_S),
                checks.relock_time(0.2, back_s),
                _NO_TRIP,
            ],
        )
        yield Case(
            f"channel/jitter-{load}/130us",
            scenario(6.5, links=[{"jitter_us": 130}], load_pu=load_pu),
            [checks.sync(2 if load_pu else LOCKED_US, 5), _TRUTHFUL, _NO_TRIP],
        )
        yield Case(
            f"channel/slow-link/{load}",
            scenario(3, links=[{"bit_rate": BIT_RATES["64k"]}], load_pu=load_pu),
            [checks.lock_time(1), checks.settled_sync(2, 0), _NO_TRIP],
            after_lock_s=1.2,
        )

    yield Case(
        "channel/drift/10us-a-second",
        scenario(LINK_EVENT_S + 2.5, event("drift", LINK_EVENT_S, us_per_s=[10, 0])),
        [checks.sync(5, SETTLED_S), _NO_TRIP],
    )
    for delay_ms in (0, 0.5, 20, 66):
        yield Case(
            f"channel/delay/{delay_ms:g}ms",
            scenario(5, links=[{"delay_ms": [delay_ms] * 2}], frequency_hz=59.93),
            [checks.lock_time(2), checks.settled_sync(1, 2), _TRUTHFUL, _NO_TRIP],
            after_lock_s=2.3,
        )
    for rate, bit_rate in BIT_RATES.items():
        yield Case(
            f"channel/bit-errors/{rate}",
            scenario(5, links=[{"bit_rate": bit_rate, "bit_error_rate": 1e-4}]),
            [checks.lock_losses(0), checks.settled_sync(5, 0), _NO_TRIP],
            after_lock_s=2.5,
        )
    for number, other in ((1, 2), (2, 1)):
        yield Case(
            f"channel/reset/terminal-{number}",
            scenario(LINE_EVENT_S + 0.7, event("reset", LINE_EVENT_S, terminal=number)),
            [
                checks.relock_time(0.5, LINE_EVENT_S),
                checks.sampling_jump(1, other, SETTLED_S),
                _TRUTHFUL,
                _NO_TRIP,
            ],
        )


def _lines() -> Iterator[Case]:
    long_line: Keys = {"load_pu": 0.5, "charging_pu": 0.1, "settings": {"charging_pu": 0.1}}
    for name, voltage_pu in (("with-voltage", 1), ("without-voltage", 0)):
        yield Case(
            f"channel/charging/{name}",
            scenario(3, voltage_pu=voltage_pu, **long_line),
            [checks.settled_sync(LOCKED_US, 0), _NO_TRIP],
            after_lock_s=1.5,
        )
    for hz in (47.6, 61.3):
        unloaded: Keys = {"load_pu": 0, "voltage_pu": 1, "frequency_hz": hz}
        yield Case(
            f"channel/voltage-only/{hz}hz",
            scenario(3, terminals=[{"ppm": 0}, {}], settings=nominal_for(hz), **unloaded),
            [checks.clock_error(5), checks.reported_error(5)],
            after_lock_s=1.3,
        )


def _faults() -> Iterator[Case]:
    for zone in ("internal", "external"):
        for phases, ground in (("a", False), ("bc", False), ("ca", True), ("abc", False)):
            for pu in (0.5, 3, 30):
                infeeds_pu = [pu, pu if zone == "external" else 0.4 * pu]
                happens = fault(
                    zone, phases, LINE_EVENT_S, infeeds_pu, ground=ground, duration_s=0.1
                )
                yield Case(
                    f"channel/fault/{zone}-{phases}{'g' * ground}-{pu:g}pu",
                    scenario(LINE_EVENT_S + 0.5, happens),
                    [checks.sync(LOCKED_US, SETTLED_S), checks.clock_error(100, SETTLED_S)],
                )
    for degrees in range(0, 360, 45):
        shares_pu = [0.25, 0.25] if degrees % 180 == 90 else [0.5, 0]
        happens = fault(
            "internal", "a", LINE_EVENT_S, shares_pu, angle_deg=[degrees] * 2, x_over_r=0
        )
        yield Case(
            f"channel/small-fault/{degrees:03}deg",
            scenario(LINE_EVENT_S + 5, happens),
            [checks.sync(LOCKED_US, SETTLED_S)],
        )


def _mistakes() -> Iterator[Case]:
    for wiring, alarm in WIRING_ALARMS.items():
        yield Case(
            f"channel/wiring/{wiring}",
            scenario(1.3, terminals=[{}, {"wiring": wiring}]),
            [
                checks.alarm_time(1, LATER_START_S, alarm=alarm),
                checks.other_alarms(0, alarm, "channel_down"),
                checks.off_source(0, 1, source="stamps"),
                checks.sync(LOCKED_US, 1),
                checks.armed(0, 1.3),
                _NO_TRIP,
            ],
        )
    for alarm, settings in [
        ("wrong_peer", {"terminal_id": 3}),
        ("settings_mismatch", {"pickup_pu": 0.3}),
    ]:
        yield Case(
            f"channel/supervision/{alarm.replace('_', '-')}",
            scenario(0.6, terminals=[{}, {"settings": settings}]),
            [checks.alarm_time(0.5, LATER_START_S, alarm=alarm), checks.armed(0, 0.6), _NO_TRIP],
        )
    for busy in ("low", "high"):
        yield Case(
            f"channel/supervision/adc-busy-{busy}",
            scenario(SETTLED_S + 0.2, event("adc_fault", LINE_EVENT_S, terminal=2, busy=busy)),
            [
                checks.alarm_time(1 / 60, LINE_EVENT_S, alarm="adc_fault", at=[2]),
                checks.armed(0, SETTLED_S + 0.2),
                _NO_TRIP,
            ],
        )


def three_links(delays_ms: Sequence[Sequence[float]] = _UNEQUAL_MS) -> list[Keys]:
    pairs = combinations((1, 2, 3), 2)
    return [{"ends": ends, "delay_ms": ms} for ends, ms in zip(pairs, delays_ms, strict=True)]


def three_terminals() -> Iterator[Case]:
    lopsided = three_links([[2, 2], [9, 5], [4, 4]])
    for name, limit_us, source, terminals, links in [
        ("three-on-stamps/dead-line", 2, "stamps", _DEAD, three_links()),
        ("three-on-stamps/collinear", 2, "stamps", _COLLINEAR, three_links()),
        ("three-on-currents/4ms", 10, "currents", SPREAD, lopsided),
    ]:
        yield Case(
            f"channel/{name}",
            scenario(3, terminals=terminals, links=links),
            [
                checks.lock_time(1),
                _TRUTHFUL,
                checks.settled_sync(limit_us),
                checks.off_source(0, -0.2, source=source),
                _NO_TRIP,
            ],
            after_lock_s=1.2,
        )
    for ends in combinations((1, 2, 3), 2):
        lost = event("outage", LINK_EVENT_S, ends=ends)
        yield Case(
            "channel/three-link-lost/{}-{}".format(*ends),
            scenario(LINK_EVENT_S + 0.6, lost, terminals=SPREAD, links=three_links()),
            [checks.lock_losses(0), checks.sync(10, SETTLED_S), _NO_TRIP],
        )
