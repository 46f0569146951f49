"""Keeping the settings: through an upset in RAM, and through a power cut in the flash."""

import enum
from collections.abc import Sequence

from ...datapath import (
    Condition,
    Elif,
    Else,
    Expr,
    Flag,
    If,
    Plain,
    State,
    Variable,
    Word,
    any_of,
    leave,
    leave_if,
    let,
    pack,
    repeat,
    routine,
    where,
)
from ...datapath.expressions import Number
from ...pins import Config
from ...wire.digest import MULTIPLIER
from ...wire.link_settings import LINK_KEY
from ...wire.register import Keying
from ...wire.registers import SETTINGS, SETTINGS_WORDS, STAGING_ADDRESS, Storing
from ...wire.stored import (
    COPIES,
    STORED_HEADER,
    STORED_MAGIC,
    STORED_VERSION,
    STORED_WORDS,
    checksum,
)
from ..state.memory_map import LASTING, SPARE_COPY
from ..state.view import key_words, keying, memory, words_at, words_of
from . import flash
from .limits import FIRST_OF_LINKS, first_out_of_range

_KNOWN_WORDS = SETTINGS.hidden(LINK_KEY.name).stop
_BLANK = -1


class _Step(enum.IntEnum):
    """Of storing one copy. Each takes a beat or more, so protection goes on."""

    IDLE = 0
    ERASE = 1
    ERASING = 2
    WRITING = 3
    WRITTEN = 4
    VERIFYING = 5


