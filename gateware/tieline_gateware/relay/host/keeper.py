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
    StateMachine,
    Variable,
    Word,
    leave,
    leave_if,
    let,
    pack,
    repeat,
    restart,
    routine,
    where,
)
from ...datapath.expressions import Number
from ...pins import Config
from ...wire.digest import MULTIPLIER
from ...wire.link_settings import LINK_KEY
from ...wire.protocol import DATA_WORDS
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


class _Commit(enum.IntEnum):
    """Settings that have passed their check take a beat to apply, and one for the spare copy."""

    DONE = 0
    TO_APPLY = 1
    TO_COPY = 2


class Keeper(State):
    """Checks and applies staged settings, and holds a spare copy of them in the flash's format.

    The flash has two copies, and the first counts if it is sound. The one that does not count is
    rewritten first, so whenever the power fails there is a whole one, old or new.
    """

    commit = StateMachine(_Commit)
    needs_restart = Flag()
    step = StateMachine(_Step)
    copy_at = Word()  # the address of the copy being stored
    place = Word()
    copies_left = Word()
    erasing = Word()  # 1 if the copies are to be left blank
    waiting_since = Word()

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
    def is_committing(self) -> Condition:
        return ~self.commit.is_in(_Commit.DONE)

    @property
    def is_storing(self) -> Condition:
        return ~self.step.is_in(_Step.IDLE)

    @routine
    def check(self, start: Expr) -> None:
        """Look at one frame's staged words as they come. A commit has no time for all of them."""
        for frame, culprit in enumerate(LASTING.culprits):
            first = frame * DATA_WORDS
            with If(start == first):
                words = self.staged[: first + DATA_WORDS]
                culprit.value = first_out_of_range(self._config, SETTINGS, words, first) + 1
                leave()

    def first_culprit(self) -> Expr:
        """The index of a staged setting that is out of range, or −1."""
        found = let(0)
        with repeat(1):
            for culprit in LASTING.culprits:
                found.set(culprit.value)
                leave_if(found != 0)
        return found - 1

    def begin_commit(self) -> None:
        self.commit.go(_Commit.TO_APPLY)

    def follow_commit(self) -> None:
        """One beat's share."""
        with self.commit.cases() as case:
            with case(_Commit.TO_APPLY):
                self._apply()
                LASTING.lost_bits = 0
                LASTING.commits += 1
                self.commit.go(_Commit.TO_COPY)
            with case(_Commit.TO_COPY):
                self._renew_spare()
                self.commit.go(_Commit.DONE)
                with If(self.needs_restart):  # the reply has left meanwhile
                    restart()

    @routine
    def _apply(self) -> None:
        """Put the staged settings in force, and note for the event log which have changed."""
        in_force, restarts = words_of(SETTINGS), let(0)
        located = SETTINGS.located(range(SETTINGS.words), secrets=True)
        built = {index: r for r, index in located if not self._config.leaves_out(r)}
        assert max(built) < 32 * len(LASTING.changed)
        for place, changed in enumerate(LASTING.changed):
            indices = [index for index in built if index // 32 == place]
            bits: Expr = Number(0)
            for index, below in reversed(list(zip(indices, [32 * place, *indices], strict=False))):
                bits = let((bits + (self.staged[index] != in_force[index])) << index - below)
            changed.value = bits
            mask = sum(1 << k % 32 for k in indices if built[k].restarts and built[k] != LINK_KEY)
            restarts.set(restarts | changed.value & (mask + 2**31) % 2**32 - 2**31)
        self.needs_restart = restarts != 0
        for index, register in built.items():
            if register != LINK_KEY:
                in_force[index].set(self.staged[index])
        if self._config.authentication:
            self._apply_key()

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
            first_is_blank = let(self._header == _BLANK) != 0
            leave_if(self._read_copy(let(COPIES[1])) != 0)
            # The second copy is blank until the first has been whole. Behind a blank first copy,
            # what is not ours has been left there by something else, such as a boot loader.
            is_foreign = first_is_blank & (self._header >> 16 != STORED_MAGIC)
            LASTING.lost_bits = where((self._header == _BLANK) | is_foreign, 0, -1)
        self._renew_spare()

    def restore(self, at_power_up: Condition) -> None:
        """Lay the spare copy over the built-in settings.

        At power-up, stored settings take away neither a built-in key nor the need for one.
        """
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
        if self._config.settings.get(LINK_KEY.name):
            with If(at_power_up & ~keyed):
                keying(self.staged).set(Keying.HELD)
        if self._config.settings.get("require_key"):
            with If(at_power_up):
                self.staged[SETTINGS.index_of("require_key")].set(1)
        # So a build without authentication does not fall back from a stored key to plain frames.
        for start in range(0, SETTINGS.words, DATA_WORDS):
            self.check(let(start))
        with If(self.first_culprit() < 0):
            self._apply()
        with Else():
            LASTING.lost_bits = -1
        self._renew_spare()

    def start(self) -> None:
        """A restart cuts a store short."""
        self.flash.end()
        with If(memory.storing == Storing.BUSY):
            memory.storing = Storing.FAILED

    def begin_store(self, erasing: Expr) -> None:
        memory.storing = Storing.BUSY
        self.erasing, self.waiting_since = erasing, memory.now
        self.step.go(_Step.TO_ERASE)
        self.copy_at = where(LASTING.first_copy_counts, COPIES[1], COPIES[0])
        self.copies_left = len(COPIES)

    @routine
    def work(self) -> None:
        """One beat's share."""
        chip = self.flash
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
            with case(_Step.TO_ERASE, _Step.TO_WRITE, _Step.TO_VERIFY):
                with If(~chip.is_busy()):
                    self._begin_step()
                with Elif(flash.has_timed_out(self.waiting_since)):
                    self._finish(Storing.FAILED)

    @routine
    def _next_word(self) -> Expr:
        self.place += 1
        word = Plain.pointed_at(self.place + (SPARE_COPY - 1)).value
        return where(self.erasing != 0, _BLANK, word)

    def _begin_step(self) -> None:
        chip = self.flash
        self.waiting_since = memory.now
        with self.step.cases() as case:
            with case(_Step.TO_ERASE):
                with If(self.copy_at == COPIES[0]):
                    LASTING.first_copy_counts = False
                chip.begin_change(flash.ERASE_BLOCK, self.copy_at)
                chip.end()
                self.place = 0
                self.step.go(_Step.TO_WRITE)
                with If(self.erasing != 0):
                    self.step.go(_Step.TO_VERIFY)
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
            LASTING.first_copy_counts = self.erasing == 0
        self.copy_at = sum(COPIES) - self.copy_at
        self.copies_left -= 1
        self.step.go(_Step.TO_ERASE)
        with If(self.copies_left == 0):
            self._finish(Storing.DONE)
            LASTING.stores += 1
            LASTING.erased = self.erasing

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


@routine
def _sum(address: Expr) -> Expr:
    """Of a page, but for its last word."""
    page = Plain.pointed_at(address)
    return checksum([page.word(k) for k in range(STORED_WORDS - 1)], Number(MULTIPLIER))


def _copy_key(source: Sequence[Variable], copy: Sequence[Variable]) -> None:
    for word, value in zip(key_words(copy), key_words(source), strict=True):
        word.set(value)
