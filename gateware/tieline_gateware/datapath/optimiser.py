"""Fewer steps and fewer clocks for the same effect."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from .program import (
    RETURN,
    Accumulator,
    Cell,
    Code,
    Constant,
    Label,
    Op,
    Program,
    Routine,
    Step,
    Temporary,
    steps_of,
)
from .values import reusing_values

#: A routine with one caller is written out in place, if short enough to keep skips short too.
MAX_INLINED_STEPS = 256

_ZERO = Constant(0)
_NO_WAY_ON = (Op.SKIP, Op.RETURN, Op.BEGIN)
_OPPOSITE = {
    Op.SKIP_IF_ZERO: Op.SKIP_IF_NONZERO,
    Op.SKIP_IF_NONZERO: Op.SKIP_IF_ZERO,
    Op.SKIP_IF_NEGATIVE: Op.SKIP_IF_NONNEGATIVE,
    Op.SKIP_IF_NONNEGATIVE: Op.SKIP_IF_NEGATIVE,
}


def optimised(program: Program) -> dict[Routine, Code]:
    """The final code of every routine that the program reaches, even where it is now inlined."""
    written: dict[Routine, Code] = {}

    def gather(routine: Routine) -> None:
        if routine not in written:
            written[routine] = _simplified(_with_one_exit(routine.code))
            for callee in routines_in(written[routine]):
                gather(callee)

    gather(program.setup_routine)
    callers = Counter(callee for code in written.values() for callee in routines_in(code))

    def inlined(code: Code) -> Iterator[Step | Label]:
        for item in code:
            if isinstance(item, Step) and item.op is Op.CALL and callers[item.operand] == 1:
                body = [part for part in inlined(written[item.operand]) if part != RETURN]
                yield from body if len(steps_of(body)) <= MAX_INLINED_STEPS else [item]
            else:
                yield item

    return {
        routine: _with_early_exits(_cheapened(_indexed(_reusing(list(inlined(code))))))
        for routine, code in written.items()
    }


def routines_in(code: Code) -> list[Routine]:
    """Those that it calls or goes to, once for each step that does."""
    return [step.operand for step in steps_of(code) if isinstance(step.operand, Routine)]


def _with_one_exit(code: Code) -> Code:
    *body, last = code
    end = Label()
    return [*(Step(Op.SKIP, end) if item == RETURN else item for item in body), end, last]


def _with_early_exits(code: Code) -> Code:
    landings = _landings(code)
    exits = {Step(Op.SKIP, label) for label, step in landings.items() if step == RETURN}
    return [RETURN if item in exits else item for item in code]


def _landings(code: Code) -> dict[Label, Step]:
    """The step that follows each label."""
    landings, following = {}, RETURN
    for item in reversed(code):
        if isinstance(item, Label):
            landings[item] = following
        else:
            following = item
    return landings


def _reusing(code: Code) -> Code:
    return _simplified(reusing_values(_simplified(code)))


def _simplified(code: Code) -> Code:
    while (simpler := pruned(_inverted(pruned(_threaded(_merged_labels(code)))))) != code:
        code = simpler
    return code


def _merged_labels(code: Code) -> Code:
    """Let the last of several labels in a row stand for them all."""
    alias: dict[Step | Label, Step | Label] = {}
    for following, item in itertools.pairwise(reversed(code)):
        if isinstance(item, Label) and isinstance(following, Label):
            alias[item] = alias.get(following, following)
    return [
        Step(item.op, alias.get(item.operand, item.operand)) if isinstance(item, Step) else item
        for item in code
        if item not in alias
    ]


def _threaded(code: Code) -> Code:
    """Let each skip pass a step that would only send it further, or load the 0 that it has."""
    landings = _landings(code)
    past: dict[Step | Label, Label] = {}

    def threaded(step: Step) -> Step:
        landing = landings[step.operand]
        if landing.op in (Op.SKIP, step.op):
            return Step(step.op, landing.operand)
        if step.op is Op.SKIP_IF_ZERO and landing == Step(Op.LOAD, _ZERO):
            return Step(step.op, past.setdefault(step.operand, Label()))
        return step

    result: Code = []
    for previous, item in itertools.pairwise([RETURN, *code]):
        result.append(
            threaded(item) if isinstance(item, Step) and item.operand in landings else item
        )
        if previous in past:
            result.append(past[previous])
    return result


def _inverted(code: Code) -> Code:
    """Make one step of a skip over a skip."""
    result: Code = []
    for item in code:
        result.append(item)
        match result[-3:]:
            case [Step(op, over), Step(Op.SKIP, target), label] if (
                op in _OPPOSITE and label is over
            ):
                result[-3:] = [Step(_OPPOSITE[op], target), label]
    return result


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

    def zero_if(self, is_zero: bool) -> _Known:
        return _Known(self.accumulator | {_ZERO}, self.index) if is_zero else self

    def after(self, step: Step) -> _Known:
        index = _pointer(step) or self.index
        if step.op is Op.LOAD:
            kept = self.accumulator if step.operand in self.accumulator else frozenset()
            return _Known(kept | {step.operand}, index)
        if step.op is Op.STORE:
            kept = frozenset(
                m for m in self.accumulator if getattr(m, "pointer", None) != step.operand
            )
            return _Known(kept | {step.operand}, None if index == step.operand else index)
        if step.op is Op.CALL:
            return _Known()
        if step.op is Op.OUTPUT or isinstance(step.operand, Label):
            return self.zero_if(step.op is Op.SKIP_IF_NONZERO)
        return _Known(frozenset(), index)


def _pointer(step: Step) -> Cell | None:
    return step.operand.pointer if isinstance(step.operand, Cell) else None


def _reachable(code: Code) -> Iterator[tuple[Step | Label, _Known]]:
    """Each step that can run and each label that is skipped to, with what is known just before."""
    arriving: dict[Label, _Known] = {}
    known: _Known | None = _Known()
    for item in code:
        if isinstance(item, Label):
            if item in arriving:
                known = arriving[item].merged(known)
                yield item, known
        elif known:
            yield item, known
            if isinstance(item.operand, Label):
                skipping = known.zero_if(item.op is Op.SKIP_IF_ZERO)
                arriving[item.operand] = skipping.merged(arriving.get(item.operand))
            known = None if item.op in _NO_WAY_ON else known.after(item)


def pruned(code: Code) -> Code:
    """Drop steps out of reach, loads of what the accumulator holds, and skips over nothing."""
    result: Code = []
    for item, known in _reachable(code):
        if (
            isinstance(item, Label)
            or item.op is not Op.LOAD
            or item.operand not in known.accumulator
        ):
            result.append(item)
    return [
        item
        for item, following in itertools.pairwise([*result, RETURN])
        if not (isinstance(item, Step) and item.operand is following)
    ]


def _indexed(code: Code) -> Code:
    """Set the index wherever it does not hold the pointer that a step needs."""
    result: Code = []
    for item, known in _reachable(code):
        if isinstance(item, Step) and _pointer(item) not in (None, known.index):
            result.append(Step(Op.INDEX, _pointer(item)))
        result.append(item)
    return result


def _cheapened(code: Code) -> Code:
    """Double by adding, and take from the accumulator a temporary that it still holds."""
    result: Code = []
    for item, known in _reachable(code):
        if isinstance(item, Label):
            result.append(item)
        elif item == Step(Op.MULTIPLY_0, Constant(2)):
            result.append(Step(Op.ADD, Accumulator()))
        elif item.op is not Op.STORE and isinstance(item.operand, Temporary):
            is_held = item.operand in known.accumulator
            result.append(Step(item.op, Accumulator()) if is_held else item)
        else:
            result.append(item)
    return result
