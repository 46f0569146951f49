"""Places for the temporaries. Those that are never needed at the same time share one."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping

from .program import Code, Label, Op, Routine, Step, Temporary

#: Told of each store to a temporary, and of the temporaries that are read after it, as bits.
_OnStore = Callable[[Routine, int, Temporary, int], None]


class _Liveness:
    """Which temporaries hold a value that may yet be read, at each routine's start and end."""

    def __init__(self, codes: Mapping[Routine, Code]) -> None:
        self._codes = codes
        self._at_start, self._at_end = dict.fromkeys(codes, 0), dict.fromkeys(codes, 0)
        before = None
        while before != (now := (dict(self._at_start), dict(self._at_end))):
            before = now
            self.sweep(lambda *_: None)

    def sweep(self, on_store: _OnStore) -> None:
        for routine, code in self._codes.items():
            live, at_labels = 0, {}
            for place, item in reversed(list(enumerate(code))):
                if isinstance(item, Label):
                    at_labels[item] = live
                elif isinstance(item.operand, Label):
                    live = at_labels[item.operand] | (0 if item.op is Op.SKIP else live)
                elif item.op is Op.RETURN:
                    live = self._at_end[routine]
                elif item.op is Op.BEGIN:
                    live = self._at_start[item.operand]
                elif item.op is Op.CALL:
                    self._at_end[item.operand] |= live
                    live = self._at_start[item.operand]
                elif isinstance(item.operand, Temporary):
                    bit = 1 << item.operand.address
                    if item.op is Op.STORE:
                        on_store(routine, place, item.operand, live)
                    live = live & ~bit if item.op is Op.STORE else live | bit
            self._at_start[routine] = live


def allocated(codes: Mapping[Routine, Code]) -> tuple[dict[Routine, Code], dict[Temporary, int]]:
    """The code without the stores that nothing reads, and each temporary's place, from 0."""
    unread: set[tuple[Routine, int]] = set()
    rivals: dict[Temporary, int] = {
        item.operand: 0
        for code in codes.values()
        for item in code
        if isinstance(item, Step) and isinstance(item.operand, Temporary)
    }

    def note(routine: Routine, place: int, stored: Temporary, live: int) -> None:
        if live >> stored.address & 1:
            rivals[stored] |= live
        else:
            unread.add((routine, place))

    _Liveness(codes).sweep(note)
    places: dict[Temporary, int] = {}
    for one in rivals:
        taken = {
            place
            for other, place in places.items()
            if (rivals[one] >> other.address | rivals[other] >> one.address) & 1
        }
        places[one] = next(place for place in itertools.count() if place not in taken)
    kept = {
        routine: [item for place, item in enumerate(code) if (routine, place) not in unread]
        for routine, code in codes.items()
    }
    return kept, places
