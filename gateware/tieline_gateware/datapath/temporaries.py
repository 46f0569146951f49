"""Places for the temporaries. Those that are never needed at the same time share one."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping

from .program import Code, Label, Op, Routine, Step, Temporary

#: Told of each store to a temporary, and of the temporaries that are read after it, as bits.
_OnStore = Callable[[Routine, int, Temporary, int], None]
_ALL = -1


class _Liveness:
    """Which temporaries hold a value that may yet be read.

    A call is judged by what the routine reads and what it may leave unwritten, so that what one of
    its callers needs afterwards is not kept for the others.
    """

    def __init__(self, codes: Mapping[Routine, Code]) -> None:
        self._codes = codes
        self._reads, self._leaves, self._at_end = (dict.fromkeys(codes, 0) for _ in range(3))
        before = None
        while before != (now := (dict(self._reads), dict(self._leaves))):
            before = now
            for routine in codes:
                self._reads[routine] = self._at_start(routine, 0)
                self._leaves[routine] = self._at_start(routine, _ALL)
        ends = None
        while ends != self._at_end:
            ends = dict(self._at_end)
            self.sweep(lambda *_: None)

    def sweep(self, on_store: _OnStore) -> None:
        for routine in self._codes:
            self._at_start(routine, self._at_end[routine], on_store)

    def _at_start(self, routine: Routine, at_end: int, on_store: _OnStore | None = None) -> int:
        live, at_labels = 0, {}
        for place, item in reversed(list(enumerate(self._codes[routine]))):
            if isinstance(item, Label):
                at_labels[item] = live
            elif isinstance(item.operand, Label):
                live = at_labels[item.operand] | (0 if item.op is Op.SKIP else live)
            elif item.op is Op.RETURN:
                live = at_end
            elif item.op is Op.BEGIN:
                live = self._reads[item.operand]
            elif item.op is Op.CALL:
                if on_store:
                    self._at_end[item.operand] |= live
                live = self._reads[item.operand] | live & self._leaves[item.operand]
            elif isinstance(item.operand, Temporary):
                bit = 1 << item.operand.address
                if item.op is Op.STORE and on_store:
                    on_store(routine, place, item.operand, live)
                live = live & ~bit if item.op is Op.STORE else live | bit
        return live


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
