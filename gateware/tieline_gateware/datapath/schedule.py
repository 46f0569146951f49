"""From a program to the contents of its ROMs, and the clocks that its longest pass takes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

from .program import MULTIPLIES, Cell, Constant, Label, Op, Port, Program, Routine, Step

#: Routines start at multiples of this, so that an operand can name any of them.
ALIGNMENT = 4

Code = list[Step | Label]

_NO_WAY_ON = (Op.SKIP, Op.RETURN, Op.BEGIN)
_TWO_CLOCKS = (Op.INDEX, *MULTIPLIES.values())


@dataclass(frozen=True)
class _Known:
    """What is certain at some step: what equals the accumulator, and where the index is from."""

    accumulator: frozenset[Cell | Constant] = frozenset()
    index: Cell | None = None

    def merged(self, other: _Known | None) -> _Known:
        if other is None:
            return self
        index = self.index if self.index == other.index else None
        return _Known(self.accumulator & other.accumulator, index)

    def after(self, step: Step) -> _Known:
        if step.op is Op.LOAD:
            return _Known(frozenset([step.operand]), self.index)
        if step.op is Op.STORE:
            kept = {m for m in self.accumulator if getattr(m, "pointer", None) != step.operand}
            index = None if self.index == step.operand else self.index
            return _Known(frozenset([*kept, step.operand]), index)
        if step.op is Op.CALL:
            return _Known()
        if step.op is Op.OUTPUT or isinstance(step.operand, Label):
            return self
        return _Known(frozenset(), self.index)


def _tightened(code: Code) -> Code:
    """Set the index where it is needed, and drop needless loads and steps out of reach."""
    result: Code = []
    arriving: dict[Label, _Known] = {}
    known: _Known | None = _Known()
    for item in code:
        if isinstance(item, Label):
            if item in arriving:
                known = arriving[item].merged(known)
                if result[-1] == Step(Op.SKIP, item):
                    result.pop()
                result.append(item)
        elif known and not (item.op is Op.LOAD and item.operand in known.accumulator):
            pointer = item.operand.pointer if isinstance(item.operand, Cell) else None
            if pointer and pointer != known.index:
                result.append(Step(Op.INDEX, pointer))
                known = _Known(known.accumulator, pointer)
            result.append(item)
            known = known.after(item)
            if isinstance(item.operand, Label):
                arriving[item.operand] = known.merged(arriving.get(item.operand))
            if item.op in _NO_WAY_ON:
                known = None
    return result


def _steps(code: Code) -> list[Step]:
    return [item for item in code if isinstance(item, Step)]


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
        self._code: dict[Routine, Code] = {}
        self._gather(program.setup_routine)
        self._drop_unread(program.temporaries)

        steps = [step for code in self._code.values() for step in _steps(code)]
        words = (step.operand.word for step in steps if isinstance(step.operand, Constant))
        self.constants = list(dict.fromkeys(words))
        self.address_bits = 8
        while not self._fits(program.words, len(steps) + ALIGNMENT * len(self._code)):
            self.address_bits += 1

        self._clocks = cache(self._longest_path)
        self.pass_clocks = self._clocks(program.pass_routine)
        self.call_depth = max(map(self._depth, self._code))
        self.words = self._encode()

    def profile(self) -> list[tuple[str, int, int]]:
        """The name, steps and worst clocks of each routine, the last with those that it calls."""
        return [(r.name, len(_steps(code)), self._clocks(r)) for r, code in self._code.items()]

    def _gather(self, routine: Routine) -> None:
        if routine not in self._code:
            self._code[routine] = _tightened(routine.code)
            for step in _steps(self._code[routine]):
                if isinstance(step.operand, Routine):
                    self._gather(step.operand)

    def _drop_unread(self, temporaries: set[Cell]) -> None:
        steps = (step for code in self._code.values() for step in _steps(code))
        read = {step.operand for step in steps if step.op is not Op.STORE}
        unread = {Step(Op.STORE, cell) for cell in temporaries - read}
        for code in self._code.values():
            code[:] = [item for item in code if item not in unread]

    def _fits(self, variables: int, steps: int) -> bool:
        quarter = 2**self.address_bits // 4
        longest = max(map(len, self._code.values()))
        return (
            variables <= 3 * quarter
            and len(self.constants) <= quarter
            and max(steps // ALIGNMENT, longest) < 8 * quarter
        )

    def _longest_path(self, routine: Routine) -> int:
        from_label: dict[Label, int] = {}
        onward = 0
        for item in reversed(self._code[routine]):
            if isinstance(item, Label):
                from_label[item] = onward
            elif isinstance(item.operand, Label):
                skipping = 2 + from_label[item.operand]
                onward = skipping if item.op is Op.SKIP else max(skipping, 1 + onward)
            elif item.op in (Op.RETURN, Op.BEGIN):
                onward = 2
            elif item.op is Op.CALL:
                onward += 2 + self._clocks(item.operand)
            elif isinstance(item.operand, Port):
                onward += 1 + (item.operand.wait or 0)
            else:
                onward += 2 if item.op in _TWO_CLOCKS else 1
        return onward

    def _depth(self, routine: Routine) -> int:
        called = {step.operand for step in _steps(self._code[routine]) if step.op is Op.CALL}
        return max((1 + self._depth(callee) for callee in called), default=0)

    def _encode(self) -> list[int]:
        placed: dict[int, Step] = {}
        positions: dict[Routine | Label, int] = {}
        position = 0
        for routine, code in self._code.items():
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
