"""Real lines: current that never reaches the far end, and channels that no load has proven."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from tieline_sim.scenario import Scenario

from .. import checks
from ..case import Case
from ..checks import LOCKED_US
from .channel import WIRING_ALARMS, three_links
from .conditions import BIT_RATES, LATER_START_S, Keys, event, fault, scenario

#: Every line here has armed by then, however lopsided its channel.
ARMED_S = 0.9
_RADIAN_US = 1e6 / (math.tau * 60)
_SECURE = [checks.trips(0), checks.unarmed_spells(0), checks.beyond_bound(0)]
_UNMOVED = [checks.sync(1, ARMED_S), checks.other_alarms(0), *_SECURE]


@dataclass(frozen=True)
class Build:
    """A line's ends, links and voltages. A third end carries no load, unless it is given one."""

    ends: int
    rate: str
    voltages: bool

    def __str__(self) -> str:
        return f"{self.ends}-ends-{self.rate}{'-vt' * self.voltages}"

    def scenario(
        self, duration_s: float, *events: Keys, asymmetry_ms: float = 0, **keys: Any
    ) -> Scenario:
        """The asymmetry is that of the link between terminals 1 and 2."""
        delays_ms = [3 + max(asymmetry_ms, 0), 3 - min(asymmetry_ms, 0)] if asymmetry_ms else [5, 5]
        links = three_links([delays_ms, [7, 7], [4, 4]])[: 1 if self.ends == 2 else 3]
        keys["terminals"] = [*keys.get("terminals", ()), {}, {}, {}][: self.ends]
        links = [link | {"bit_rate": BIT_RATES[self.rate]} for link in links]
        return scenario(duration_s, *events, links=links, voltage_pu=self.voltages * 1.0, **keys)

    def infeeds(self, *shares: float) -> list[float]:
        return [*shares, 0, 0][: self.ends]


BUILDS = [Build(*each) for each in product((2, 3), BIT_RATES, (False, True))]
#: A row takes these in turn, and the others as repeats. Every pair of choices meets in one.
_SOME = [BUILDS[k] for k in (0, 3, 5, 6)]


def cases(builds: Sequence[Build] | None = None) -> Iterator[Case]:
    """Each variant on every build, or on those given."""
    for row, (make, variants) in _ROWS.items():
        for place, (label, arguments) in enumerate(variants.items()):
            chosen = builds or [_SOME[(place + len(row)) % len(_SOME)]]
            for build in builds or BUILDS:
                subject, limits = make(build, *arguments)
                yield Case(
                    f"line/{row}/{label}-{build}", subject, limits, is_repeat=build not in chosen
                )
    # Fed equally from both ends, it is two ends that can still tell a fault by its onset.
    for build, asymmetry_ms, cycles in ((BUILDS[0], 10, 2), (BUILDS[2], -7, 3)):
        name = f"line/fault-beyond-4ms/{asymmetry_ms:+}ms-both-ends-{build}"
        subject, _ = _first_fault(build, asymmetry_ms, "a", (0.5, 0.5))
        yield Case(name, subject, [checks.trip_time(cycles)])


def drawn_off(pu: float, degrees: float, shares: Sequence[float]) -> Keys:
    """A steady shunt current, at this angle to the voltage: a reactor's is −90°."""
    infeeds_pu = [pu * share for share in shares]
    return fault("internal", "abc", 0, infeeds_pu, angle_deg=[degrees] * len(shares), x_over_r=0)


def _loads(*steps: tuple[float, float]) -> tuple[float, list[Keys]]:
    """When it all ends, and the events, for new loads and the seconds that they take to come."""
    at_s, events = ARMED_S, []
    for load_pu, ramp_s in steps:
        events.append(event("load", at_s, load_pu=load_pu, ramp_s=ramp_s))
        at_s += ramp_s + 0.4
    return at_s, events


_Made = tuple[Scenario, list[checks.Check]]


def _unset(build: Build, pu: float, degrees: float, one_end: bool, load_pu: float) -> _Made:
    shares = build.infeeds(1) if one_end else [1 / build.ends] * build.ends
    end_s, loads = _loads((2, 0), (-0.3, 1.2), (-2, 0))
    return build.scenario(end_s, drawn_off(pu, degrees, shares), *loads, load_pu=load_pu), _UNMOVED


def _slight(build: Build, pu: float) -> _Made:
    """At full load the currents agree with the stamps, and must not lead the clocks off later."""
    subject, _ = _unset(build, pu, 90, False, 0)
    return subject, [checks.sync(LOCKED_US, ARMED_S), *_SECURE]


def _set(build: Build, set_pu: float, true_pu: float) -> _Made:
    end_s, loads = _loads((0.6, 0.8), (2, 0))
    keys: Keys = {"load_pu": 0, "charging_pu": true_pu, "settings": {"charging_pu": set_pu}}
    return build.scenario(end_s, *loads, **keys), _UNMOVED


def _rising(build: Build, asymmetry_ms: float, shunt_pu: float, load_pu: float) -> _Made:
    """What may be left at 2 pu is the angle of the allowance, with its margins."""
    end_s, loads = _loads((0.8, 0.2), (2, 0.2))
    subject = build.scenario(
        end_s + 0.3, *loads, asymmetry_ms=asymmetry_ms, charging_pu=shunt_pu, load_pu=load_pu
    )
    left_us = 0.2 / 2 * 1.2 * _RADIAN_US
    return subject, [checks.pair_sync(round(left_us), end_s + 0.2), *_SECURE]


