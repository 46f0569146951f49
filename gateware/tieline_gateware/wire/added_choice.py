"""A choice that is added to a released setting, whose word must keep its range.

A host of that release indexes its own choices with the word. So the added choice is stored as the
first one, with a flag in a word of its own that users never see.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from .register import Block, Register


@dataclass(frozen=True)
class WithAddedChoice(Register):
    """The last of its `choices` is the added one, and `flag` names the register for that."""

    flag: str = ""

    @property
    def word_limits(self) -> tuple[int, int]:
        return 0, len(self.choices) - 2


class BlockWithAddedChoices(Block):
    """Its values have no flags in them, and its words no added choices."""

    @property
    def _extended(self) -> list[WithAddedChoice]:
        return [r for r in self._registers.values() if isinstance(r, WithAddedChoice)]

    def __iter__(self) -> Iterator[Register]:
        flags = {register.flag for register in self._extended}
        return (register for register in super().__iter__() if register.name not in flags)

    def encode(self, values: Mapping[str, Any]) -> list[int]:
        words = super().encode(values)
        for register in self._extended:
            index = self.index_of(register.name)
            added = words[index] > register.word_limits[1]
            words[index] *= not added
            words[self.index_of(register.flag)] = int(added)
        return words

    def decode(self, words: list[int]) -> dict[str, Any]:
        values = super().decode(words)
        for register in self._extended:
            if values.pop(register.flag, False) and values[register.name] == register.choices[0]:
                values[register.name] = register.choices[-1]
        return values
