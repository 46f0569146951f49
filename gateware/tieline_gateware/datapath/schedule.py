"""From a program to the contents of its ROMs, and the clocks that its longest pass takes."""

from __future__ import annotations

from typing import NamedTuple

from .optimiser import optimised, routines_in
from .program import (
    MULTIPLIES,
    Cell,
    Code,
    Constant,
    Label,
    Op,
    Port,
    Program,
    Routine,
    Step,
    steps_of,
)

#: Routines start at multiples of this, so that an operand can name any of them.
ALIGNMENT = 4

TWO_CLOCKS = (Op.INDEX, *MULTIPLIES.values())


class _Latest(NamedTuple):
    """The latest clock at which a step can begin, and that of the last transfer on a stream."""

    clock: int = 0
    transfer: int = 0

    def later(self, clocks: int) -> _Latest:
        return _Latest(self.clock + clocks, self.transfer)

    def after_transfer(self, is_input: bool, wait: int) -> _Latest:
        ready = max(self.clock, self.transfer + wait) if is_input else self.clock + wait
        return _Latest(ready + 1, ready + 1)

    def merged(self, other: _Latest | None) -> _Latest:
        return _Latest(*map(max, self, other or self))


class Schedule:
    """A finished program.

    A step's word holds, from the top, its `Op`, whether it is indexed, and `address_bits` of
    address. The top quarter of the addresses are the `constants`. Skips, calls and ports use the
    index bit and the address together, as one number.
    """

    def __init__(self, program: Program) -> None:
        if not (program.setup_routine.code and program.pass_routine.code):
            raise ValueError("a program needs both `setup()` and `each_pass()`")
        self.ports = program.ports
        self._code = optimised(program)
        self._placed: dict[Routine, Code] = {}
        self._place(program.setup_routine)

        steps = [step for code in self._placed.values() for step in steps_of(code)]
        words = (step.operand.word for step in steps if isinstance(step.operand, Constant))
        self.constants = list(dict.fromkeys(words))
        self.address_bits = 8
        while not self._fits(program.words, len(steps) + ALIGNMENT * len(self._placed)):
            self.address_bits += 1

        self.pass_clocks = self._run(program.pass_routine, _Latest()).clock
        self.call_depth = max(map(self._depth, self._placed))
        self.words = self._encode()

    def profile(self) -> list[tuple[str, int, int]]:
        """The name, steps and worst clocks of each routine.

        Its steps include those inlined into it, and its clocks those of all that it calls.
        """
        return [
            (routine.name, len(steps_of(code)), self._run(routine, _Latest()).clock)
            for routine, code in self._code.items()
        ]

    def _place(self, routine: Routine) -> None:
        if routine not in self._placed:
            self._placed[routine] = self._code[routine]
            for callee in routines_in(self._code[routine]):
                self._place(callee)

    def _fits(self, variables: int, steps: int) -> bool:
        quarter = 2**self.address_bits // 4
        longest = max(len(steps_of(code)) for code in self._placed.values())
        return (
            variables <= 3 * quarter
            and len(self.constants) <= quarter
            and max(steps // ALIGNMENT, longest) < 8 * quarter
        )

    def _run(self, routine: Routine, start: _Latest) -> _Latest:
        """When a routine has ended, by its slowest path."""
        arriving: dict[Label, _Latest] = {}
        now: _Latest | None = start
        end = start
        for item in self._code[routine]:
            if isinstance(item, Label):
                now = arriving[item].merged(now) if item in arriving else now
            elif now is None:
                continue
            elif isinstance(item.operand, Label):
                arriving[item.operand] = now.later(2).merged(arriving.get(item.operand))
                now = None if item.op is Op.SKIP else now.later(1)
            elif item.op in (Op.RETURN, Op.BEGIN):
                end, now = now.later(2).merged(end), None
            elif item.op is Op.CALL:
                now = self._run(item.operand, now.later(2))
            elif isinstance(item.operand, Port) and item.operand.wait is not None:
                now = now.after_transfer(item.operand.is_input, item.operand.wait)
            else:
                now = now.later(2 if item.op in TWO_CLOCKS else 1)
        return end

    def _depth(self, routine: Routine) -> int:
        called = {step.operand for step in steps_of(self._code[routine]) if step.op is Op.CALL}
        return max((1 + self._depth(callee) for callee in called), default=0)

    def _encode(self) -> list[int]:
        placed: dict[int, Step] = {}
        positions: dict[Routine | Label, int] = {}
        position = 0
        for routine, code in self._placed.items():
            position += -position % ALIGNMENT
            positions[routine] = position
            for item in code:
                if isinstance(item, Label):
                    positions[item] = position
                else:
                    placed[position] = item
                    position += 1

        words = [0] * position
        for position, step in placed.items():
            match step.operand:
                case Cell(address, pointer):
                    operand = address | (pointer is not None) << self.address_bits
                case Constant(word):
                    operand = (3 << self.address_bits - 2) + self.constants.index(word)
                case Label():
                    operand = positions[step.operand] - position - 1
                case Routine():
                    operand = positions[step.operand] // ALIGNMENT
                case Port():
                    operand = self.ports.index(step.operand)
                case _:
                    operand = 0
            words[position] = step.op.value << self.address_bits + 1 | operand
        return words
