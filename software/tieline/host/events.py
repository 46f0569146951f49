"""A board's event log, as named events with their times."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

from tieline_gateware.errors import Unavailable
from tieline_gateware.formats import PHASES, TICK_HZ
from tieline_gateware.wire.events import (
    ANNEX_ADDRESS,
    ANNEX_WORDS,
    ENTRY_WORDS,
    EVENT_STATE,
    LATER_STATE,
    LOG_ADDRESS,
    LOG_ENTRIES,
)
from tieline_gateware.wire.registers import MEMORY, Q16, SETTINGS, STATUS, Element
from tieline_gateware.wire.time import TIME

from .board import Board
from .fields import unpack, wrap
from .time import has_time, moment, read_time

_ATTEMPTS = 5


@dataclass(frozen=True)
class Event:
    """`age_s` is by the board's crystal. `time` is the line's, if it had one then.

    `time_origin` says where that came from. If it is "none", `time` is the present less the age.
    """

    name: str
    age_s: float
    time: datetime
    detail: dict[str, Any] = field(default_factory=dict)
    time_origin: str = "none"


@dataclass(frozen=True)
class EventLog:
    """Oldest first. `lost` older entries have been overwritten, each of one event or more."""

    events: list[Event]
    lost: int


def read_events(board: Board) -> EventLog:
    """The log as it stands. Reading does not clear it."""
    is_timed = has_time(board)
    for _ in range(_ATTEMPTS):
        before = board.read_block(MEMORY)
        held = min(before["event_count"], LOG_ENTRIES)
        words = board.connection.read(LOG_ADDRESS, held * ENTRY_WORDS)
        annex = board.connection.read(ANNEX_ADDRESS, held * ANNEX_WORDS) if is_timed else []
        line = read_time(board) if is_timed else None
        read_at_s = board.time_s
        after, now = board.read_block(MEMORY), datetime.now(UTC)
        if line and line.is_set:
            now = line.time + timedelta(seconds=board.time_s - read_at_s)
        if 0 <= after["event_count"] - before["event_count"] < LOG_ENTRIES // 2:
            return decode_log(words, before, after, now, annex)
    raise Unavailable(f"the event log of {board.port} changes faster than it can be read")


def decode_log(
    words: list[int],
    before: dict[str, Any],
    after: dict[str, Any],
    now: datetime,
    annex: Sequence[int] = (),
) -> EventLog:
    """The rings' words, with the `MEMORY` block as it was before and after they were read."""
    entries = []
    for k in range(len(words) // ENTRY_WORDS):
        first_word, *rest = words[k * ENTRY_WORDS : (k + 1) * ENTRY_WORDS]
        later, second, ticks = annex[k * ANNEX_WORDS : (k + 1) * ANNEX_WORDS] or (0, 0, 0)
        entries.append((_state(first_word, later), moment(second, wrap(ticks)), rest))
    entries = entries[before["event_next"] :] + entries[: before["event_next"]]
    state, lost = _state(0, 0), max(0, after["event_count"] - LOG_ENTRIES)
    if lost:  # some may have been overwritten meanwhile, and the next has nothing before it
        first = lost - (before["event_count"] - len(entries))
        state, entries, lost = entries[first][0], entries[first + 1 :], lost + 1

    events, now_ticks = [], _ticks(after["now"], after["half_wraps"])
    for newer, line_time, (at, half_wraps, *squares) in entries:
        age_s = (now_ticks - _ticks(at, half_wraps)) / TICK_HZ
        changes = _changes(state, newer, squares, names_settings=bool(annex))
        origin = TIME["origin"].decode(newer["time_origin"])
        time = now - timedelta(seconds=age_s) if origin == "none" else line_time
        events += [Event(name, age_s, time, detail, origin) for name, detail in changes]
        state = newer
    return EventLog(events, lost)


def _state(word: int, later_word: int) -> dict[str, int]:
    state, later = unpack(EVENT_STATE, word), unpack(LATER_STATE, later_word)
    state["alarms"] |= later["alarms"] << EVENT_STATE["alarms"].width
    state |= {name: value for name, value in later.items() if name not in state}
    if later["element"]:
        state["element"] = STATUS["element"].released - 1 + later["element"]
    return state


def _ticks(at: int, half_wraps: int) -> int:
    middle = half_wraps * 2**31 + 2**30
    return middle + wrap(at - middle)


def _changed_settings(words: list[int]) -> str:
    bits = sum(word << 32 * place for place, word in enumerate(words))
    located = SETTINGS.located(range(SETTINGS.words), secrets=True)
    changed = (getattr(r, "of", r.name) for r, index in located if bits >> index & 1)
    return " ".join(dict.fromkeys(changed))


def _changes(
    old: dict[str, int], new: dict[str, int], words: list[int], names_settings: bool
) -> Iterator[tuple[str, dict[str, Any]]]:
    def risen(name: str) -> int:
        return new[name] & ~old[name]

    def fallen(name: str) -> int:
        return old[name] & ~new[name]

    if new["commits"] != old["commits"]:
        yield "settings", {"changed": _changed_settings(words)} if names_settings else {}
    if new["keyed"] != old["keyed"]:
        yield "key_set" if new["keyed"] else "key_removed", {}
    if new["starts"] != old["starts"]:
        yield "start", {}
    elif new["route_switches"] != old["route_switches"]:
        yield "route_switch", {}
    if new["stores"] != old["stores"]:
        yield "erased" if new["erased"] else "stored", {}
    if new["time_origin"] != old["time_origin"]:
        yield "time", {}
    for name, bits in (("input_on", risen("inputs")), ("input_off", fallen("inputs"))):
        yield from ((name, {"input": int(number)}) for number in STATUS["inputs"].decode(bits))
    if new["testing"] != old["testing"]:
        yield "test" if new["testing"] else "test_ended", {}
    for name, bits in (("alarm", risen("alarms")), ("alarm_cleared", fallen("alarms"))):
        yield from ((name, {"alarm": alarm}) for alarm in STATUS["alarms"].decode(bits))
    for flag, lost in (("locked", "unlocked"), ("armed", "unarmed")):
        if new[flag] != old[flag]:
            yield flag if new[flag] else lost, {}

    element: dict[str, Any] = {"element": Element(new["element"]).name.lower()}
    currents: dict[str, Any] = {
        f"i{phase}_pu": round((square / Q16) ** 0.5, 3)
        for phase, square in zip(PHASES, words, strict=True)
    }
    currents |= {"test": True} if new["testing"] else {}
    for name, bits, detail in (
        ("pickup", risen("picked_up"), currents),
        ("trip", risen("tripping"), element | currents),
        ("dropout", fallen("picked_up"), {}),
        ("trip_ended", fallen("tripping"), {}),
    ):
        if bits:
            yield name, {"phases": "".join(STATUS["tripping"].decode(bits)), **detail}
