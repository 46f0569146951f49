"""What a real line does to the relay: switching, open poles, arcs, and CTs that hold DC."""

from collections.abc import Iterator
from itertools import product

from tieline_sim.scenario import Scenario, parse_scenario

from .. import checks
from ..case import Case
from .backup import other_elements
from .conditions import BIT_RATES, LINE_EVENT_S, SETTLED_S, Keys, event

_LONG_LINE: Keys = {
    "kv": 500.0,
    "base_amps": 2000.0,
    "length_km": 300.0,
    "z1_ohm_per_km": [0.018, 0.33],
    "z0_ohm_per_km": [0.25, 1.05],
    "c1_nf_per_km": 13.0,
    "c0_nf_per_km": 8.5,
}
_CHARGING_PU = 0.212
_SHORT_LINE: Keys = {"kv": 230.0, "base_amps": 1200.0, "length_km": 20.0}
_SOURCE: Keys = {"z1_ohm": [0.5, 15.0], "z0_ohm": [0.7, 20.0]}

_VOLTAGES = {"vt": True, "no-vt": False}
_QUIET = [checks.unarmed(0, SETTLED_S), checks.trips(0), checks.other_alarms(0)]


def cases() -> Iterator[Case]:
    for rate in BIT_RATES:
        yield from _switching(rate)
        yield from _faults(rate)
        yield from _current_transformers(rate)


def _scenario(
    rate: str,
    duration_s: float,
    *events: Keys,
    line: Keys = _LONG_LINE,
    load_pu: float = 0.8,
    vt: bool = False,
    terminals: tuple[Keys, Keys] = ({}, {}),
) -> Scenario:
    """The settings are the defaults, with the line's `charging_pu`."""
    return parse_scenario(
        {
            "duration_s": LINE_EVENT_S + duration_s,
            "circuit": line,
            "line": {"load_pu": load_pu},
            "settings": {"charging_pu": _CHARGING_PU} if line is _LONG_LINE else {},
            "terminal": [{"source": _SOURCE, "vt": vt} | own for own in terminals],
            "link": [{"bit_rate": BIT_RATES[rate]}],
            "event": events,
        }
    )


def _breaker(after_s: float, number: int, closed: bool, phases: str = "abc", **keys: float) -> Keys:
    at_s = LINE_EVENT_S + after_s
    return event("breaker", at_s, terminal=number, closed=closed, phases=phases, **keys)


def _fault(after_s: float, phases: str, **keys: float | str) -> Keys:
    return event("fault", LINE_EVENT_S + after_s, phases=phases, **keys)


def _switching(rate: str) -> Iterator[Case]:
    dead = [_breaker(-LINE_EVENT_S, number, False) for number in (1, 2)]
    trapped = [_breaker(0, 2, False), _breaker(0.05, 1, False)]
    sequences = {
        "far-end-opens/three-poles": [_breaker(0, 2, False)],
        "far-end-opens/one-pole": [_breaker(0, 2, False, "a")],
        "pole-open/both-ends": [_breaker(0, number, False, "a") for number in (1, 2)],
    }
    for degrees in range(0, 360, 60):
        closes = _breaker(0.3, 1, True, inception_deg=degrees)
        sequences[f"trapped-charge/{degrees:03}deg"] = [*trapped, closes]
        if degrees < 180:
            sequences[f"energising/{degrees:03}deg"] = [*dead, closes]
    for (name, events), (voltages, vt) in product(sequences.items(), _VOLTAGES.items()):
        yield Case(f"trip/{name}-{voltages}-{rate}", _scenario(rate, 0.6, *events, vt=vt), _QUIET)


def _faults(rate: str) -> Iterator[Case]:
    def trips_a(after_s: float, cycles: float) -> list[checks.Check]:
        in_time = checks.time_to_trip(round(cycles / 60e-3), "a", LINE_EVENT_S + after_s)
        return [in_time, checks.healthy_trips(0, "a"), checks.other_alarms(0)]

    for location, (voltages, vt) in product((0.1, 0.5, 0.9), _VOLTAGES.items()):
        tree = _fault(0, "a", ohms=100, location=location)
        yield Case(
            f"trip/100-ohms/at-{location:g}-{voltages}-{rate}",
            _scenario(rate, 0.15, tree, load_pu=1.0, vt=vt),
            trips_a(0, 3),
        )
    yield Case(
        f"trip/far-end-open-then-fault/{rate}",
        _scenario(rate, 0.3, _breaker(0, 2, False), _fault(0.2, "a")),
        trips_a(0.2, 2),
    )
    for name, ohms, burn_s, cycles in (("10-ohms", 10, 0.004, 7), ("300-ohms", 300, 0.03, 14)):
        arc = _fault(0, "a", ohms=ohms, restrike_s=0.05, burn_s=burn_s)
        subject = _scenario(rate, 0.4, arc, line=_SHORT_LINE)
        yield Case(f"trip/restriking/{name}-{rate}", subject, trips_a(0, cycles))
    yield Case(
        f"trip/negative-sequence/{rate}",
        _scenario(rate, 0.15, _fault(0, "a", ohms=200), line=_SHORT_LINE, load_pu=1.4),
        [*trips_a(0, 3), other_elements(0, element="negative_sequence")],
    )


def _current_transformers(rate: str) -> Iterator[Case]:
    for class_volts, degrees in product((100, 200), (0, 30, 150)):
        outside = _fault(0, "abc", zone="external", duration_s=0.05, inception_deg=degrees)
        cts = tuple({"ct": {"class_volts": volts}} for volts in (class_volts, 800))
        yield Case(
            f"trip/after-clearance/c{class_volts}-{degrees:03}deg-{rate}",
            _scenario(rate, 1, outside, line=_SHORT_LINE, load_pu=0.5, terminals=(cts[0], cts[1])),
            _QUIET,
        )

    for scale in (0.25, 4):
        far: Keys = {"ct": {"primary_amps": 1200 * scale}, "settings": {"ct_scale": scale}}
        outside = _fault(0, "a", zone="external", ohms=10, duration_s=0.08)
        inside = _fault(0.3, "a", ohms=20)
        subject = _scenario(rate, 0.4, outside, inside, line=_SHORT_LINE, terminals=({}, far))
        yield Case(
            f"trip/unequal-cts/{scale:g}-{rate}",
            subject,
            [checks.time_to_trip(40, "a", LINE_EVENT_S + 0.3), checks.other_alarms(0)],
        )
