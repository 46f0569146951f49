"""The registers as variables of the datapath's program."""

import re
from collections.abc import Sequence
from typing import Any

from ...datapath import REAL, Expr, Value, Variable, let, maximum, where
from ...datapath.expressions import Boolean
from ...datapath.mistakes import unknown
from ...datapath.program import Cell
from ...formats import MICROSECOND, MILLISECOND
from ...wire.link_settings import LINK_KEY
from ...wire.register import Register
from ...wire.registers import INJECTION, MEMORY, Q16, SETTINGS, STATUS, Block


class View:
    """Reads and assigns a block's registers by name.

    A choice is its index. A time is in ticks, whatever unit a host is shown, and its name here
    says so: the register `trip_pulse_ms` is `trip_pulse_ticks`.
    """

    def __init__(self, block: Block, prefix: str = "") -> None:
        vars(self).update(_block=block, _prefix=prefix)

    def __getattr__(self, name: str) -> Any:
        register = self._register(name)
        word, overflow = self._word(register), self._overflow(register)
        if overflow is None:
            return word
        return where((word == 0) & (overflow != 0), overflow + (register.released - 1), word)

    def __setattr__(self, name: str, value: Value) -> None:
        register = self._register(name)
        word, overflow = self._word(register), self._overflow(register)
        if overflow is None:
            word.set(value)
        elif isinstance(value, Expr):
            value = let(value)
            overflow.set(maximum(value - (register.released - 1), 0))
            word.set(where(overflow == 0, value, 0))
        else:
            overflow.set(beyond := max(value + 1 - register.released, 0))
            word.set(0 if beyond else value)

    def words(self, name: str) -> list[Variable]:
        """A register's own word, and its `Overflow`."""
        register = self._register(name)
        return [self._word(register), self._word(self._block.overflows[register.name])]

    def _word(self, register: Register) -> Variable:
        cell = Cell(self._block.address_of(register.name))
        if register.choices == (False, True):
            return Boolean(cell)
        return Variable(cell, REAL if register.scale == Q16 else 0)

    def _overflow(self, register: Register) -> Variable | None:
        """If the register has choices that need it."""
        in_use = 0 < register.released < len(register.choices)
        return self._word(self._block.overflows[register.name]) if in_use else None

    def chose(self, name: str, choice: Any) -> Any:
        """The condition that a register holds one of its choices."""
        return getattr(self, name) == self._register(name).encode(choice)

    def _register(self, name: str) -> Register:
        listed = {name_in_equations(register): register for register in self._block}
        wanted = self._prefix + name
        try:
            register = listed.get(wanted) or self._block[wanted]
        except KeyError:
            raise AttributeError(unknown("this block", "register", wanted, listed)) from None
        if (honest := name_in_equations(register).removeprefix(self._prefix)) != name:
            raise AttributeError(f"`{name}` holds ticks here, so write `{honest}`")
        return register


def name_in_equations(register: Register) -> str:
    holds_ticks = register.scale in (MICROSECOND, MILLISECOND)
    return re.sub(r"_[mu]s$", "_ticks", register.name) if holds_ticks else register.name


def words_at(address: int, count: int) -> list[Variable]:
    return [Variable(Cell(address + index)) for index in range(count)]


def words_of(block: Block) -> list[Variable]:
    return [word for span in block.spans for word in words_at(*span)]


def keying(words: Sequence[Variable]) -> Variable:
    """Among some copy of the settings' words, the one that says whether there is a key."""
    return words[SETTINGS.index_of(LINK_KEY.name)]


def key_words(words: Sequence[Variable]) -> Sequence[Variable]:
    return words[SETTINGS.hidden(LINK_KEY.name)]


settings = View(SETTINGS)
status = View(STATUS)
memory = View(MEMORY)
injection = View(INJECTION)
link_status = (View(STATUS), View(STATUS, "second_"))
