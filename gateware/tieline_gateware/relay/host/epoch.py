"""The epoch of the sealed frames, which the flash makes higher at every start."""

import enum
from collections.abc import Sequence

from ...datapath import (
    Condition,
    Elif,
    Else,
    Expr,
    If,
    State,
    Word,
    leave,
    leave_if,
    let,
    routine,
    where,
)
from ...wire.link_settings import AUTHENTICATION
from ...wire.stored import FIRST_EPOCH, TALLY_ADDRESS, TALLY_BYTES
from ..peers.authentication import Authentication, has_key
from ..state.view import View, memory, settings
from . import flash

_BLANK = -1
#: A word that clears one byte, and leaves the next three as they are.
_MARK = 0x00FFFFFF
_status = View(AUTHENTICATION)


class _Step(enum.IntEnum):
    FAILED = -1
    IDLE = 0
    WAITING = 1  # for the end of whatever a restart has cut short
    SEARCHING = 2
    MARKING = 3
    MARKED = 4
    LOADING = 5


class Epoch(State):
    """Finds the first blank byte of the tally, clears it, and only then loads the key.

    Nothing is ever erased, so no power cut can take the count back. It takes about 25 beats.
    """

    step = Word()
    used = Word()  # so many bytes at least are not blank
    stride = Word()
    waiting_since = Word()

    def __init__(self, chip: flash.Flash, links: Sequence[Authentication]) -> None:
        self._flash, self._links = chip, links

    @property
    def is_due(self) -> Condition:
        return self.step > _Step.IDLE

    @property
    def failed(self) -> Condition:
        return self.step == _Step.FAILED

    def start(self) -> None:
        _status.epoch = 0
        self.stride = TALLY_BYTES // 2
        self.waiting_since = memory.now
        with If(has_key()):
            self.step = where(memory.has_flash, _Step.WAITING, _Step.FAILED)
        with Elif(settings.require_key):
            self.step = _Step.FAILED

    def forget_strangers(self) -> None:
        """May leave the routine."""
        for link in self._links:
            with If(link.may_be_locked_out):
                link.greet_afresh(_status.epoch)
                leave()

    @routine
    def work(self) -> None:
        """One beat's share."""
        chip = self._flash
        with If(self.step == _Step.SEARCHING):
            with If(self._byte(let(self.used + self.stride - 1)) != _BLANK):
                self.used += self.stride
            self.stride = self.stride >> 1
            leave_if(self.stride != 0)
        with Elif(self.step == _Step.MARKING):
            with If(self.used + 1 == TALLY_BYTES):  # the search cannot tell if that one is used
                self.step = _Step.FAILED
                leave()
            chip.begin_change(flash.PROGRAM, self.used + TALLY_ADDRESS)
            chip.exchange(_MARK)
            chip.end()
        with Elif(self.step == _Step.LOADING):
            self.step = _Step.FAILED
            leave_if(self._byte(let(self.used)) != 0)
            self.step = _Step.IDLE
            _status.epoch = self.used + FIRST_EPOCH
            for link in self._links:
                link.load(_status.epoch)
            leave()
        with Else(), If(chip.is_busy()):
            with If(flash.has_timed_out(self.waiting_since)):
                self.step = _Step.FAILED
            leave()
        self.waiting_since = memory.now
        self.step += 1

    @routine
    def _byte(self, place: Expr) -> Expr:
        """Of the tally, with its sign."""
        self._flash.begin(flash.READ, place + TALLY_ADDRESS)
        byte = let(self._flash.exchange(0) >> 24)
        self._flash.end()
        return byte
