"""A register, and a block of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import Any, TypeVar

from ..errors import BadInput

_Word = TypeVar("_Word")


@dataclass(frozen=True)
class Register:
    """A word, and how its value reads in the user's units.

    A number is `scale` counts to the unit. One of `choices` is stored as its index, and a list of
    `flags` as a bit for each.
    """

    name: str
    doc: str
    default: Any = 0
    limits: tuple[float, float] | None = None
    scale: float = 1
    choices: tuple[Any, ...] = ()
    flags: tuple[str, ...] = ()
    ip_address: bool = False
    shared: bool = False  # must be the same at all ends
    restarts: bool = False  # a change restarts the terminal

    @property
    def word_limits(self) -> tuple[int, int] | None:
        """The lowest and highest word that the gateware accepts."""
        if self.choices:
            return 0, len(self.choices) - 1
        if self.flags:
            return 0, 2 ** len(self.flags) - 1
        if self.limits:
            return round(self.limits[0] * self.scale), round(self.limits[1] * self.scale)
        return None

    def encode(self, value: Any) -> int:
        """The unsigned word for a value. Raises `BadInput`, naming the register, if it has none."""
        if self.choices:
            value = value.lower() if isinstance(value, str) else value
            if value not in self.choices:
                raise self._refusal(value, "one of " + ", ".join(map(repr, self.choices)))
            return self.choices.index(value)
        if self.flags:
            if not set(value) <= set(self.flags):
                raise self._refusal(value, "any of " + ", ".join(self.flags))
            return sum(1 << self.flags.index(flag) for flag in set(value))
        if self.ip_address:
            try:
                return int(IPv4Address(str(value)))
            except ValueError:
                raise self._refusal(value, "an IPv4 address") from None
        low, high = self.limits or (-(2**31) / self.scale, (2**31 - 1) / self.scale)
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise self._refusal(value, "a number")
        if not low <= value <= high:
            raise self._refusal(value, f"from {low:g} to {high:g}")
        if self.scale == 1 and value != int(value):
            raise self._refusal(value, "a whole number")
        return round(value * self.scale) % 2**32

    def decode(self, word: int) -> Any:
        """The value of an unsigned word, with the fewest digits that give that word again."""
        if self.choices:
            return self.choices[word]
        if self.flags:
            return [flag for bit, flag in enumerate(self.flags) if word >> bit & 1]
        if self.ip_address:
            return str(IPv4Address(word))
        count = (word + 2**31) % 2**32 - 2**31
        if self.scale == 1:
            return count
        candidates = (round(count / self.scale, digits) for digits in range(12))
        return next(value for value in candidates if round(value * self.scale) == count)

    def _refusal(self, value: Any, wanted: str) -> BadInput:
        return BadInput(f"{self.name} must be {wanted}, not {value!r}")


class Block:
    """Registers at consecutive addresses, with room for `size` of them.

    A block that has outgrown its place goes on `elsewhere`. Its words are then those of both
    places, in order.
    """

    def __init__(
        self, address: int, size: int, *registers: Register, elsewhere: "Block | None" = None
    ) -> None:
        assert len(registers) <= size
        self.address = address
        self.size = size
        #: The address and the size of each place.
        self.spans: list[tuple[int, int]] = [(address, size)]
        self._registers = {register.name: register for register in registers}
        self._indices = {register.name: index for index, register in enumerate(registers)}
        if elsewhere is not None:
            self.spans += elsewhere.spans
            self._registers |= elsewhere._registers
            self._indices |= {name: size + index for name, index in elsewhere._indices.items()}
        self._addresses = [start + k for start, words in self.spans for k in range(words)]

    def __iter__(self) -> Iterator[Register]:
        return iter(self._registers.values())

    def __len__(self) -> int:
        return len(self._registers)

    def __getitem__(self, name: str) -> Register:
        return self._registers[name]

    def index_of(self, name: str) -> int:
        """A register's place among the block's words."""
        return self._indices[name]

    def at(self, index: int) -> Register:
        """The register of one of the block's words."""
        return next(register for register in self if self._indices[register.name] == index)

    def address_of(self, name: str) -> int:
        return self._addresses[self._indices[name]]

    def located(self, words: Sequence[_Word]) -> list[tuple[Register, _Word]]:
        """Each register with its word, as far as the words go."""
        found = ((register, self._indices[register.name]) for register in self)
        return [(register, words[index]) for register, index in found if index < len(words)]

    def encode(self, values: Mapping[str, Any]) -> list[int]:
        """All the words, with defaults for the registers that `values` leaves out."""
        if unknown := [name for name in values if name not in self._registers]:
            raise BadInput(f"unknown key {unknown[0]!r}; known are {', '.join(self._registers)}")
        words = [0] * len(self._addresses)
        for name, register in self._registers.items():
            words[self._indices[name]] = register.encode(values.get(name, register.default))
        return words

    def decode(self, words: list[int]) -> dict[str, Any]:
        return {register.name: register.decode(word) for register, word in self.located(words)}
