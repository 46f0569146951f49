"""Seeded histories of a healthy line, which mix everything that could fool the clocks.

A case depends on its number alone. None may trip, understate its alignment bound, or be without
protection in silence. Two seconds after its last trouble, every end must be locked and armed.
"""

import cmath
import math
from collections.abc import Callable, Iterator
from itertools import combinations

from tieline_sim.scenario import Scenario

from .. import checks
from ..bulk.dice import Dice
from ..case import Case
from .conditions import BIT_RATES, FAULT_TYPES, Keys, event, fault, nominal_for, scenario
from .shunt import drawn_off

_TROUBLED_S, _SOUND_S = 3.0, 2.0
_ON_THE_RTL = 4
#: The default `max_asymmetry_ms`. No route goes beyond it, and drifts stay within its margin.
_MOST_MS = 10.0
LIMITS = [checks.trips(0), checks.beyond_bound(0), checks.silent_spells(0), checks.not_back(0)]


def cases(count: int, wanted: Callable[[str], bool]) -> Iterator[Case]:
    for number in range(_ON_THE_RTL):
        if wanted(name := f"line/histories/{number:04}"):
            yield Case(name, history(number), LIMITS)
    for number in range(count):
        if wanted(name := f"line/histories-fast/{number:04}"):
            yield Case(name, history(number), LIMITS, engine="fast")


def history(number: int) -> Scenario:
    dice = Dice("history", number)
    ends = 3 if number % 4 == 3 else 2
    hz = dice.one_of([50, 60]) + round(dice.within(dice.one_of([0.5, 3])), 3)
    line: Keys = {
        "frequency_hz": _frequencies(dice, hz),
        "load_pu": _load_pu(dice),
        "voltage_pu": dice.one_of([0, 1]),
        "settings": nominal_for(hz),
    }
    events = []
    if dice.chance(0.3):
        line["settings"]["charging_pu"] = set_pu = dice.between(0.05, 0.5)
        line["charging_pu"] = round(set_pu * dice.between(0.8, 1.2), 3)
    elif dice.chance(0.9):
        degrees = dice.one_of([90, 90, -90, dice.between(-60, 0)])
        least = dice.one_of([1e-4, 0.5])  # nearly all at one end, or spread evenly
        weights = [dice.spread(least, 1) for _ in range(ends)]
        shares = [round(weight / sum(weights), 3) for weight in weights]
        events.append(drawn_off(dice.between(0.02, 0.2), degrees, shares))

    terminals: list[Keys] = [{"ppm": dice.within(100)} for _ in range(ends)]
    if ends == 3 and dice.chance(0.6):
        first = dice.between(0.2, 1.2)
        second = cmath.rect(dice.between(0.2, 1), dice.one_of([0, dice.within(math.pi)]))
        currents_pu = dice.shuffled([first, second, -first - second])
        for terminal, pu in zip(terminals, currents_pu, strict=True):
            terminal["current_pu"] = [abs(pu), math.degrees(cmath.phase(pu))]
        line["energised_s"] = dice.one_of([0, 1.2])

    pairs = list(combinations(range(1, ends + 1), 2))
    rate = dice.one_of(list(BIT_RATES.values()))
    links = [
        {
            "ends": pair,
            "delay_ms": _delays_ms(dice, 0.6 if ends == 2 else 0.3),
            "bit_rate": rate,
            "jitter_us": dice.one_of([0, 0, 5, 20]),
        }
        for pair in pairs
    ]
    at_s = 0.7  # half of the troubles come on the heels of the last
    while (at_s := at_s + dice.between(0.01, dice.one_of([0.25, 0.7]))) < _TROUBLED_S - 0.4:
        events.append(_event(dice, at_s, ends, dice.one_of(pairs)))
    keys: Keys = {"terminals": terminals, "links": links, "seed": number}
    return scenario(_TROUBLED_S + _SOUND_S, *events, **keys, **line)


def _frequencies(dice: Dice, hz: float) -> list[list[float]]:
    """Steady, or with one ramp or step of up to 1 Hz."""
    from_s, lasts_s = dice.between(0.7, 2), dice.one_of([0, 1])
    return [[from_s, hz], [from_s + lasts_s, hz + dice.one_of([0, dice.within(1)])]]


def _load_pu(dice: Dice) -> float:
    return dice.within(dice.one_of([0, 0.3, 2, 2]))


def _delays_ms(dice: Dice, chance: float) -> list[float]:
    asymmetry_ms = dice.between(0, dice.one_of([1, 0.98 * _MOST_MS])) * dice.chance(chance)
    shorter_ms = dice.between(0.1, 1) if dice.chance(0.2) else dice.between(1, 8)
    return dice.shuffled([shorter_ms, round(shorter_ms + asymmetry_ms, 4)])


def _event(dice: Dice, at_s: float, ends: int, pair: tuple[int, int]) -> Keys:
    lasts_s = dice.between(0.03, 0.4)
    match dice.one_of(["load"] * 4 + ["fault"] * 3 + ["route", "outage", "reset"] * 2 + ["drift"]):
        case "load":
            ramp_s = dice.one_of([0, dice.between(0, _TROUBLED_S - at_s)])
            return event("load", at_s, load_pu=_load_pu(dice), ramp_s=ramp_s)
        case "fault":
            phases, ground = dice.one_of(FAULT_TYPES)
            share = dice.one_of([0, dice.between(0, 1)]) * (ends == 3)
            through_pu = dice.spread(0.5, 30)
            infeeds_pu = [
                through_pu * part for part in dice.shuffled([-1, 1 - share, share][:ends])
            ]
            keys: Keys = {"ground": ground, "x_over_r": dice.between(1, 40)}
            return fault("external", phases, at_s, infeeds_pu, duration_s=lasts_s / 2, **keys)
        case "route":
            gap_ms = dice.between(0, 50)
            return event("route", at_s, ends=pair, delay_ms=_delays_ms(dice, 0.7), gap_ms=gap_ms)
        case "drift":
            keys = {"us_per_s": [dice.within(50), 0], "duration_s": _TROUBLED_S - at_s}
            return event("drift", at_s, ends=pair, **keys)
        case "outage":
            return event("outage", at_s, ends=pair, duration_s=lasts_s)
    return event("reset", at_s, terminal=dice.one_of(pair), duration_s=lasts_s - 0.03)
