"""Places for the temporaries. Those that are never needed at the same time share one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

from .bundles import Access, Bundle
from .optimiser import pruned
from .program import Accumulator, Code, Label, Op, Routine, Step, Temporary, steps_of

#: Told of each store to a temporary, and of the temporaries that are read after it, as bits.
_OnStore = Callable[[Routine, int, Temporary, int], None]
_ALL = -1
#: Each pruning can leave more stores unread. More than these gain next to nothing.
_PRUNINGS = 2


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
    """The code without the steps that nothing needs, and each temporary's place, from 0."""
    for _ in range(_PRUNINGS):
        codes, rivals = _without_unread(codes)
    members: list[int] = []  # of each place, as bits
    their_rivals: list[int] = []
    places: dict[Temporary, int] = {}
    for one in _in_order_of_choice(codes.values()):
        own_rivals, bit = rivals.get(one, 0), 1 << one.address
        for place, (held, opposed) in enumerate(zip(members, their_rivals, strict=True)):
            if not (own_rivals & held or bit & opposed):
                places[one] = place
                break
        else:
            places[one] = len(members)
            members.append(0)
            their_rivals.append(0)
        members[places[one]] |= bit
        their_rivals[places[one]] |= own_rivals
    return dict(codes), places


def _without_unread(
    codes: Mapping[Routine, Code],
) -> tuple[dict[Routine, Code], dict[Temporary, int]]:
    """Drops unread stores and what led to them. Also gives what is needed as each is stored."""
    unread: set[tuple[Routine, int]] = set()
    rivals: dict[Temporary, int] = {}

    def note(routine: Routine, place: int, stored: Temporary, live: int) -> None:
        if live >> stored.address & 1:
            rivals[stored] = rivals.get(stored, 0) | live
        else:
            unread.add((routine, place))

    _Liveness(codes).sweep(note)
    kept = {
        routine: _without_lost_results(
            [item for place, item in enumerate(code) if (routine, place) not in unread]
        )
        for routine, code in codes.items()
    }
    return kept, rivals


def _without_lost_results(code: Code) -> Code:
    """Drop each step whose result the accumulator loses before anything has used it."""
    kept: Code = []
    is_needed, at_labels = True, {}
    for item in reversed(code):
        if isinstance(item, Label):
            at_labels[item] = is_needed
        elif item.op is Op.SKIP:
            is_needed = at_labels[item.operand]
        elif item.op < Op.INDEX and not is_needed:
            continue
        elif item.op is not Op.INDEX or item.operand == Accumulator():
            is_needed = item.op not in (Op.LOAD, Op.INPUT) or item.operand == Accumulator()
        kept.append(item)
    return pruned(kept[::-1])


def _in_order_of_choice(codes: Iterable[Code]) -> list[Temporary]:
    """The first place is `bundles.SCRATCH`. Those that gain by it lead, the briefest first."""
    first: dict[Temporary, int] = {}
    last: dict[Temporary, int] = {}
    gaining = set()
    steps = [step for code in codes for step in steps_of(code)]
    for place, step in enumerate(steps):
        if isinstance(one := step.operand, Temporary):
            first.setdefault(one, place)
            last[one] = place
            if step.op is Op.STORE and place >= 2 and _read_both(*steps[place - 2 : place]):
                gaining.add(one)
    return sorted(first, key=lambda one: last[one] - first[one] if one in gaining else len(steps))


def _read_both(first: Step, second: Step) -> bool:
    word = Bundle().then(first)
    word = word and word.then(second)
    return word is not None and word.access is Access.READ_BOTH
