"""Where fault records lie, and how a host reads them."""

from collections.abc import Sequence

from ...datapath import (
    Elif,
    Else,
    Expr,
    If,
    Input,
    Output,
    Parts,
    Plain,
    State,
    Value,
    clamp,
    let,
    minimum,
    routine,
    where,
)
from ...datapath.expressions import expr
from ...wire.protocol import DATA_WORDS
from ...wire.record import (
    ARCHIVE_WORDS,
    ARCHIVED_RECORDS,
    BLOCK,
    BLOCK_WORDS,
    FIRST,
    HEADER,
    ROW_WORDS,
    SHORT,
    SHORT_ADDRESS,
    Shape,
)
from ...wire.registers import RECORD_ADDRESS, RECORD_ROW
from ..state.view import status

_RELEASED_WORDS = RECORD_ROW.size // 32
#: A reply can touch so many of those rows.
_ROWS_IN_REPLY = 3
_STAMP_STEP = 2 ** (RECORD_ROW["sampled_at"].offset % 32)


def word_of(field: str) -> int:
    return BLOCK[field].offset // 32


def block_of(shape: Shape, row: Expr) -> Expr:
    """Where in its record a row's block begins."""
    start = (row & shape.rows - shape.block_rows) * (BLOCK_WORDS / shape.block_rows)
    return start.converted(0) + len(HEADER)


def state_of(shape: Shape, row: Expr) -> Expr:
    place = (row & shape.block_rows - shape.state_rows) / shape.state_rows
    return block_of(shape, row) + place.converted(0) + word_of("states")


class InRam:
    """Room for one record in the datapath's RAM."""

    records = 1

    def __init__(self, address: int) -> None:
        self.address = address

    def write(self, offset: Value, words: Sequence[Value]) -> None:
        place = Plain.pointed_at(expr(offset) + self.address)
        for index, word in enumerate(words):
            place.word(index).set(word)

    def reply_from(self, offset: Expr, spare: State) -> Expr:
        return offset + self.address


class InArchive:
    """Room for several, behind ports. The address moves on with each word."""

    records = ARCHIVED_RECORDS

    def __init__(self) -> None:
        self._address = Output("archive_address", ARCHIVE_WORDS.bit_length(), wait=0)
        self._write, self._read = Output("archive_write", wait=0), Input("archive_read", wait=0)

    def write(self, offset: Value, words: Sequence[Value]) -> None:
        self._address.write(offset)
        for word in words:
            self._write.write(word)

    def reply_from(self, offset: Expr, spare: State) -> Expr:
        self._address.write(offset)
        for word in spare.all_words()[:DATA_WORDS]:
            word.set(self._read)
        return let(spare.address)


class RecordReader(State):
    """Gives a READ the words of the record that it asks for."""

    reply = Parts(Plain, _ROWS_IN_REPLY * _RELEASED_WORDS)

    def __init__(self, is_archived: bool) -> None:
        self.first = InRam(RECORD_ADDRESS)
        self.short = InArchive() if is_archived else InRam(SHORT_ADDRESS)

    @routine
    def source(self, number: Expr, address: Expr) -> Expr:
        """Where the reply for an address takes its words from."""
        source, offset = let(address), let(address - RECORD_ADDRESS)
        with If((offset < 0) | (number == 1)):
            pass
        with Elif(number == 0):
            row = let(offset >> 2)
            for place in range(_ROWS_IN_REPLY):
                self._as_released(let(self.address + place * _RELEASED_WORDS), row + place)
            source.set((offset & _RELEASED_WORDS - 1) + self.address)
        with Else():
            start = clamp(number - 2, 0, self.short.records - 1) * SHORT.words
            source.set(self.short.reply_from(start + minimum(offset, SHORT.words), self))
        return source

    @routine
    def _as_released(self, address: Expr, row: Expr) -> None:
        """A row of the first record, with its own time and flags."""
        made, ram = Plain.pointed_at(address), self.first.address
        row = let(row & FIRST.rows - 1)
        samples = Plain.pointed_at(row * ROW_WORDS + (ram + FIRST.rows_offset))
        kept = [let(samples.word(index)) for index in range(ROW_WORDS)]
        block = Plain.pointed_at(block_of(FIRST, row) + ram)
        first_at, last_at = (block.word(word_of(name)) for name in ("first_at", "last_at"))
        step = ((last_at - first_at) / (FIRST.block_rows - 1)).converted(0)
        stamp = let(step * (row & FIRST.block_rows - 1) + first_at & -_STAMP_STEP)
        # A state stands for several rows. Those about the trip take one from their own side of it.
        since = let((row - status.record_trigger).wrapped(FIRST.rows.bit_length() - 1))
        with If(abs(since) <= FIRST.state_rows):
            row.set(row + where(since < 0, -FIRST.state_rows, FIRST.state_rows))
        state = Plain.pointed_at(state_of(FIRST, row) + ram)
        for index, word in enumerate([*kept, let(state.value & _STAMP_STEP - 1 | stamp)]):
            made.word(index).set(word)
