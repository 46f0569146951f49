"""Seeded histories of a healthy line, which mix everything that could fool the clocks.

A case depends on its number alone. None may trip, understate its alignment bound, or be without
protection in silence.
"""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np

from tieline_sim.scenario import Scenario

from .. import checks
from ..case import Case
from .conditions import BIT_RATES, FAULT_TYPES, Keys, event, fault, nominal_for, scenario
from .shunt import drawn_off

_DURATION_S = 3.0
_ON_THE_RTL = 4
#: The default `max_asymmetry_ms`. No route goes beyond it, and drifts stay within its margin.
_MOST_MS = 10.0


def cases(count: int, wanted: Callable[[str], bool]) -> Iterator[Case]:
    limits = [
        checks.trips(0),
        checks.beyond_bound(0),
        checks.silent_spells(0),
        checks.never_armed(0),
    ]
    for number in range(_ON_THE_RTL):
        if wanted(name := f"line/histories/{number:04}"):
            yield Case(name, history(number), limits)
    for number in range(count):
        if wanted(name := f"line/histories-fast/{number:04}"):
            yield Case(name, history(number), limits, engine="fast")


def history(number: int) -> Scenario:
    random = np.random.default_rng([3, number])
    ends = 3 if number % 4 == 3 else 2
    hz = random.choice([50, 60]) + round(random.uniform(-0.5, 0.5), 3)
    line: Keys = {
        "frequency_hz": float(hz),
        "load_pu": _load_pu(random),
        "voltage_pu": float(random.integers(2)),
        "settings": nominal_for(hz),
    }
    events = []
    if random.uniform() < 0.3:
        line["settings"]["charging_pu"] = set_pu = round(random.uniform(0.05, 0.5), 3)
        line["charging_pu"] = round(set_pu * random.uniform(0.8, 1.2), 3)
    elif random.uniform() < 0.9:
        degrees = float(random.choice([90, 90, -90, random.uniform(-60, 0)]))
        shares = random.dirichlet(np.full(ends, random.choice([0.2, 20]))).round(3).tolist()
        events.append(drawn_off(round(random.uniform(0.02, 0.2), 3), degrees, shares))

    terminals: list[Keys] = [{"ppm": round(random.uniform(-100, 100), 1)} for _ in range(ends)]
    if ends == 3 and random.uniform() < 0.6:
        first = random.uniform(0.2, 1.2)
        second = random.uniform(0.2, 1) * np.exp(1j * random.choice([0, random.uniform(0, 6.28)]))
        for terminal, pu in zip(
            terminals, random.permutation([first, second, -first - second]), strict=True
        ):
            terminal["current_pu"] = [float(abs(pu)), float(np.angle(pu, deg=True))]
        line["energised_s"] = float(random.choice([0, 1.2]))

    pairs = list(combinations(range(1, ends + 1), 2))
    rate = int(random.choice(list(BIT_RATES.values())))
    links = [
        {
            "ends": pair,
            "delay_ms": _delays_ms(random, 0.6 if ends == 2 else 0.3),
            "bit_rate": rate,
            "jitter_us": float(random.choice([0, 0, 5, 20])),
        }
        for pair in pairs
    ]
    at_s = 1.0
    while (at_s := at_s + random.uniform(0.05, 0.6)) < _DURATION_S - 0.3:
        events.append(_event(random, at_s, ends, pairs[random.integers(len(pairs))]))
    return scenario(_DURATION_S, *events, terminals=terminals, links=links, seed=number, **line)


def _load_pu(random: np.random.Generator) -> float:
    return round(float(random.choice([0, 0.3, 2, 2]) * random.uniform(-1, 1)), 3)


def _delays_ms(random: np.random.Generator, chance: float) -> list[float]:
    asymmetry_ms = (
        random.choice([1, 0.98 * _MOST_MS]) * random.uniform() * (random.uniform() < chance)
    )
    shorter_ms = random.uniform(1, 8)
    return random.permutation([shorter_ms, shorter_ms + asymmetry_ms]).round(3).tolist()


def _event(random: np.random.Generator, at_s: float, ends: int, pair: tuple[int, int]) -> Keys:
    lasts_s = round(random.uniform(0.03, 0.4), 3)
    match random.choice(
        ["load"] * 4 + ["fault"] * 3 + ["route", "route", "drift", "outage", "reset"]
    ):
        case "load":
            ramp_s = round(random.choice([0, random.uniform(0, 1.5)]), 3)
            return event("load", at_s, load_pu=_load_pu(random), ramp_s=float(ramp_s))
        case "fault":
            phases, ground = FAULT_TYPES[random.integers(len(FAULT_TYPES))]
            share = random.choice([0, random.uniform()]) * (ends == 3)
            through_pu = np.exp(random.uniform(np.log(0.5), np.log(30)))
            infeeds_pu = random.permutation([-1, 1 - share, share][:ends]) * through_pu
            keys: Keys = {"ground": ground, "x_over_r": round(random.uniform(1, 40), 1)}
            return fault(
                "external", phases, at_s, infeeds_pu.tolist(), duration_s=lasts_s / 2, **keys
            )
        case "route":
            gap_ms = round(random.uniform(0, 50), 1)
            return event("route", at_s, ends=pair, delay_ms=_delays_ms(random, 0.7), gap_ms=gap_ms)
        case "drift":
            return event("drift", at_s, ends=pair, us_per_s=[round(random.uniform(-50, 50), 1), 0])
        case "outage":
            return event("outage", at_s, ends=pair, duration_s=lasts_s)
    return event("reset", at_s, terminal=int(random.choice(pair)), duration_s=lasts_s - 0.03)