def _through_fault(
    build: Build, asymmetry_ms: float, phases: str, pu: float, load_pu: float
) -> _Made:
    infeeds_pu = [pu, pu] if build.ends == 2 else [0.4 * pu, pu, 0.6 * pu]
    happens = fault("external", phases, ARMED_S, infeeds_pu, duration_s=0.15)
    keys: Keys = {"asymmetry_ms": asymmetry_ms, "charging_pu": 0.1, "load_pu": load_pu}
    return build.scenario(ARMED_S + 0.3, happens, **keys), _SECURE


def _dead_start(build: Build, asymmetry_ms: float, load_pu: float) -> _Made:
    arrives = event("load", ARMED_S, load_pu=load_pu)
    subject = build.scenario(ARMED_S + 1.1, arrives, asymmetry_ms=asymmetry_ms, load_pu=0)
    return subject, [checks.pair_sync(LOCKED_US, ARMED_S + 1), checks.other_alarms(0), *_SECURE]


def _first_fault(build: Build, asymmetry_ms: float, phases: str, shares: Sequence[float]) -> _Made:
    happens = fault("internal", phases, ARMED_S, build.infeeds(*(2 * share for share in shares)))
    subject = build.scenario(ARMED_S + 0.1, happens, asymmetry_ms=asymmetry_ms, load_pu=0)
    return subject, [checks.trip_time(2), checks.healthy_trips(0, phases)]


def _at_power_up(build: Build, phases: str, pu: float, load_pu: float) -> _Made:
    happens = fault("internal", phases, 0, build.infeeds(pu / 2, pu / 2))
    subject = build.scenario(0.7, happens, load_pu=load_pu)
    return subject, [checks.time_to_trip(600, phases, 0), checks.other_alarms(0)]


def _miswired(build: Build, wiring: str, load_pu: float) -> _Made:
    keys: Keys = {"terminals": [{}, {"wiring": wiring}], "load_pu": load_pu, "charging_pu": 0.2}
    alarm = WIRING_ALARMS[wiring]
    return build.scenario(1.1, **keys), [
        checks.alarm_time(1, LATER_START_S, alarm=alarm),
        checks.other_alarms(0, alarm),
        checks.armed(0, 1.1),
        checks.trips(0),
    ]


def _disarmed(build: Build, kind: str, keys: Keys) -> _Made:
    subject = build.scenario(ARMED_S + 0.8, event(kind, ARMED_S, **keys), charging_pu=0.1)
    return subject, [checks.silent_spells(0), checks.unarmed(0, ARMED_S + 0.8), checks.trips(0)]


_ROWS: dict[str, tuple[Any, dict[str, tuple[Any, ...]]]] = {
    "shunt-unset": (
        _unset,
        {
            "charging-0.2pu": (0.2, 90, False, 0.13),
            "charging-0.02pu": (0.02, 90, False, 0.05),
            "reactor-0.2pu": (0.2, -90, True, 0.5),
            "tapped-load-0.2pu": (0.2, -30, False, 0),
        },
    ),
    "shunt-too-small-to-see": (_slight, {"0.004pu": (0.004,)}),
    "shunt-set": (
        _set,
        {
            "0.5pu-low": (0.5, 0.625),
            "0.5pu-high": (0.5, 0.4),
            "0.3pu": (0.3, 0.3),
            "0.1pu": (0.1, 0.12),
        },
    ),
    "asymmetry-and-load": (
        _rising,
        {
            "+10ms": (10, 0.1, 0),
            "-7ms": (-7, 0.2, 0.3),
            "+3ms": (3, 0.2, 0.1),
            "-5ms": (-5, 0.05, 0.5),
        },
    ),
    "asymmetry-and-through-fault": (
        _through_fault,
        {
            "+10ms": (10, "abc", 30, 0),
            "-10ms": (-10, "a", 30, 0.1),
            "+4ms": (4, "bc", 5, 0),
            "-1ms": (-1, "abc", 30, 1),
            "+2ms": (2, "a", 1, 0.3),
        },
    ),
    "dead-start": (
        _dead_start,
        {"+10ms": (10, 1), "-10ms": (-10, 2), "+6ms": (6, 0.5), "-3ms": (-3, -1.5)},
    ),
    "fault-before-load": (
        _first_fault,
        {
            "+4ms-both-ends": (4, "a", (0.5, 0.5)),
            "-4ms-both-ends": (-4, "abc", (0.5, 0.5)),
            "+4ms-one-end": (4, "bc", (1, 0)),
            "-4ms-weak-end": (-4, "b", (0.8, 0.2)),
        },
    ),
    "fault-beyond-4ms": (
        _first_fault,
        {"+7ms-one-end": (7, "a", (1, 0)), "-10ms-weak-end": (-10, "abc", (0.2, 0.8))},
    ),
    "fault-at-power-up": (
        _at_power_up,
        {
            "abc-5pu": ("abc", 5, 0),
            "a-5pu": ("a", 5, 0),
            "abc-loaded": ("abc", 5, 1),
            "bc-30pu": ("bc", 30, 1),
        },
    ),
    "wiring": (
        _miswired,
        {f"{name}{pu:+g}pu": (name, pu) for name in WIRING_ALARMS for pu in (0.5, -1)},
    ),
    "never-silent": (
        _disarmed,
        {
            "peer-resets": ("reset", {"terminal": 2}),
            "peer-adc": ("adc_fault", {"terminal": 2, "duration_s": 0.05}),
            "outage": ("outage", {"duration_s": 0.3}),
        },
    ),
}
