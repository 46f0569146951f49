"""The event log."""

from ...datapath import Expr, If, Parts, Plain, State, leave_if, let, pack, routine, where
from ...formats import PHASES, SAMPLES_PER_CYCLE
from ...wire.events import (
    ANNEX_ADDRESS,
    ANNEX_WORDS,
    ENTRY_WORDS,
    EVENT_STATE,
    LATER_STATE,
    LOG_ADDRESS,
    LOG_ENTRIES,
)
from ...wire.registers import SETTINGS
from ..state.clock import SampleClock
from ..state.memory_map import LASTING
from ..state.time_of_day import since_second, time
from ..state.view import keying, link_status, memory, status, words_of


class _Entry(State):
    contents = Parts(Plain, ENTRY_WORDS)


def _mask(name: str) -> int:
    return 2 ** EVENT_STATE[name].width - 1


class EventLog:
    """Adds an entry whenever the state has changed. Only a power cut empties the log."""

    def __init__(self, clock: SampleClock) -> None:
        self._clock = clock

    @routine
    def note(self) -> None:
        """Runs in the odd samples, when protection's news is a sample old."""
        now = memory.now = self._clock.sampled_at
        memory.half_wraps += (memory.half_wraps + (now >> 31)) & 1

        fields: dict[str, Expr] = {
            name: getattr(status, name) for name in ("picked_up", "tripping", "locked", "armed")
        }
        fields["alarms"] = status.alarms & _mask("alarms")
        fields["element"], later_element = status.words("element")
        later_alarms = status.alarms >> EVENT_STATE["alarms"].width
        more = {"alarms": later_alarms, "element": later_element, "time_origin": time.origin}
        more |= {"testing": status.testing, "erased": LASTING.erased, "inputs": status.inputs}
        [later] = map(let, pack(LATER_STATE, keyed=keying(words_of(SETTINGS)), **more))
        counts = {name: getattr(LASTING, name) for name in ("starts", "commits", "stores")}
        counts["route_switches"] = link_status[0].route_switches + link_status[1].route_switches
        fields |= {name: count & _mask(name) for name, count in counts.items()}
        [state] = map(let, pack(EVENT_STATE, **fields))
        leave_if((state == LASTING.logged) & (later == LASTING.later_logged))

        protection = sum(_mask(n) << EVENT_STATE[n].offset for n in ("picked_up", "tripping"))
        risen = let(state & (-1 - LASTING.logged) & protection)
        commit = 1 << EVENT_STATE["commits"].offset
        with If(risen != 0):  # a commit then waits for an entry of its own
            state.set(state & ~commit | LASTING.logged & commit)
        is_commit = let((state & commit) - (LASTING.logged & commit)) != 0
        at = let(now - where(risen != 0, (self._clock.period / SAMPLES_PER_CYCLE).converted(0), 0))
        LASTING.logged, LASTING.later_logged = state, later
        annex = Plain.pointed_at(memory.event_next * ANNEX_WORDS + ANNEX_ADDRESS)
        for index, value in enumerate((later, time.second, since_second(at))):
            annex.word(index).set(value)
        entry = _Entry.pointed_at(memory.event_next * ENTRY_WORDS + LOG_ADDRESS)
        details = [
            where(is_commit, changed.value, getattr(status, f"i{phase}_squared").bits)
            for changed, phase in zip(LASTING.changed, PHASES, strict=True)
        ]
        for word, value in zip(
            entry.all_words(), [state, at, memory.half_wraps, *details], strict=True
        ):
            word.set(value)
        memory.event_count += 1
        memory.event_next += 1
        with If((memory.event_next >= LOG_ENTRIES) | (memory.event_next < 0)):
            memory.event_next = 0
