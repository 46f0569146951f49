"""The IRIG-B decoder, for the unmodulated code."""

from ...datapath import Elif, Else, Expr, Flag, If, Parts, Plain, State, Word, let, total
from ...formats import MILLISECOND
from ...wire.time import IRIG_FIELDS, IRIG_GROUPS, IRIG_HIGH_MS

_ZERO, _ONE, _MARKER = (ms * MILLISECOND for ms in IRIG_HIGH_MS.values())
#: The weight of a group's last cell, which is its marker.
_LAST_CELL = 2**9
#: The groups from the last of these on hold nothing that is needed.
_GROUPS_READ = IRIG_GROUPS - 2
_DAYS_TO_2000 = 10_957


class IrigDecoder(State):
    """Sorts cells into groups. A marker out of place spoils the frame."""

    began_at = Word()  # the second that the frame names
    weight = Word()  # of the coming cell in its group
    cells = Word()
    groups_due = Word()  # 0 once the frame is whole or spoiled
    is_whole = Flag()
    groups = Parts(Plain, _GROUPS_READ)  # the last comes first

    def take_cell(self, rose_at: Expr, fell_at: Expr) -> None:
        high = let(fell_at - rose_at)
        with If(high < (_ONE + _MARKER) // 2):
            with If(high > (_ZERO + _ONE) // 2):
                self.cells += self.weight
            self.weight += self.weight
        with Else():
            is_second_marker = let(self.weight - 1) == 0
            with If(is_second_marker):
                self.began_at, self.groups_due = rose_at, _GROUPS_READ
            with Elif((self.weight == _LAST_CELL) & (self.groups_due != 0)):
                self.groups_due -= 1
                Plain.pointed_at(self.groups_due + self.groups[0].address).value = self.cells
                self.is_whole = self.groups_due == 0
            with Else():
                self.groups_due = 0
            self.cells, self.weight = 0, 1 + is_second_marker

    def field(self, name: str) -> Expr:
        return total(
            (self.groups[-1 - cell // 10].value >> cell % 10 & 2**cells - 1) * 10**place
            for place, (cell, cells) in enumerate(IRIG_FIELDS[name])
        )

    def unix_second(self, year: Expr) -> Expr:
        """Of a whole frame. Its `year` counts from 2000."""
        days = year * 365 + (year + 3 >> 2) + self.field("day") + (_DAYS_TO_2000 - 1)
        minutes = (days * 24 + self.field("hour")) * 60 + self.field("minute")
        return (minutes * 15 << 2) + self.field("second")
