"""A substation's clock, as the edges that it gives a terminal's time input."""

import math
from datetime import UTC, datetime
from itertools import pairwise

from tieline_gateware.wire.time import IRIG_CELL_MS, IRIG_FIELDS, IRIG_GROUPS, IRIG_HIGH_MS

from ..scenario import Scenario
from ..scenario.events import ClockFault

#: What a true clock reads when a run begins.
RUN_BEGINS = datetime(2025, 6, 1, 11, 59, 59, 500_000, UTC)

_PPS_HIGH_S = 0.1
_BINARY_SECONDS = [*range(80, 89), *range(90, 98)]
_PARITY = 75

Edge = tuple[float, int]


def irig_frame(moment: datetime, quality: int = 0) -> list[Edge]:
    """The edges of the B004 frame that names a second, from its start."""
    day = moment.timetuple().tm_yday
    values = {name: getattr(moment, name) for name in ("second", "minute", "hour")}
    bits = [0] * 10 * IRIG_GROUPS
    for name, value in (values | {"day": day, "year": moment.year % 100}).items():
        for place, (first, cells) in enumerate(IRIG_FIELDS[name]):
            bits[first : first + cells] = _binary(value // 10**place % 10, cells)
    [(first, cells)] = IRIG_FIELDS["quality"]
    bits[first : first + cells] = _binary(quality, cells)
    bits[_PARITY] = sum(bits) % 2
    of_day = 3600 * moment.hour + 60 * moment.minute + moment.second
    for place, cell in enumerate(_BINARY_SECONDS):
        bits[cell] = of_day >> place & 1

    edges = []
    for cell, bit in enumerate(bits):
        kind = "marker" if cell == 0 or cell % 10 == 9 else ("zero", "one")[bit]
        rise_ms = cell * IRIG_CELL_MS
        edges += [(rise_ms / 1e3, 1), ((rise_ms + IRIG_HIGH_MS[kind]) / 1e3, 0)]
    return edges


def _binary(value: int, cells: int) -> list[int]:
    return [value >> place & 1 for place in range(cells)]


def clock_edges(scenario: Scenario, number: int, from_s: float, to_s: float) -> list[Edge]:
    """The changes at a terminal's pin between two of the scenario's times."""
    clock = scenario.terminals[number - 1].clock
    if clock is None:
        return []
    faults = [fault for fault in scenario.events_of(ClockFault) if fault.terminal == number]
    turns_s = {t_s for fault in faults for t_s in (fault.at_s, fault.until_s)}
    edges: list[Edge] = []
    for start_s, end_s in pairwise(
        sorted({from_s, to_s, *(t for t in turns_s if from_s < t < to_s)})
    ):
        standing = [fault for fault in faults if fault.at_s <= start_s < fault.until_s]
        if any(fault.lost for fault in standing):
            edges.append((start_s, 0))
            continue
        ahead_us = sum(f.step_us + f.us_per_s * (start_s - f.at_s) for f in standing)
        rate = 1 + sum(fault.us_per_s for fault in standing) / 1e6
        reading_s = RUN_BEGINS.microsecond / 1e6 + start_s + ahead_us / 1e6
        for second in range(math.floor(reading_s), math.ceil(reading_s + rate * (end_s - start_s))):
            moment = datetime.fromtimestamp(int(RUN_BEGINS.timestamp()) + second, UTC)
            shape = irig_frame(moment) if clock.signal == "irig-b" else [(0, 1), (_PPS_HIGH_S, 0)]
            timed = ((start_s + (second + s - reading_s) / rate, level) for s, level in shape)
            edges += [edge for edge in timed if start_s <= edge[0] < end_s]
    return edges
