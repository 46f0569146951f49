"""The fault recorder."""

from collections.abc import Callable, Sequence
from typing import Any

from ...datapath import (
    Condition,
    Elif,
    Expr,
    Flag,
    If,
    State,
    Value,
    Word,
    leave_if,
    let,
    maximum,
    minimum,
    pack,
    routine,
)
from ...formats import SAMPLES_PER_CYCLE
from ...wire.record import (
    BLOCK,
    FIRST,
    HEADER,
    RECORD_STATE,
    ROW_WORDS,
    SHORT,
    SHORT_STATE_ADDRESS,
    Shape,
)
from ...wire.registers import Alarm, Recording
from ...wire.time import TIME
from ..state.clock import SampleClock
from ..state.history import History
from ..state.time_of_day import time
from ..state.view import status
from .record_store import InArchive, InRam, RecordReader, block_of, state_of, word_of

#: As a block's `number` and `age`: it has no phasors.
_NO_WINDOW = 2**30


class _ShortRecord(State):
    """For the short record that is being written, what the status has for the first."""

    recorder = Word()
    record_trigger = Word()
    record_next = Word()
    record_rows = Word()
    start = Word()  # in its store


_SHORT = _ShortRecord.at(SHORT_STATE_ADDRESS)
assert _SHORT.address + _SHORT.words <= TIME.address


class _Ring(State):
    """Writes one record round and round, until enough has followed its trigger."""

    block_count = Word()  # the sample count at the present block's first row
    is_last_block = Flag()

    def __init__(
        self, shape: Shape, place: Any, store: InRam | InArchive, start: Expr | None = None
    ) -> None:
        self._shape, self._place, self._store, self._start = shape, place, store, start

    def is_in(self, state: Recording) -> Condition:
        condition: Condition = self._place.recorder == state
        return condition

    def empty(self) -> None:
        self._place.recorder = Recording.WAITING
        self._place.record_next = self._place.record_rows = 0
        self.is_last_block = False

    def trigger(self) -> None:
        """At the row that comes next."""
        self._place.recorder = Recording.TRIGGERED
        self._place.record_trigger = self._place.record_next
        status.records += 1

    def add_row(self, samples: Sequence[Expr], clock: SampleClock) -> None:
        shape, place, now = self._shape, self._place, clock.sampled_at
        row = let(place.record_next)
        self._write(row * ROW_WORDS + shape.rows_offset, samples)
        place.record_next = row + 1 & shape.rows - 1
        with If(row & shape.block_rows - 1 == 0):
            self._write(block_of(shape, row), [now, now, _NO_WINDOW])
            self.block_count = clock.count
        with Elif(place.record_next & shape.block_rows - 1 == 0):
            self._write(block_of(shape, row) + word_of("last_at"), [now])
            with If(self.is_last_block):
                place.recorder = Recording.FULL
                status.records_whole += 1

    def beat(self, state: Expr) -> None:
        """Note the state, and do beforehand what the end of this block would have no time for."""
        shape, place = self._shape, self._place
        with If(~self.is_in(Recording.FULL)):
            self._write(state_of(shape, let(place.record_next - 1)), [state])
            last = let(place.record_next | shape.block_rows - 1)
            place.record_rows = maximum(place.record_rows, last + 1)
            has_enough = last - place.record_trigger & shape.rows - 1 >= shape.rows_after_trip
            with If(self.is_in(Recording.TRIGGERED) & has_enough):
                self.is_last_block = True
                self._write(0, [place.record_trigger, last + 1, place.record_rows])

    def note_surroundings(self, window: Expr, phasors: Sequence[Expr]) -> None:
        """The far ends' phasors for the window that ends at that count, and the time of day."""
        with If(~self.is_in(Recording.FULL)):
            number = self.block_count & SAMPLES_PER_CYCLE - 1
            age = minimum(self.block_count - window, _NO_WINDOW >> BLOCK["number"].width)
            where = block_of(self._shape, self._place.record_next - 1) + word_of("number")
            self._write(where, [(age << BLOCK["number"].width) + number, *phasors])
            first = HEADER.index("second")
            self._write(first, [getattr(time, name) for name in HEADER[first:]])

    def _write(self, offset: Value, words: Sequence[Value]) -> None:
        self._store.write(offset if self._start is None else self._start + offset, words)


class Recorder(State):
    """The first trip gets a long record, and each later one a short one while there is room.

    A short ring is always running beside the first, so a reclose onto a fault has its own past.
    Nothing is overwritten until a host clears the recorder.
    """

    tripping = Word()  # as it was last seen

    def __init__(
        self, clock: SampleClock, samples: Sequence[Expr], history: History, is_archived: bool
    ) -> None:
        self._clock, self._samples, self._history = clock, samples, history
        self.reader = reader = RecordReader(is_archived)
        self._first = _Ring(FIRST, status, reader.first)
        self._short = _Ring(SHORT, _SHORT, reader.short, _SHORT.start if is_archived else None)
        self._room = 1 + reader.short.records

    def start(self) -> None:
        status.record_room = self._room

    def supervise(self) -> None:
        """After the other alarms have been gathered."""
        with If(status.records == self._room):
            status.alarms |= Alarm.RECORDER_FULL

    def jobs(self) -> dict[int, Callable[[], None]]:
        """Half a cycle apart, so that each block has one."""
        return dict.fromkeys((5, 13), self._note_surroundings)

    @routine
    def record(self) -> None:
        """At every sample."""
        leave_if(self._first.is_in(Recording.FULL))
        with If((status.tripping != 0) & self._first.is_in(Recording.WAITING)):
            self._first.trigger()
            self.tripping = status.tripping
        self._first.add_row(self._samples, self._clock)

    @routine
    def beat(self, external: Expr) -> None:
        """`external` has the phases in which protection finds an external fault."""
        first, short = self._first, self._short
        # Poles that follow within the first record are the same trip, and it has them.
        is_new = (self.tripping == 0) | first.is_in(Recording.FULL)
        risen = status.tripping & -1 - self.tripping != 0
        with If(risen & is_new & ~first.is_in(Recording.WAITING) & short.is_in(Recording.WAITING)):
            short.trigger()
        self.tripping = status.tripping
        with If(~short.is_in(Recording.FULL)):
            short.add_row(self._samples, self._clock)

        names = ("tripping", "armed", "locked", "testing", "picked_up", "element")
        fields = {name: getattr(status, name) for name in names}
        [state] = map(let, pack(RECORD_STATE, alarms=status.alarms, external=external, **fields))
        for ring in (first, short):
            ring.beat(state)
        with If(short.is_in(Recording.FULL) & (status.records < self._room)):
            _SHORT.start += SHORT.words
            short.empty()

    @routine
    def _note_surroundings(self) -> None:
        window, phasors = self._history.matched, []
        for ring in self._history.peers:
            phasors += [let(word.value) for word in ring[window].phasors]
        for each in (self._first, self._short):
            each.note_surroundings(window, phasors)

    def clear(self, seen: Expr) -> None:
        """If the host says how many records it has `seen`, a newer one stops it."""
        with If((seen == 0) | (seen == status.records)):
            self._first.empty()
            self._short.empty()
            status.records = status.records_whole = _SHORT.start = 0
