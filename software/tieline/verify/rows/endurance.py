"""A relay that is left running: an hour of it, and bits that flip in its memories.

The bulk runs on the fast engine, and each such row says so in its name.
"""

import functools
import math
from collections.abc import Callable, Iterator
from functools import partial
from operator import attrgetter
from typing import Literal, NamedTuple

import numpy as np

from tieline_gateware.wire.registers import SETTINGS
from tieline_sim.engines.build import Engine
from tieline_sim.scenario import Scenario
from tieline_sim.scenario.values import MAX_DURATION_S
from tieline_sim.simulation import Simulation

from .. import checks
from ..case import Case, Check
from .conditions import LINE_EVENT_S, SETTLED_S, Keys, event, scenario

_Memory = Literal["ram", "program"]

#: For each case of a sweep, so many upsets in RAM, and one in the program.
RAM_UPSETS = 4
_RTL_UPSETS = 3
#: None is a default, so a terminal that lost its settings would show it.
_SETTINGS: Keys = {"pickup_pu": 0.25, "slope2": 0.55, "shunt_allowance_pu": 0.15}
#: Longer than the audit takes to go round.
_WATCH_S, _LIMIT_S, _STEP_S = 0.4, 1.0, 0.1


class Aftermath(NamedTuple):
    trips: int
    unexplained: int  # spells unarmed and alarms, with no `self_test` at the upset terminal
    found_s: float  # NaN if it was not
    back_s: float  # until the last terminal was armed again. 0 if none was ever unarmed
    wrong_settings: int


def cases(count: int, wanted: Callable[[str], bool]) -> Iterator[Case]:
    yield Case(
        "endurance/soak-fast/1h",
        soak(MAX_DURATION_S),
        [checks.sync(5, SETTLED_S), checks.lock_losses(0), checks.trips(0)],
        engine="fast",
    )

    no_trip = Check("trips", attrgetter("trips"), 0)
    limits: dict[_Memory, list[Check]] = {
        "ram": [
            no_trip,
            Check("troubles without self_test", attrgetter("unexplained"), 0),
            Check("time until protection is back", attrgetter("back_s"), _LIMIT_S, "s"),
            Check("wrong settings", attrgetter("wrong_settings"), 0),
        ],
        "program": [no_trip, Check("time to find it", attrgetter("found_s"), _LIMIT_S, "s")],
    }
    for memory, many in zip(limits, (RAM_UPSETS * count, count), strict=True):
        runs: list[tuple[str, Engine, int]] = [("-fast", "fast", many), ("", "rtl", _RTL_UPSETS)]
        for suffix, engine, upsets in runs:
            for number in range(upsets):
                if wanted(name := f"endurance/upset-{memory}{suffix}/{number:05}"):
                    subject = partial(aftermath, memory, number)
                    yield Case(name, subject, limits[memory], engine=engine)


def soak(duration_s: float) -> Scenario:
    """A grid that wanders by 0.1 Hz, a load that changes, and a route switch every half minute."""
    random = np.random.default_rng(4)
    times_s = np.arange(0, duration_s + 5, 5)
    wander_hz = np.sin(np.cumsum(random.normal(0, 0.3, len(times_s)))) / 10
    events = []
    for at_s in np.arange(10, duration_s - 15, 30).tolist():
        delays_ms = random.uniform(2, 12, 2).round(3).tolist()
        events.append(event("route", at_s, delay_ms=delays_ms, gap_ms=random.uniform(0, 50)))
        events.append(event("load", at_s + 15, load_pu=random.uniform(-1.5, 1.5), ramp_s=5.0))
    points = np.column_stack([times_s, 60 + wander_hz]).tolist()
    return scenario(duration_s, *events, frequency_hz=points)


@functools.cache
def _armed(engine: Engine) -> Simulation:
    simulation = Simulation(scenario(SETTLED_S, settings=_SETTINGS), threads=False, engine=engine)
    simulation.advance(SETTLED_S)
    return simulation


def aftermath(memory: _Memory, number: int, engine: Engine) -> Aftermath:
    """One bit flips at a random time, in either terminal of a loaded line."""
    at_s = LINE_EVENT_S + np.random.default_rng([5, number]).uniform(0, 1 / 60)
    terminal = 1 + number % 2
    upset = event("upset", at_s, terminal=terminal, memory=memory)
    simulation = _armed(engine).fork(scenario(3, upset, settings=_SETTINGS))
    simulation.advance(_WATCH_S)
    while memory == "ram" and simulation.now_s < at_s + _LIMIT_S:
        if all(station.pins.armed for station in simulation.terminals):
            break
        simulation.advance(_STEP_S)

    result = simulation.result(read_status=False)
    found = [a.t_s for a in result.alarms if (a.terminal, a.name) == (terminal, "self_test")]
    back_s = max((spell.to_s - at_s for spell in result.unarmed), default=0.0)
    words = simulation.terminals[terminal - 1].ram.tolist()
    wanted = SETTINGS.located(SETTINGS.encode(simulation.scenario.settings_of(terminal)))
    return Aftermath(
        trips=len(result.trips),
        unexplained=0 if found else len(result.unarmed) + len(result.alarms),
        found_s=found[0] - at_s if found else math.nan,
        back_s=back_s if all(t.pins.armed for t in simulation.terminals) else math.nan,
        wrong_settings=sum(words[SETTINGS.address_of(r.name)] != word for r, word in wanted),
    )
