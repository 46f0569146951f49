"""Seeded faults of every kind. A case depends on its number alone."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from tieline_gateware.formats import PHASES
from tieline_gateware.wire.frames import FAST_BIT_RATE, SLOW_BIT_RATE
from tieline_sim.plant.line import Line
from tieline_sim.scenario import Scenario

from .. import checks
from ..bulk.dice import Dice
from ..case import Case
from .conditions import FAULT_TYPES, LINE_EVENT_S, SETTLED_S, Keys, fault, nominal_for, scenario
from .trip import CHARACTERISTIC

#: Hertz and load. Each needs a snapshot of its own, so a few cases in a row share one.
_LINES = [(60, 1), (47, 0.5), (63, 0), (50, 1), (57, 0.2), (53, 0), (61.5, 0.7), (48.5, -1)]
_IN_A_ROW = 5
#: An internal fault's operate current is at least this many times its restraint.
_OUTSIDE_RESTRAINT = 1.1


def cases(count: int, wanted: Callable[[str], bool]) -> Iterator[Case]:
    """Only the wanted ones are made, because making them all takes seconds."""
    sweeps: dict[str, Callable[[str, int], Case]] = {
        "internal": _internal,
        "external": _external,
        "external-64k": partial(_external, links=[{"bit_rate": SLOW_BIT_RATE}]),
        "external-unproven": partial(unproven_external, asymmetry_ms=2),
    }
    for row, make in sweeps.items():
        for number in range(count):
            if wanted(name := f"trip/{row}/{number:04}"):
                yield make(name, number)


def _internal(name: str, number: int) -> Case:
    dice = Dice("internal", number)
    line = _line(number)
    phases, ground = dice.one_of(FAULT_TYPES)
    at_s = round(LINE_EVENT_S + dice.between(0, 1 / line["frequency_hz"]), 6)
    if number % 8 == 7:
        line["energised_s"] = at_s  # closing onto the fault

    while True:
        # The weaker end feeds a share of what the stronger does, or nothing, or takes some out.
        share = (
            dice.between(0.1, 1) if dice.chance(0.6) else dice.one_of([0, dice.between(-0.3, 0)])
        )
        strong_pu = dice.spread(1, 30)
        infeeds_pu = dice.shuffled([strong_pu, round(share * strong_pu, 3)])
        happens = fault(
            "internal",
            phases,
            at_s,
            infeeds_pu,
            ground=ground,
            angle_deg=[0, dice.within(20)],
            x_over_r=dice.between(1, 40),
            duration_s=0.06,
        )
        subject = scenario(at_s + 0.13, happens, **line)
        if _least_ratio(subject, phases) >= _OUTSIDE_RESTRAINT:
            break

    if dice.chance(0.3):
        strong = infeeds_pu.index(strong_pu)
        terminals = _saturating(subject, strong, dice.between(3e-3, 15e-3), dice)
        subject = scenario(subject.duration_s, happens, terminals=terminals, **line)
    limits = [checks.trip_time(2), checks.healthy_trips(0, phases)]
    return Case(name, subject, limits)


def unproven_external(name: str, number: int, asymmetry_ms: float) -> Case:
    """With no load to show the asymmetry. The cases take turns at its sign and the bit rate."""
    turn = number // _IN_A_ROW
    delays_ms = [5.0, 5.0 + asymmetry_ms][:: 1 if turn % 2 else -1]
    link = {"delay_ms": delays_ms, "bit_rate": SLOW_BIT_RATE if turn // 2 % 2 else FAST_BIT_RATE}
    return _external(name, number, [link], load_pu=0)


def _external(name: str, number: int, links: Sequence[Keys] = (), **changed: float) -> Case:
    dice = Dice("external", number)
    line: Keys = _line(number) | changed
    phases, ground = dice.one_of(FAULT_TYPES)
    if number % 5 == 4:  # a small current whose long offset saturates the CT late
        through_pu, x_over_r = dice.between(2, 3), dice.between(60, 150)
        degrees = dice.one_of([0, 180]) + dice.within(20)
        saturates_s, duration_s = dice.between(0.04, 0.2), 0.45
    else:
        through_pu, x_over_r = dice.between(3, 30), dice.between(5, 40)
        degrees = dice.between(0, 360)
        saturates_s, duration_s = dice.spread(3e-3, 12e-3), dice.between(0.05, 0.12)

    happens = fault(
        "external",
        phases,
        LINE_EVENT_S,
        dice.shuffled([through_pu, -through_pu]),
        ground=ground,
        x_over_r=x_over_r,
        inception_deg=round(degrees, 1),
        duration_s=duration_s,
    )
    end_s = round(LINE_EVENT_S + duration_s + 0.18, 4)
    ideal = scenario(end_s, happens, **line)
    terminals = _saturating(ideal, dice.one_of([0, 1]), saturates_s, dice)
    subject = scenario(end_s, happens, terminals=terminals, links=links, **line)
    return Case(name, subject, [checks.unarmed(0, SETTLED_S), checks.trips(0)])


def _line(number: int) -> Keys:
    hz, load_pu = _LINES[number // _IN_A_ROW % len(_LINES)]
    return {"frequency_hz": hz, "load_pu": load_pu, "settings": nominal_for(hz)}


def _least_ratio(subject: Scenario, phases: str) -> float:
    """Operate over restraint of the faulted phase where it is least, once the offset has gone."""
    line = Line(subject)
    phasors = line.load_phasors_pu(subject.duration_s) + line.faults[0].phasors_pu
    return float(CHARACTERISTIC.ratio(phasors[:, [PHASES.index(p) for p in phases]]).min())


def _saturating(ideal: Scenario, terminal: int, after_s: float, dice: Dice) -> list[Keys]:
    """Terminals, one with CTs of which the first reaches its knee this long into the fault.

    The knee stays high enough for the load alone not to saturate them.
    """
    line = Line(ideal)
    remanence, burden = dice.within(0.6), dice.between(0.5, 2)
    t_s, step_s = np.linspace(0, after_s, 200, retstep=True)
    currents = line(line.faults[0].inception_s + t_s)[terminal, :3]
    omega = 2 * math.pi * ideal.setting("nominal_hz")
    flux_pu = omega * step_s * (currents.cumsum(axis=1) - currents / 2) / math.sqrt(2)
    knee_pu = max(flux_pu.max() / (1 - remanence), -flux_pu.min() / (1 + remanence), 2.0)
    ct = {"knee_pu": round(float(knee_pu) * burden, 3), "burden": burden, "remanence": remanence}
    return [{"ct": ct} if k == terminal else {} for k in range(2)]
