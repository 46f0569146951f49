"""Repeats of a row's cases, which look for its worst.

A figure depends on things that no scenario sets out to test: the noise, the angle of the grid when
an event comes, and where that event falls between two frames. Each repeat changes all of them.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from tieline_sim.scenario import Scenario

from .case import Case
from .runner import Outcome
from .verdicts import judge

#: Each case is tried at least this often.
TRIES = 4
#: The fewest cases in a row. A trip time has narrow peaks in both angle and place, so needs more.
LEAST_CASES, LEAST_TIMED_CASES = 16, 96
_TRIP_TIMES = ("trip time", "time to trip")

#: Near the golden angle, so that its multiples go evenly round the wave. Four of them also divide
#: the 15° between the angles of a trip-time row into quarters.
_TURN_DEG = 138.75
#: Longer than the time between two frames on any carrier.
_LATEST_START_S = 1 / 60
#: An irrational share of that time, whose multiples never come back to a place.
_PLACE_STEP = 2 - math.sqrt(2)
#: Above the seeds that the rows choose for themselves.
_SEED_STEP = 100


def with_repeats(cases: Iterable[Case], wanted: Callable[[str], bool]) -> Iterator[Case]:
    """These cases, and after each row its wanted repeats, which are named as `variant-r2`."""
    rows = defaultdict(list)
    for case in cases:
        rows[case.row].append(case)
    for row in rows.values():
        yield from row
        scenarios = [(case, case.subject) for case in row if isinstance(case.subject, Scenario)]
        is_timed = any(check.name in _TRIP_TIMES for check in row[0].checks)
        least = LEAST_TIMED_CASES if is_timed else LEAST_CASES
        count = max(least, TRIES * sum(not case.is_repeat for case in row))
        for number in range(1, math.ceil(count / len(row))):
            for case, subject in scenarios:
                if wanted(name := f"{case.name}-r{number}"):
                    yield replace(case, name=name, subject=varied(subject, number), is_repeat=True)


def varied(scenario: Scenario, number: int) -> Scenario:
    """Terminal 1 leads the others' clocks, so its later start moves every frame."""
    first, *others = scenario.terminals
    start_s = round(first.start_s + number * _PLACE_STEP % 1 * _LATEST_START_S, 6)
    events = tuple(
        event.model_copy(update={"inception_deg": (degrees + number * _TURN_DEG) % 360})
        if (degrees := getattr(event, "inception_deg", None)) is not None
        else event
        for event in scenario.events
    )
    changes = {
        "seed": scenario.seed + number * _SEED_STEP,
        "terminals": (first.model_copy(update={"start_s": start_s}), *others),
        "events": events,
    }
    return scenario.model_copy(update=changes)


def worst_of(cases: Sequence[Case], outcomes: Sequence[Outcome]) -> set[str]:
    """The name of the worst case for each check of each row."""
    return {verdict.worst_case for verdict in judge(cases, outcomes)}
