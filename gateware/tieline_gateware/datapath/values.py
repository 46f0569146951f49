"""Taking a value from where it already is, and from the memory that is the cheaper to read."""

from __future__ import annotations

import itertools
from collections.abc import Hashable

from .bundles import MIRRORED
from .program import Accumulator, Cell, Code, Constant, Label, Op, Step, Temporary

_ACCUMULATOR = Accumulator()

#: The value that each place is known to hold, oldest first: a `Constant`, or else a number.
_Held = dict[Cell | Accumulator, Hashable]


def reusing_values(code: Code) -> Code:
    """The same effect, with copies and repeated results read from where they first were put.

    What this leaves unread is for `temporaries` to drop.
    """
    return _Values().rewritten(code)


def _in_ram(place: object) -> bool:
    return type(place) is Cell


class _Values:
    """Numbers every value, so that equal steps on equal values give the same number."""

    def __init__(self) -> None:
        self._numbers = itertools.count()
        self._results: dict[Hashable, int] = {}
        self._held: _Held = {}
        self._pointer: Cell | None = None

    def rewritten(self, code: Code) -> Code:
        result: Code = []
        arriving: dict[Label, _Held] = {}
        falls_through = True
        for item in code:
            if isinstance(item, Label):
                skipped = arriving.get(item, {})
                self._held = self._merged(self._held, skipped) if falls_through else skipped
                result.append(item)
            elif isinstance(label := item.operand, Label):
                arriving[label] = self._merged(self._held, arriving.get(label, self._held))
                result.append(item)
            else:
                self._take(item, result)
            falls_through = isinstance(item, Label) or item.op is not Op.SKIP
        return result

    def _take(self, step: Step, result: Code) -> None:
        op, operand = step.op, step.operand
        self._pointer = getattr(operand, "pointer", None) or self._pointer
        if op is Op.STORE:
            self._store(operand)
        elif op is Op.INPUT:
            self._held.pop(_ACCUMULATOR, None)
        elif op > Op.STORE:
            self._held = {}
        elif op is not Op.OUTPUT:
            value = self._value(operand)
            if op is not Op.LOAD:
                value = self._number((op, self._value(_ACCUMULATOR), value))
            if op is not Op.LOAD and (places := self._places(value)):
                step = Step(Op.LOAD, places[0])
            elif isinstance(operand, Temporary):
                step = Step(op, self._places(self._value(operand))[0])
            if step.op in MIRRORED and result:
                result[-1], step = self._in_both_memories(result[-1], step)
            self._held[_ACCUMULATOR] = value
        result.append(step)

    def _in_both_memories(self, load: Step | Label, step: Step) -> tuple[Step | Label, Step]:
        """A load shares a word with the next step if just one of the two reads the RAM."""
        if isinstance(load, Label) or load.op is not Op.LOAD:
            return load, step
        second = load.operand if step.operand == _ACCUMULATOR else step.operand
        in_ram = _in_ram(second)
        if _in_ram(load.operand) == in_ram:
            for place in self._places(self._value(second)):
                if _in_ram(place) != in_ram:
                    return load, Step(step.op, place)
            for place in self._places(self._value(load.operand)):
                if _in_ram(place) != in_ram:
                    return Step(Op.LOAD, place), Step(step.op, second)
        return load, step

    def _store(self, cell: Cell) -> None:
        value = self._value(_ACCUMULATOR)
        for place in [place for place in self._held if isinstance(place, Cell)]:
            may_overlap = _in_ram(place) and _in_ram(cell) and place.pointer != cell.pointer
            if may_overlap or cell in (place, place.pointer):
                del self._held[place]
        self._held[cell] = value

    def _value(self, place: Cell | Accumulator | Constant) -> Hashable:
        if isinstance(place, Constant):
            return place
        return self._held.setdefault(place, next(self._numbers))

    def _places(self, value: Hashable) -> list[Cell | Constant]:
        """Where it can be read without a change of the index."""
        if isinstance(value, Constant):
            return [value]
        return [
            place
            for place, held in self._held.items()
            if held == value and isinstance(place, Cell) and place.pointer in (None, self._pointer)
        ]

    def _number(self, origin: Hashable) -> int:
        return self._results.setdefault(origin, next(self._numbers))

    def _merged(self, one: _Held, other: _Held) -> _Held:
        """Places that are alike on each of two ways in are alike after them."""
        joins: dict[Hashable, int] = {}
        return {
            place: value
            if value == other[place]
            else joins.setdefault((value, other[place]), next(self._numbers))
            for place, value in one.items()
            if place in other
        }
