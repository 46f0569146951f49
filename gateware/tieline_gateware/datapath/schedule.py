"""From a program to the contents of its ROMs, and the clocks that its longest pass takes."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Container
from typing import NamedTuple

from .bundles import SCRATCH, Access, Bundle, bundled, word_layout
from .guard import with_parity
from .optimiser import optimised, routines_in
from .program import (
    Accumulator,
    Cell,
    Constant,
    Label,
    Op,
    Passes,
    Port,
    Program,
    Routine,
    Step,
    Temporary,
    steps_of,
)
from .temporaries import allocated

#: Routines start at multiples of this, so that an operand can name any of them.
ALIGNMENT = 4


class _Latest(NamedTuple):
    """The latest clock at which a step can begin, and that of the last transfer on a stream."""

    clock: int = 0
    transfer: int = 0

    def later(self, clocks: int) -> _Latest:
        return _Latest(self.clock + clocks, self.transfer)

    def after(self, word: Bundle, clocks: int) -> _Latest:
        port = word.named
        if not isinstance(port, Port) or port.wait is None:
            return self.later(clocks)
        earliest = (self.transfer if port.is_input else self.clock) + port.wait
        done = max(self.clock, earliest) + 1
        return _Latest(done, done)

    def merged(self, other: _Latest | None) -> _Latest:
        return _Latest(*map(max, self, other or self))


class Schedule:
    """A finished program: its `words`, in the `layout` of `bundles`, and its `table`.

    `word_clocks` are those that each word takes if it neither skips nor waits.
    """

    def __init__(self, program: Program, chained: bool = False) -> None:
        if not (program.setup_routine.code and program.pass_routine.code):
            raise ValueError("a program needs both `setup()` and `each_pass()`")
        self.ports = program.ports
        self.variables = program.words
        self._steps = optimised(program)
        self._placed: list[Routine] = []
        self._place(program.setup_routine)
        steps, places = allocated({routine: self._steps[routine] for routine in self._placed})
        self._steps |= steps
        # The set-up writes every place, so that a flipped bit cannot outlast a restart.
        occupants = {place: temporary for temporary, place in places.items()}
        self._steps[program.setup_routine][:0] = [Step(Op.STORE, t) for t in occupants.values()]

        operands = [step.operand for code in steps.values() for step in steps_of(code)]
        self.constants = list(dict.fromkeys(m.word for m in operands if isinstance(m, Constant)))
        first_constant = 2 + max(places.values(), default=-1)
        self.table = [0] * first_constant + self.constants
        self._numbers: dict[object, int] = {
            Accumulator(): 0,
            **{temporary: 1 + place for temporary, place in places.items()},
            **{Constant(word): first_constant + k for k, word in enumerate(self.constants)},
            **{port: number for number, port in enumerate(self.ports)},
        }
        number_bits = max(len(self.table) - 1, len(self.ports), 255).bit_length()
        in_scratch = {temporary for temporary in places if self._numbers[temporary] == SCRATCH}
        self._code = {
            routine: bundled(code, 2**number_bits, in_scratch)
            for routine, code in self._steps.items()
        }

        self._clocks = {routine: self._timed(routine, chained) for routine in self._code}

        lengths = [len(self._words_of(routine)) for routine in self._placed]
        targets = max(sum(math.ceil(length / ALIGNMENT) for length in lengths) - 1, *lengths)
        addresses = (m.address for m in operands if type(m) is Cell)
        self.address_bits = max(targets // 2, 2**number_bits // 2 - 1, *addresses).bit_length()
        self.layout = word_layout(self.address_bits, number_bits)

        self._pass = program.pass_routine
        self.pass_clocks = self._run(program.pass_routine, _Latest()).clock
        self.call_depth = max(map(self._depth, self._placed))
        self.words, self.word_clocks = self._encode()

    def profile(self) -> list[tuple[str, int, int]]:
        """The name, words and worst clocks of each routine.

        Its words include those inlined into it, and its clocks those of all that it calls.
        """
        return [
            (routine.name, len(self._words_of(routine)), self._run(routine, _Latest()).clock)
            for routine in self._code
        ]

    def clocks_of(self, passes: int) -> int:
        """The most clocks that so many passes take, from number 0 on, each with its own turns."""
        marks = {mark for code in self._code.values() for mark in code if isinstance(mark, Passes)}
        kinds = Counter(
            frozenset(mark for mark in marks if number % mark.every != mark.at)
            for number in range(passes)
        )
        return sum(n * self._run(self._pass, _Latest(), idle).clock for idle, n in kinds.items())

    def _words_of(self, routine: Routine) -> list[Bundle]:
        return [word for word in self._code[routine] if isinstance(word, Bundle)]

    def _timed(self, routine: Routine, chained: bool) -> list[int]:
        pairs = itertools.pairwise([*self._words_of(routine), None])
        return [word.clocks(following, chained) for word, following in pairs if word]

    def _place(self, routine: Routine) -> None:
        if routine not in self._placed:
            self._placed.append(routine)
            for callee in routines_in(self._steps[routine]):
                self._place(callee)

    def _run(self, routine: Routine, start: _Latest, idle: Container[Passes] = ()) -> _Latest:
        """When a routine has ended, by its slowest path that meets none of the `idle` turns."""
        arriving: dict[Label, _Latest] = {}
        now: _Latest | None = start
        end, each_word = start, iter(self._clocks[routine])
        for word in self._code[routine]:
            if isinstance(word, Label):
                now = arriving[word].merged(now) if word in arriving else now
                continue
            if isinstance(word, Passes):
                now = None if word in idle else now
                continue
            clocks = next(each_word)
            if now is None:
                continue
            done = now.after(word, clocks)
            if isinstance(word.target, Label):
                leaving = now.later(2) if word.flow.is_test else done
                arriving[word.target] = leaving.merged(arriving.get(word.target))
                now = done if word.flow.is_test else None
            elif word.jump is Op.CALL and isinstance(word.target, Routine):
                now = self._run(word.target, done, idle)
            elif word.jump:
                end, now = done.merged(end), None
            else:
                now = done
        return end

    def _depth(self, routine: Routine) -> int:
        called = {step.operand for step in steps_of(self._steps[routine]) if step.op is Op.CALL}
        return max((1 + self._depth(callee) for callee in called), default=0)

    def _encode(self) -> tuple[list[int], list[int]]:
        placed: dict[int, Bundle] = {}
        positions: dict[Routine | Label, int] = {}
        position = 0
        for routine in self._placed:
            position += -position % ALIGNMENT
            positions[routine] = position
            for item in self._code[routine]:
                if isinstance(item, Label):
                    positions[item] = position
                elif isinstance(item, Bundle):
                    placed[position] = item
                    position += 1

        words, clocks = [0] * position, [1] * position
        for routine in self._placed:
            start, timed = positions[routine], self._clocks[routine]
            clocks[start : start + len(timed)] = timed
        offsets = {name: field.offset for name, field in self.layout}
        for position, word in placed.items():
            fields: dict[str, int] = {"access": word.access, "op": word.op, "flow": word.flow}
            if word.cell:
                fields |= {"address": word.cell.address, "indexed": word.cell.pointer is not None}
            if word.named:
                fields["number"] = self._numbers[word.named]
            target = "number" if word.cell else "address"
            if isinstance(word.target, Temporary) and word.access is Access.READ_BOTH:
                fields["keep"] = 1
            elif isinstance(word.target, Temporary):
                fields |= {"keep": 1, target: self._numbers[word.target]}
            elif isinstance(word.target, Label):
                fields[target] = positions[word.target] - position - 1
            elif word.target:
                fields[target] = positions[word.target] // ALIGNMENT
            words[position] = sum(value << offsets[name] for name, value in fields.items())
        return [with_parity(word, offsets["parity"]) for word in words], clocks
