"""The registers as variables of the datapath's program."""

from collections.abc import Sequence
from typing import Any

from ...datapath import REAL, Value, Variable
from ...datapath.expressions import Boolean
from ...datapath.program import Cell
from ...wire.link_settings import LINK_KEY
from ...wire.registers import INJECTION, MEMORY, Q16, SETTINGS, STATUS, Block


class View:
    """Reads and assigns a block's registers by name.

    Times are in ticks, whatever unit a register shows them in, and a choice is its index.
    """

    def __init__(self, block: Block, prefix: str = "") -> None:
        vars(self).update(_block=block, _prefix=prefix)

    def __getattr__(self, name: str) -> Any:
        register = self._block[self._prefix + name]
        cell = Cell(self._block.address_of(register.name))
        if register.choices == (False, True):
            return Boolean(cell)
        return Variable(cell, REAL if register.scale == Q16 else 0)

    def __setattr__(self, name: str, value: Value) -> None:
        getattr(self, name).set(value)

    def chose(self, name: str, choice: Any) -> Any:
        """The condition that a register holds one of its choices."""
        return getattr(self, name) == self._block[self._prefix + name].encode(choice)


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
