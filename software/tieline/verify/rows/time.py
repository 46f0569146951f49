"""The outside clock, and the time of day."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from tieline_gateware.formats import TICK_HZ
from tieline_gateware.wire.frames import FRAME_BYTES
from tieline_gateware.wire.protocol import Command
from tieline_gateware.wire.time import TIME
from tieline_sim.engines.build import Engine
from tieline_sim.plant.station_clock import RUN_BEGINS
from tieline_sim.scenario import Scenario
from tieline_sim.simulation import Simulation
from tieline_sim.station import replies, request

from .. import checks
from ..case import Case, Check
from .conditions import BIT_RATES, Keys, event, scenario

_ANSWER_S = 0.005
#: By now the outside clocks have been believed, and the samples have slewed to them.
_IN_USE_S = 4.0
_SAFE = [checks.beyond_bound(0), checks.trips(0)]


def cases() -> Iterator[Case]:
    for rate, bit_rate in BIT_RATES.items():
        for ends in (3, 2):
            for rows in (_good_clocks, _failing_clocks, _wrong_clocks, _time_of_day):
                yield from rows(f"{rate}-{ends}-ends", bit_rate, ends)


def _links(ends: int, bit_rate: int, asymmetry_ms: float = 0.0) -> list[Keys]:
    """The asymmetry is on the link between terminals 1 and 2."""
    delays_ms = [3 + max(asymmetry_ms, 0), 3 - min(asymmetry_ms, 0)]
    first: Keys = {"delay_ms": delays_ms, "bit_rate": bit_rate}
    return [first, *({"ends": [n, 3], "bit_rate": bit_rate} for n in (1, 2) if ends == 3)]


def _clocks(ends: int, signal: str = "pps") -> list[Keys]:
    return [{"clock": {"signal": signal}}] * ends


def _good_clocks(variant: str, bit_rate: int, ends: int) -> Iterator[Case]:
    for signal, asymmetry_ms in (("pps", 10), ("irig-b", -10)):
        links = _links(ends, bit_rate, asymmetry_ms)
        yield Case(
            f"time/dead-line/{variant}-{signal}",
            scenario(_IN_USE_S + 2, terminals=_clocks(ends, signal), links=links, load_pu=0),
            [checks.sync(1, _IN_USE_S), checks.other_alarms(0), *_SAFE],
        )


def _failing_clocks(variant: str, bit_rate: int, ends: int) -> Iterator[Case]:
    """On a dead line, where no current can help."""
    links = _links(ends, bit_rate, 4)
    failures: list[tuple[str, str, str, float, Keys]] = [
        ("steps", "+30us", "pps", 2, {"step_us": 30, "terminal": 1}),
        ("steps", "-2ms", "irig-b", 2, {"step_us": -2000, "terminal": 2}),
        ("is-lost", "pps", "pps", 2, {"lost": True, "terminal": 2}),
        ("drifts", "50us-a-second", "irig-b", 2, {"us_per_s": 50, "terminal": 1}),
        ("creeps", "0.5us-a-second", "pps", 12, {"us_per_s": -0.5, "terminal": 2}),
    ]
    for row, name, signal, limit_s, fault in failures:
        failure = event("clock_fault", _IN_USE_S, **fault)
        keys: Keys = {"terminals": _clocks(ends, signal), "links": links, "load_pu": 0}
        yield Case(
            f"time/clock-{row}/{variant}-{name}",
            scenario(_IN_USE_S + limit_s + 2, failure, **keys),
            [
                checks.alarm_time(limit_s, _IN_USE_S, alarm="time_source", at=[fault["terminal"]]),
                checks.sync(checks.LOCKED_US, _IN_USE_S),
                checks.unarmed_spells(0),
                checks.other_alarms(0, "time_source"),
                *_SAFE,
            ],
        )


def _wrong_clocks(variant: str, bit_rate: int, ends: int) -> Iterator[Case]:
    keys: Keys = {"terminals": _clocks(ends), "links": _links(ends, bit_rate)}
    for step_us in (100, -2000):
        wrong = event("clock_fault", 0, terminal=2, step_us=step_us)
        yield Case(
            f"time/wrong-under-load/{variant}{step_us:+}us",
            scenario(_IN_USE_S + 1, wrong, **keys),
            [
                checks.alarm_time(_IN_USE_S, 0, alarm="time_source", at=[2]),
                checks.pair_sync(checks.LOCKED_US, 1),
                checks.unarmed_spells(0),
                *_SAFE,
            ],
        )
        closing = event("load", _IN_USE_S, load_pu=1)
        yield Case(
            f"time/wrong-before-load/{variant}{step_us:+}us",
            scenario(_IN_USE_S + 4, wrong, closing, load_pu=0, **keys),
            [
                checks.alarm_time(3, _IN_USE_S, alarm="time_source", at=[2]),
                checks.pair_sync(checks.LOCKED_US, _IN_USE_S + 3),
                *_SAFE,
            ],
        )


def _time_of_day(variant: str, bit_rate: int, ends: int) -> Iterator[Case]:
    links = _links(ends, bit_rate)
    others: list[Keys] = [{}] * (ends - 1)
    restarts = [event("reset", 7, terminal=1, duration_s=0.2)]
    subject = scenario(
        17, *restarts, terminals=[*others, {"clock": {"signal": "irig-b"}}], links=links
    )
    yield Case(
        f"time/irig-b-at-one-end/{variant}",
        partial(time_errors_us, subject),
        [Check("time error", _largest, 5, "µs")],
    )
    for number in (1, ends):
        restarts = [event("reset", 7, terminal=number, duration_s=0.2)]
        subject = scenario(17, *restarts, terminals=[{}, *others], links=links)
        yield Case(
            f"time/set-by-host/{variant}-at-{number}",
            partial(time_errors_us, subject, set_at=number),
            [
                Check("time between the ends", _spread, 5, "µs"),
                Check("time error", _largest, 2000, "µs"),
            ],
        )


def _largest(errors_us: list[list[float]]) -> float:
    return float(np.abs(errors_us).max())


def _spread(errors_us: list[list[float]]) -> float:
    return float(np.ptp(errors_us, axis=1).max())


def time_errors_us(
    subject: Scenario, set_at: int | None = None, *, engine: Engine
) -> list[list[float]]:
    """Of every terminal, at each half second of the last five. A host sets `set_at` after 1 s."""
    line = Simulation(subject, engine=engine, threads=False, record=False)
    line.advance(1)
    if set_at:
        set_true_time(line, set_at)
    line.advance(subject.duration_s - 5 - line.now_s)
    errors_us = []
    while line.now_s < subject.duration_s:
        errors_us.append([1e6 * error_s for error_s in time_errors_s(line)])
        line.advance(0.5)
    return errors_us


def time_errors_s(line: Simulation) -> list[float]:
    """How far each terminal's time of day is ahead of a true clock, as its host port tells it."""
    errors_s = []
    for t_s, sent_at, time in _ask(line):
        ticks = math.remainder(sent_at - time["second_at"], 2**32)
        since_s = ticks / TICK_HZ / (1 + time["crystal_ppm"] / 1e6)
        errors_s.append(time["second"] % 2**32 - RUN_BEGINS.timestamp() + since_s - t_s)
    return errors_s


def set_true_time(line: Simulation, number: int, ahead_s: int = 0) -> None:
    t_s, sent_at, _ = _ask(line)[number - 1]
    second, fraction = divmod(RUN_BEGINS.timestamp() + t_s + ahead_s, 1)
    data = [int(second), (sent_at - round(fraction * TICK_HZ)) % 2**32]
    line.terminals[number - 1].host.send(request(Command.SET_TIME, 0, data))
    line.advance(_ANSWER_S)


def _ask(line: Simulation) -> list[tuple[float, int, Keys]]:
    """Of each terminal's reply: the true time, its own in ticks, and the registers."""
    for terminal in line.terminals:
        terminal.host.receive()
        terminal.host.send(request(Command.READ, TIME.address, [0]))
    line.advance(_ANSWER_S)
    found = []
    for terminal in line.terminals:
        times_s, received = terminal.host.receive_timed()
        [reply] = replies(received)
        found.append((float(times_s[-FRAME_BYTES]), reply.sent_at, TIME.decode(list(reply.data))))
    return found
