"""Backup overcurrent against its curves, and the poles that a trip opens."""

import math
from collections.abc import Iterator
from itertools import product

from tieline_gateware.wire.curves import CURVES
from tieline_sim.results import Result

from .. import checks
from ..case import Case
from .conditions import LINE_EVENT_S, LINK_EVENT_S, Keys, event, fault, nominal_for, scenario

_FAULT_S = LINK_EVENT_S + 0.15
_TMS = 0.1
_OUTAGE = event("outage", LINK_EVENT_S)


def cases() -> Iterator[Case]:
    yield from _curves()
    yield from _when_in_service()
    yield from _poles()


@checks.check("departure from the curve, over 5 % or 30 ms")
def off_curve(result: Result, expected_s: float) -> float:
    taken_s = [trip.t_s - _FAULT_S for trip in result.trips] or [math.nan]
    return max(abs(t_s - expected_s) for t_s in taken_s) / max(0.05 * expected_s, 0.03)


@checks.check("trips by another element than {element}")
def other_elements(result: Result, *, element: str) -> float:
    """NaN if that one made none. The other ends may follow by transfer trip."""
    made = [trip.element for trip in result.trips]
    return sum(name not in (element, "transfer") for name in made) if element in made else math.nan


@checks.check("pins that are wrong")
def wrong_pins(result: Result, poles: str) -> float:
    tripped = {(trip.terminal, trip.phase) for trip in result.trips}
    return len(tripped ^ set(product(result.scenario.numbers, poles)))


def _through(phases: str, current_pu: float) -> Keys:
    return fault("external", phases, _FAULT_S, [current_pu] * 2, x_over_r=3)


def _curves() -> Iterator[Case]:
    """With the channel lost, at a pickup of 0.5 pu."""
    multiples = {"phase": ((1.5, 60), (2, 50), (5, 60), (20, 50), (60, 60)), "ground": ((3, 50),)}
    for (name, curve), (kind, points) in product(CURVES.items(), multiples.items()):
        pickups = (0.5, 100) if kind == "phase" else (100, 0.5)
        settings: Keys = {"backup": "unarmed", "backup_curve": name, "backup_tms": _TMS}
        settings |= dict(zip(("backup_pickup_pu", "backup_ground_pickup_pu"), pickups, strict=True))
        for multiple, hz in points:
            expected_s = curve.seconds(multiple, _TMS)
            subject = scenario(
                _FAULT_S + 1.06 * expected_s + 0.05,
                _OUTAGE,
                _through("b", multiple / 2),
                settings=settings | nominal_for(hz),
                frequency_hz=hz,
                load_pu=0,
            )
            limits = [
                off_curve(1, expected_s),
                other_elements(0, element=f"backup_{kind}"),
                wrong_pins(0, "b" if kind == "phase" else "abc"),
            ]
            yield Case(f"trip/backup-{kind}/{name}-{multiple:g}x", subject, limits)


def _when_in_service() -> Iterator[Case]:
    instant = [checks.time_to_trip(20, "c", _FAULT_S), other_elements(0, element="backup_instant")]
    for backup, lost in product(("off", "unarmed", "always"), (False, True)):
        settings = {"backup": backup, "backup_instant_pu": 5}
        events = [*[_OUTAGE] * lost, _through("c", 10)]
        serves = backup == "always" or (backup == "unarmed" and lost)
        yield Case(
            f"trip/backup-{'instant' if serves else 'idle'}/{backup}-{'lost' if lost else 'armed'}",
            scenario(_FAULT_S + 0.1, *events, settings=settings),
            instant if serves else [checks.trips(0)],
        )


def _poles() -> Iterator[Case]:
    """The faults of a variant follow each other by 0.3 s, as in a dead time."""
    for setting, faults, poles in [
        ("faulted", ["bc"], "bc"),
        ("faulted", ["a", "b"], "ab"),
        ("three", ["b"], "abc"),
        ("single", ["b"], "b"),
        ("single", ["bc"], "abc"),
        ("single", ["a", "b"], "abc"),
    ]:
        events = [
            fault("internal", phases, LINE_EVENT_S + 0.3 * k, [4, 4], duration_s=0.05)
            for k, phases in enumerate(faults)
        ]
        yield Case(
            f"trip/poles/{setting}-{'-then-'.join(faults)}",
            scenario(events[-1]["at_s"] + 0.1, *events, settings={"trip_poles": setting}),
            [wrong_pins(0, poles), other_elements(0, element="differential")],
        )