class Keeper(State):
    """Checks and applies staged settings, and holds a spare copy of them in the flash's format.

    The flash has two copies, and the first counts if it is sound. The one that does not count is
    rewritten first, so whenever the power fails there is a whole one, old or new.
    """

    spare_is_stale = Flag()
    needs_restart = Flag()
    step = Word()
    copy_at = Word()  # the address of the copy being stored
    place = Word()
    copies_left = Word()

    def __init__(self, config: Config) -> None:
        self._config, self.flash = config, flash.Flash()
        self.staged = words_at(STAGING_ADDRESS, SETTINGS_WORDS)
        self._header, *self._payload, self._checksum = words_at(SPARE_COPY, STORED_WORDS)

    @property
    def secret_spans(self) -> list[range]:
        """The addresses that hold the key, or a sum that includes it."""
        key = SETTINGS.hidden(LINK_KEY.name)
        in_force = SETTINGS.address_of(LINK_KEY.name) + 1
        return [
            range(STAGING_ADDRESS + key.start, STAGING_ADDRESS + key.stop),
            range(in_force, in_force + LINK_KEY.WORDS),
            range(SPARE_COPY + 1 + key.start, SPARE_COPY + STORED_WORDS),
        ]

    @property
    def is_storing(self) -> Condition:
        return self.step != _Step.IDLE

    @routine
    def apply(self) -> Expr:
        """Put the staged settings in force, or return the index of one that is out of range."""
        culprit = let(first_out_of_range(self._config, SETTINGS, self.staged))
        with If(culprit < 0):
            changes = SETTINGS.located(list(zip(self.staged, words_of(SETTINGS), strict=True)))
            changes = [change for change in changes if not self._config.leaves_out(change[0])]
            self.needs_restart = any_of(new != old for r, (new, old) in changes if r.restarts)
            for _, (new, old) in changes:
                old.set(new)
            if self._config.authentication:
                self._apply_key()
            self.spare_is_stale = True
        return culprit

    @routine
    def first_left_out(self) -> Expr:
        """The index of a staged setting that asks for something not built, or −1."""
        return first_out_of_range(self._config, SETTINGS, self.staged, left_out=True)

    def _apply_key(self) -> None:
        new, old = self.staged, words_of(SETTINGS)
        with If(keying(new) != Keying.HELD):
            self.needs_restart |= keying(new) | keying(old) != Keying.NONE
            keying(old).set(where(keying(new) == Keying.NEW, Keying.HELD, Keying.NONE))
            _copy_key(new, old)

    def rescue(self) -> None:
        """After a bite. One flipped bit has spoiled the settings or their spare copy, not both."""
        with If(~self._spare_is_sound()):
            self._renew_spare()

    @routine
    def load(self) -> None:
        """At power-up, take the spare copy from the flash, or else from the built-in settings."""
        memory.has_flash = self.flash.wake()
        with If(memory.has_flash):
            LASTING.first_copy_counts = self._read_copy(let(COPIES[0])) != 0
            leave_if(LASTING.first_copy_counts)
            leave_if(self._read_copy(let(COPIES[1])) != 0)
            # The second copy is blank until the first has been whole.
            LASTING.lost_bits = where(self._header != _BLANK, -1, 0)
        self._renew_spare()

    def restore(self) -> None:
        """Lay the spare copy over the built-in settings."""
        words = let(self._header & 2 ** STORED_HEADER["words"].width - 1)
        triples = list(zip(self.staged, words_of(SETTINGS), self._payload, strict=False))
        for register, (staged, built_in, spare) in SETTINGS.located(triples):
            index = min(SETTINGS.index_of(register.name), FIRST_OF_LINKS)  # those came all at once
            staged.set(spare if index < SETTINGS.size else where(words > index, spare, built_in))
        keyed = where(words >= _KNOWN_WORDS, keying(self._payload), Keying.NONE) != Keying.NONE
        keying(self.staged).set(where(keyed, Keying.NEW, Keying.NONE))
        if self._config.authentication:
            _copy_key(self._payload, self.staged)
        # So a build without authentication does not fall back from a stored key to plain frames.
        with If(self.first_left_out() >= 0):
            LASTING.lost_bits = -1
        with Else(), If(self.apply() >= 0):
            LASTING.lost_bits = -1
        self._renew_spare()

    def start(self) -> None:
        """A restart cuts a store short."""
        self.flash.end()
        with If(memory.storing == Storing.BUSY):
            memory.storing = Storing.FAILED

    def begin_store(self) -> None:
        leave_if(self.is_storing)
        memory.storing = Storing.BUSY
        self.step = _Step.ERASE
        self.copy_at = where(LASTING.first_copy_counts, COPIES[1], COPIES[0])
        self.copies_left = len(COPIES)

    @routine
    def work(self) -> None:
        """One beat's share."""
        chip = self.flash
        with If(self.spare_is_stale):
            self._renew_spare()
        with Elif(self.step == _Step.WRITING):
            chip.exchange(Plain.pointed_at(self.place + SPARE_COPY).value)
            self._next_word()
        with Elif(self.step == _Step.VERIFYING):
            with If(chip.exchange(0) != Plain.pointed_at(self.place + SPARE_COPY).value):
                chip.end()
                self.step, memory.storing = _Step.IDLE, Storing.FAILED
                leave()
            self._next_word()
            with If(self.step > _Step.VERIFYING):
                self._next_copy()
        with Else(), If(~chip.is_busy()):
            with If(self.step == _Step.ERASE):
                with If(self.copy_at == COPIES[0]):
                    LASTING.first_copy_counts = False
                chip.begin_change(flash.ERASE_BLOCK, self.copy_at)
                chip.end()
            with Elif(self.step == _Step.ERASING):
                chip.begin_change(flash.PROGRAM, self.copy_at)
            with Else():
                chip.begin(flash.READ, self.copy_at)
            self.place = 0
            self.step += 1

    @routine
    def _next_word(self) -> None:
        self.place += 1
        with If(self.place == STORED_WORDS):
            self.flash.end()
            self.step += 1

    def _next_copy(self) -> None:
        with If(self.copy_at == COPIES[0]):
            LASTING.first_copy_counts = True
        self.copy_at = sum(COPIES) - self.copy_at
        self.copies_left -= 1
        self.step = _Step.ERASE
        with If(self.copies_left == 0):
            self.step, memory.storing = _Step.IDLE, Storing.DONE
            LASTING.stores += 1

    @routine
    def _read_copy(self, address: Expr) -> Expr:
        """Into the spare copy. Returns whether it is sound."""
        self.flash.begin(flash.READ, address)
        place = let(SPARE_COPY)
        with repeat(8), repeat(STORED_WORDS // 8):
            Plain.pointed_at(place).value = self.flash.exchange(0)
            place.set(place + 1)
        self.flash.end()
        return self._spare_is_sound()

    def _spare_is_sound(self) -> Condition:
        [known] = pack(STORED_HEADER, magic=STORED_MAGIC, version=STORED_VERSION)
        is_known = self._header & -(2 ** STORED_HEADER["words"].width) == known
        return (self._sum() == self._checksum) & is_known

    @routine
    def _sum(self) -> Expr:
        return checksum([self._header, *self._payload], Number(MULTIPLIER))

    @routine
    def _renew_spare(self) -> None:
        fields = {"magic": STORED_MAGIC, "version": STORED_VERSION, "words": _KNOWN_WORDS}
        self._header.set(*pack(STORED_HEADER, **fields))
        for _, (spare, word) in SETTINGS.located(
            list(zip(self._payload, words_of(SETTINGS), strict=False)), secrets=True
        ):
            spare.set(word)
        _copy_key(words_of(SETTINGS), self._payload)
        self._checksum.set(self._sum())
        self.spare_is_stale = False


def _copy_key(source: Sequence[Variable], copy: Sequence[Variable]) -> None:
    for word, value in zip(key_words(copy), key_words(source), strict=True):
        word.set(value)
