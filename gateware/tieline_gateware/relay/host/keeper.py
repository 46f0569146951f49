"""Keeping the settings: through an upset in RAM, and through a power cut in the flash."""

import enum
from collections.abc import Sequence

from ...datapath import (
    Condition,
    Expr,
    Flag,
    If,
    Plain,
    State,
    StateMachine,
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
from ...wire.registers import SETTINGS, STAGING_ADDRESS, STAGING_PLACES, Storing
from ...wire.stored import (
    COPIES,
    PAGE_SETTINGS,
    STORED_HEADER,
    STORED_MAGIC,
    STORED_VERSION,
    STORED_WORDS,
    checksum,
)
from ..state.memory_map import LASTING, SPARE_COPY
from ..state.view import key_words, keying, memory, words_at, words_of
from . import flash
from .limits import first_out_of_range

_COPY_WORDS, _WORDS_A_BEAT = 2 * STORED_WORDS, 2
_KNOWN_WORDS = max(PAGE_SETTINGS, *(SETTINGS.index_of(r.name) + 1 for r in SETTINGS))
_BLANK = -1


class _Step(enum.IntEnum):
    """Of storing one copy. Each takes a beat or more, so protection goes on."""

    IDLE = 0
    TO_ERASE = 1
    TO_WRITE = 2
    WRITING = 3
    TO_VERIFY = 4
    VERIFYING = 5


class Keeper(State):
    """Checks and applies staged settings, and holds a spare copy of them in the flash's format.

    The flash has two copies, and the first counts if it is sound. The one that does not count is
    rewritten first, so whenever the power fails there is a whole one, old or new.
    """

    spare_is_stale = Flag()
    needs_restart = Flag()
    step = StateMachine(_Step)
    copy_at = Word()  # the address of the copy being stored
    place = Word()
    copies_left = Word()

    def __init__(self, config: Config) -> None:
        self._config, self.flash = config, flash.Flash()
        self.staged = [word for place in STAGING_PLACES for word in words_at(*place)]
        del self.staged[SETTINGS.words :]
        self._pages = [words_at(SPARE_COPY + k * STORED_WORDS, STORED_WORDS) for k in range(2)]
        self._header, *first, self._later_sum, self._checksum = self._pages[0]
        self._payload = first[:PAGE_SETTINGS] + self._pages[1]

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
    def _stored_words(self) -> Expr:
        return self._header & 2 ** STORED_HEADER["words"].width - 1

    @property
    def is_storing(self) -> Condition:
        return ~self.step.is_in(_Step.IDLE)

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

    def _apply_key(self) -> None:
        new, old = self.staged, words_of(SETTINGS)
        with If(keying(new) != Keying.HELD):
            self.needs_restart |= keying(new) | keying(old) != Keying.NONE
            keying(old).set(where(keying(new) == Keying.NEW, Keying.HELD, Keying.NONE))
            _copy_key(new, old)

    def rescue(self) -> None:
        """After a bite. One flipped bit has spoiled the settings or their spare copy, not both."""
        with If(self._spare_is_sound() == 0):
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
        words = let(self._stored_words)
        triples = list(zip(self.staged, words_of(SETTINGS), self._payload, strict=False))
        for register, (staged, built_in, spare) in SETTINGS.located(triples):
            words_needed = SETTINGS.index_of(register.name) + 1
            is_first = words_needed <= SETTINGS.size
            staged.set(spare if is_first else where(words < words_needed, built_in, spare))
        keyed = where(words >= PAGE_SETTINGS, keying(self._payload), Keying.NONE) != Keying.NONE
        keying(self.staged).set(where(keyed, Keying.NEW, Keying.NONE))
        if self._config.authentication:
            _copy_key(self._payload, self.staged)
        # So a build without authentication does not fall back from a stored key to plain frames.
        with If(self.apply() >= 0):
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
        self.step.go(_Step.TO_ERASE)
        self.copy_at = where(LASTING.first_copy_counts, COPIES[1], COPIES[0])
        self.copies_left = len(COPIES)

    @routine
    def work(self) -> None:
        """One beat's share."""
        chip = self.flash
        with If(self.spare_is_stale):
            self._renew_spare()
            leave()
        with self.step.cases() as case:
            with case(_Step.WRITING):
                for _ in range(_WORDS_A_BEAT):
                    chip.exchange(self._next_word())
                leave_if(self.place & STORED_WORDS - 1 != 0)
                chip.end()
                self.step.go(_Step.TO_WRITE)
                with If(self.place == _COPY_WORDS):
                    self.step.go(_Step.TO_VERIFY)
            with case(_Step.VERIFYING):
                for _ in range(_WORDS_A_BEAT):
                    with If(let(chip.exchange(0)) != self._next_word()):
                        self._finish(Storing.FAILED)
                        leave()
                with If(self.place == _COPY_WORDS):
                    self._next_copy()
            with case(_Step.TO_ERASE, _Step.TO_WRITE, _Step.TO_VERIFY), If(~chip.is_busy()):
                self._begin_step()

    @routine
    def _next_word(self) -> Expr:
        self.place += 1
        return Plain.pointed_at(self.place + (SPARE_COPY - 1)).value

    def _begin_step(self) -> None:
        chip = self.flash
        with self.step.cases() as case:
            with case(_Step.TO_ERASE):
                with If(self.copy_at == COPIES[0]):
                    LASTING.first_copy_counts = False
                chip.begin_change(flash.ERASE_BLOCK, self.copy_at)
                chip.end()
                self.place = 0
                self.step.go(_Step.TO_WRITE)
            with case(_Step.TO_WRITE):
                chip.begin_change(flash.PROGRAM, self.copy_at + 4 * self.place)
                self.step.go(_Step.WRITING)
            with case(_Step.TO_VERIFY):
                chip.begin(flash.READ, self.copy_at)
                self.place = 0
                self.step.go(_Step.VERIFYING)

    def _next_copy(self) -> None:
        self.flash.end()
        with If(self.copy_at == COPIES[0]):
            LASTING.first_copy_counts = True
        self.copy_at = sum(COPIES) - self.copy_at
        self.copies_left -= 1
        self.step.go(_Step.TO_ERASE)
        with If(self.copies_left == 0):
            self._finish(Storing.DONE)
            LASTING.stores += 1

    def _finish(self, outcome: Storing) -> None:
        self.flash.end()
        self.step.go(_Step.IDLE)
        memory.storing = outcome

    @routine
    def _read_copy(self, address: Expr) -> Expr:
        """Into the spare copy. Returns whether it is sound."""
        self.flash.begin(flash.READ, address)
        self._read_page(let(SPARE_COPY))
        with If(self._stored_words > PAGE_SETTINGS):
            self._read_page(let(SPARE_COPY + STORED_WORDS))
        self.flash.end()
        return self._spare_is_sound()

    @routine
    def _read_page(self, address: Expr) -> None:
        place = let(address)
        with repeat(8), repeat(STORED_WORDS // 8):
            Plain.pointed_at(place).value = self.flash.exchange(0)
            place.set(place + 1)

    @routine
    def _spare_is_sound(self) -> Expr:
        [known] = pack(STORED_HEADER, magic=STORED_MAGIC, version=STORED_VERSION)
        is_known = self._header & -(2 ** STORED_HEADER["words"].width) == known
        first_is_sound = _sum(let(SPARE_COPY)) == self._checksum
        second_is_sound = _sum(let(SPARE_COPY + STORED_WORDS)) == self._later_sum
        return is_known & first_is_sound & ((self._stored_words <= PAGE_SETTINGS) | second_is_sound)

    @routine
    def _renew_spare(self) -> None:
        fields = {"magic": STORED_MAGIC, "version": STORED_VERSION, "words": _KNOWN_WORDS}
        self._header.set(*pack(STORED_HEADER, **fields))
        for _, (spare, word) in SETTINGS.located(
            list(zip(self._payload, words_of(SETTINGS), strict=False)), secrets=True
        ):
            spare.set(word)
        _copy_key(words_of(SETTINGS), self._payload)
        self._later_sum.set(_sum(let(SPARE_COPY + STORED_WORDS)))
        self._checksum.set(_sum(let(SPARE_COPY)))
        self.spare_is_stale = False


@routine
def _sum(address: Expr) -> Expr:
    """Of a page, but for its last word."""
    page = Plain.pointed_at(address)
    return checksum([page.word(k) for k in range(STORED_WORDS - 1)], Number(MULTIPLIER))


def _copy_key(source: Sequence[Variable], copy: Sequence[Variable]) -> None:
    for word, value in zip(key_words(copy), key_words(source), strict=True):
        word.set(value)
