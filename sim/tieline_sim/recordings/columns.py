"""A table as a recording: which columns are channels, and which times belong to each."""

import re
from functools import cache, partial
from pathlib import Path

import numpy as np

from tieline_gateware.errors import BadInput

from ..textfiles import Table, read_table
from .markers import without_markers
from .recording import Channel, Floats, Recording, rising
from .traces import MAX_STEP_S

#: A unit at the end of a column's name: "IA (kA)", "IA [A]", "IA/mA" or "ia_ka". After an
#: underscore, a lone "a" is more likely a phase, and so is the "a" of SPICE's "I(a)".
_UNIT = re.compile(
    r"(?<!^[iv])[(\[]\s*(\w{1,7})\s*[)\]]$|[_/, ]([kmкм][aа]|[kmк][vв]|v|hz)$|(?<= in )(a)$", re.I
)
#: A column with fewer numbers than this is a margin, or holds an instrument's settings.
_SPARSE_SHARE = 0.2


def read_columns(path: Path) -> Recording:
    table = read_table(path)
    clocks = table.time_columns
    columns = _numbered_columns(table)
    if clocks and table.counts_rows(clocks[0]):
        raise BadInput(
            f"{path} has no column of times: column {clocks[0] + 1} only counts the samples; "
            "add one, or a line such as 'Sample rate,4000' above the header"
        )
    warnings: list[str] = []

    @cache
    def times_s(clock: int | None) -> Floats:
        """From 0, whatever the column's own origin."""
        if clock is None:
            return table.times_s()
        t_s = table.seconds(clock)
        _check_unit(table, clock, t_s)
        repeats_row = np.all(np.diff(table.values[: len(t_s)], axis=0) == 0, axis=1)
        return rising(path, t_s - t_s[0], warnings, copies=repeats_row)

    channels = {
        index: _clock_of(table, index)
        for index in columns
        if index not in clocks and (table.names[index] or _filled(table, index) > _SPARSE_SHARE)
    }
    first = next(iter(channels.values()), clocks[0] if clocks else None)

    def channel(index: int, clock: int | None) -> Channel:
        position, own_s = columns.index(index) + 1, None
        if clock is not None and first is not None and clock != first:
            own_s = times_s(clock) + table.seconds(clock)[0] - table.seconds(first)[0]
        name = table.names[index]
        return Channel(
            position,
            name if name.partition("(")[0] else f"{position} {name}".strip(),
            partial(_values, table, index, len(times_s(clock))),
            table.units.get(index) or _unit(name),
            t_s=own_s,
        )

    found = tuple(channel(index, clock) for index, clock in channels.items())
    t_s = times_s(first)
    return Recording(path, t_s, found, start=table.start, warnings=tuple(dict.fromkeys(warnings)))


def _numbered_columns(table: Table) -> list[int]:
    """All but the first time, and the counters, dates and labels before it."""
    first_clock = table.time_columns[0] if table.time_columns else None
    named = [index for index, name in enumerate(table.names) if name.partition("(")[0]]
    last = max([*np.flatnonzero(np.isfinite(table.values).any(axis=0)), *table.unreadable, *named])
    passed = {
        index
        for index in range(1 if first_clock is None else first_clock)
        if table.counts_rows(index) or table.unit_s(index) or _filled(table, index) <= _SPARSE_SHARE
    }
    return [index for index in range(last + 1) if index != first_clock and index not in passed]


def _filled(table: Table, index: int) -> float:
    return float(np.isfinite(table.values[:, index]).mean())


def _clock_of(table: Table, index: int) -> int | None:
    """The column of times that is named like a channel, or else heads (or closes) its group."""
    clocks = table.time_columns
    if len(clocks) < 2:
        return clocks[0] if clocks else None
    side_by_side = clocks[-1] - clocks[0] == len(clocks) - 1
    if side_by_side:
        name = table.names[index].lower().partition(" (")[0]
        for clock in clocks:
            tag = re.sub(r"[(\[].*|time|^t(?![a-z])|[\W_]", "", table.names[clock].lower())
            if tag and (name.endswith(tag) or name.startswith(tag)):
                return clock
        # They are one time in several forms, so the finest serves.
        return max(clocks, key=lambda clock: len(np.unique(table.values[:, clock])))
    if clocks[-1] == len(table.names) - 1 and clocks[0] > 0:
        return min(clock for clock in clocks if clock > index)
    return max((clock for clock in clocks if clock < index), default=clocks[0])


def _check_unit(table: Table, clock: int, t_s: Floats) -> None:
    """Seconds are assumed, but not to the point of blaming the sample rate."""
    steps_s = np.diff(t_s)
    if table.unit_s(clock) or not steps_s.size or np.mean(steps_s <= MAX_STEP_S) > 0.02:
        return
    raise BadInput(
        f"{table.path}: if the time is in seconds, {1 / np.median(steps_s):.3g} samples a second "
        "are too slow to hold a waveform; if not, give its unit in the header, as in 'time (ms)'"
    )


def _values(table: Table, index: int, count: int) -> Floats:
    """A column that is shorter than the table ends where its times do."""
    values = table.column(index)
    if (timeless := np.flatnonzero(~np.isnan(values[count:]))).size:
        raise BadInput(f"{table.where(count + timeless[0])}: the time is missing")
    return without_markers(values[:count])


def _unit(name: str) -> str:
    match = _UNIT.search(name)
    return match[1] or match[2] or match[3] if match else ""
