"""Several steps in one clock.

The variables are in the RAM. The constants and temporaries are in a table of the datapath's own,
which can be read and written in the same clock. Steps that follow each other and need different
parts of the machine share a word of the program. A word does these in order, and any may be absent:

    store to the RAM · test and skip · one `op` · store to the table · jump
"""

from __future__ import annotations

import enum
from collections.abc import Container
from dataclasses import dataclass, replace

from amaranth.lib import data

from .program import (
    MULTIPLIES,
    Accumulator,
    Cell,
    Code,
    Constant,
    Label,
    Op,
    Passes,
    Port,
    Routine,
    Step,
    Temporary,
)

TWO_CLOCKS = (Op.INDEX, *MULTIPLIES.values())

#: What can work on a product in the clock that finishes it, in a chained datapath.
CHAINED = (Op.ADD, Op.SUBTRACT, Op.SUBTRACT_FROM, Op.AND, Op.OR)

#: A word with two operands has no room for a target, and can keep its result in this entry alone.
SCRATCH = 1

#: What gives the same result with its two operands changed over.
MIRRORED = {
    **{op: op for op in (Op.ADD, Op.AND, Op.OR, Op.MINIMUM, Op.MAXIMUM, *MULTIPLIES.values())},
    Op.SUBTRACT: Op.SUBTRACT_FROM,
    Op.SUBTRACT_FROM: Op.SUBTRACT,
}


class Access(enum.IntEnum):
    """What a word does with the RAM, and so what its `op` works on."""

    NONE = 0  # the accumulator and an entry of the table
    WRITE = 1  # the same, once the accumulator is stored
    READ = 2  # the accumulator and a variable
    READ_BOTH = 3  # an entry, in the accumulator's place, and a variable


class Flow(enum.IntEnum):
    """Where to go next. A test comes before the word's `op`, and skips that too."""

    NEXT = 0
    SKIP = 1
    CALL = 2
    RETURN = 3
    SKIP_IF_ZERO = 4
    SKIP_IF_NONZERO = 5
    SKIP_IF_NEGATIVE = 6
    SKIP_IF_NONNEGATIVE = 7

    @property
    def is_test(self) -> bool:
        return self >= Flow.SKIP_IF_ZERO


def word_layout(address_bits: int, number_bits: int) -> data.StructLayout:
    """`number` names a port or an entry of the table. Entry 0 stands for the accumulator.

    The target is where to jump or, with `keep`, the entry that takes the result. A word that leaves
    the RAM alone has it in `address` and `indexed` together. Any other has it in `number`,
    unless it reads both memories.
    """
    fields = {"address": address_bits, "indexed": 1, "number": number_bits}
    return data.StructLayout({**fields, "access": 2, "op": 4, "keep": 1, "flow": 3, "parity": 1})


@dataclass(frozen=True)
class Bundle:
    """A word, before its entries, port and target have numbers."""

    access: Access = Access.NONE
    cell: Cell | None = None
    op: Op = Op.NOTHING
    named: Constant | Temporary | Accumulator | Port | None = None
    jump: Op | None = None
    target: Label | Routine | Temporary | None = None

    @property
    def flow(self) -> Flow:
        if self.jump is None:
            return Flow.NEXT
        return Flow.CALL if self.jump is Op.BEGIN else Flow[self.jump.name]

    def clocks(self, following: object, chained: bool) -> int:
        """Those that it takes if it neither skips nor waits."""
        if self.op not in TWO_CLOCKS:
            return 1
        is_plain = self.flow.is_test or not (self.jump or self.target)
        hands_on = chained and self.op is not Op.INDEX and is_plain
        return 1 if hands_on and isinstance(following, Bundle) and following._takes_product else 2

    @property
    def _takes_product(self) -> bool:
        has_operand = self.access in (Access.NONE, Access.READ) and self.named != Accumulator()
        return self.op in CHAINED and has_operand and not self.flow.is_test

    def then(self, step: Step) -> Bundle | None:
        """This word with one more step at its end, if that can be done in the same clock."""
        in_ram = type(step.operand) is Cell
        if step.op is Op.TURN:
            return None
        if step.op is Op.RETURN:
            return None if self.jump else replace(self, jump=step.op)
        if self.jump and not (self.flow.is_test and step.op < Op.INDEX):
            return None
        if isinstance(self.target, Temporary):
            return None
        if step.op is Op.STORE and in_ram:
            return Bundle(Access.WRITE, step.operand) if self == Bundle() else None
        if step.op is Op.STORE:
            return replace(self, target=step.operand)
        if step.op > Op.STORE:
            joined = replace(self, jump=step.op, target=step.operand)
            return None if joined.flow.is_test and self.op is not Op.NOTHING else joined
        if self.op is Op.LOAD:
            return self._on_loaded(step, in_ram)
        if self.op is not Op.NOTHING or (in_ram and self.cell):
            return None
        if in_ram:
            return replace(self, access=Access.READ, cell=step.operand, op=step.op)
        return replace(self, op=step.op, named=step.operand)

    def _on_loaded(self, step: Step, in_ram: bool) -> Bundle | None:
        if step.op not in MIRRORED or isinstance(step.operand, Accumulator):
            return None
        if self.access is Access.NONE and in_ram:
            return replace(self, access=Access.READ_BOTH, cell=step.operand, op=step.op)
        if self.access is Access.READ and not in_ram:
            return replace(self, access=Access.READ_BOTH, named=step.operand, op=MIRRORED[step.op])
        return None


def bundled(code: Code, near: int, in_scratch: Container[object]) -> list[Bundle | Label | Passes]:
    """The code in as few words as will hold it. `number` can hold a skip of under `near` words."""
    places = {item: place for place, item in enumerate(code) if isinstance(item, Label)}

    def fits(word: Bundle, place: int) -> bool:
        if word.cell is None or word.target is None:
            return True
        if word.access is Access.READ_BOTH:
            return word.target in in_scratch
        if isinstance(word.target, Label) and places[word.target] - place >= near:
            return False
        return word.named is None and not isinstance(word.target, Routine)

    # From the end: for each place, the fewest words from there on, the first, and where that ends.
    best: dict[int, tuple[int, Bundle | Label | Passes, int]] = {len(code): (0, Bundle(), 0)}
    for start, first in reversed(list(enumerate(code))):
        if isinstance(first, Label) or first.op is Op.TURN:
            mark = first if isinstance(first, Label) else first.operand
            best[start] = best[start + 1][0], mark, start + 1
            continue
        word: Bundle | None = Bundle()
        for end in range(start + 1, len(code) + 1):
            step = code[end - 1]
            word = word.then(step) if word and isinstance(step, Step) else None
            if word is None or not fits(word, start):
                break
            if start not in best or best[end][0] < best[start][0]:
                best[start] = best[end][0] + 1, word, end

    words, place = [], 0
    while place < len(code):
        _, item, place = best[place]
        words.append(item)
    return words
