"""A register, and a block of them."""

import enum
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from ipaddress import IPv4Address
from typing import Any, TypeVar

from ..errors import BadInput, nearest
from .protocol import DATA_WORDS

_Word = TypeVar("_Word")


@dataclass(frozen=True)
class Register:
    """A word, and how its value reads in the user's units.

    A number is `scale` counts to the unit. One of `choices` is stored as its index, and a list of
    `flags` as a bit for each. A released host fails on a choice that it does not know, so those
    beyond the first `released` go in an `Overflow`.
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
    needs: tuple[str, ...] = ()  # a build with none of these features keeps it at its default
    released: int = 0

    def __post_init__(self) -> None:
        if len(self.flags) > 32:
            raise ValueError(f"{self.name} has {len(self.flags)} flags, and room for 32")

    @property
    def word_limits(self) -> tuple[int, int] | None:
        """The lowest and highest word that the gateware accepts."""
        if self.choices:
            return 0, (self.released or len(self.choices)) - 1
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


class Keying(enum.IntEnum):
    """The first word of a `Secret`. A board shows one of the first two."""

    NONE = 0
    HELD = 1  # staged, it leaves the secret as it is
    NEW = 2  # the words that follow are to replace it


@dataclass(frozen=True)
class Secret(Register):
    """32 hexadecimal digits, or none. Its `Keying` is followed by words that read as zeros."""

    WORDS = 4

    @property
    def word_limits(self) -> tuple[int, int]:
        return Keying.NONE, Keying.NEW

    def to_bytes(self, value: Any) -> bytes:
        """Raises a `BadInput` that does not repeat the value."""
        digits = 8 * self.WORDS
        if not isinstance(value, str) or not re.fullmatch(f"([0-9a-fA-F]{{{digits}}})?", value):
            raise BadInput(f"{self.name} must be {digits} hexadecimal digits in quotes, or empty")
        return bytes.fromhex(value)

    def encode(self, value: Any) -> int:
        return int(Keying.NEW if self.to_bytes(value) else Keying.NONE)

    def hidden_words(self, value: Any) -> list[int]:
        secret = self.to_bytes(value)
        return [int.from_bytes(secret[4 * k : 4 * k + 4], "little") for k in range(self.WORDS)]

    def decode(self, word: int) -> str:
        return "(hidden)" if word else ""


@dataclass(frozen=True)
class Overflow(Register):
    """Counts, from 1, the choices that were added to the register that it is `of`.

    That one then holds its first choice. Users see the two words as one value.
    """

    of: str = ""


@dataclass(frozen=True)
class Gap:
    """Words of a block that hold no register. If they have a name, the block can say where."""

    words: int
    name: str = ""


class Block:
    """Registers in order, from `address` on. After `size` words they go on in the `further` places.

    Its words are those of all its places, as far as they are in use, in whole frames of the host
    protocol. A `Secret` or an `Overflow` is found by name, but left out wherever registers are
    listed. Raises `ValueError` if the registers do not fit.
    """

    def __init__(
        self,
        address: int,
        size: int,
        *entries: Register | Gap,
        further: Sequence[tuple[int, int]] = (),
    ) -> None:
        self.address, self.size = address, size
        #: The address and the size of each place, used or not.
        self.places = [(address, size), *further]
        self.room = sum(words for _, words in self.places)
        self._registers: dict[str, Register] = {}
        self._indices: dict[str, int] = {}
        self.overflows: dict[str, Register] = {}
        used = 0
        for entry in entries:
            if isinstance(entry, Gap) and entry.name:
                self._indices[entry.name] = used
            used += entry.words if isinstance(entry, Gap) else self._add(entry, used)
        self.words = max(size, used + -used % DATA_WORDS)
        everywhere = [start + k for start, words in self.places for k in range(words)]
        self.addresses = everywhere[: self.words]
        #: The same as `places`, as far as they are in use.
        self.spans = [
            (start, count)
            for start, words in self.places
            if (count := sum(start <= at < start + words for at in self.addresses))
        ]
        self.secrets = [r for r in self._registers.values() if isinstance(r, Secret)]

    def _add(self, register: Register, index: int) -> int:
        """Returns how many words it takes."""
        words = 1 + register.WORDS if isinstance(register, Secret) else 1
        if register.name in self._registers:
            raise ValueError(f"there are two registers named {register.name}")
        if index + words > self.room:
            raise ValueError(f"{register.name} does not fit: all {self.room} words are used")
        if isinstance(register, Overflow):
            first = self._registers[register.of]
            added = len(first.choices) - first.released
            register = replace(register, limits=(0, added), shared=first.shared)
            self.overflows[first.name] = register
        self._registers[register.name], self._indices[register.name] = register, index
        return words

    def __iter__(self) -> Iterator[Register]:
        return (r for r in self._registers.values() if not isinstance(r, Secret | Overflow))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, name: str) -> Register:
        return self._registers[name]

    def index_of(self, name: str) -> int:
        """A register's place among the block's words."""
        return self._indices[name]

    def at(self, index: int) -> Register:
        """The register of one of the block's words."""
        return next(r for r in self._registers.values() if self._indices[r.name] == index)

    def address_of(self, name: str) -> int:
        return self.addresses[self._indices[name]]

    def hidden(self, name: str) -> slice:
        """Where among the block's words a secret itself lies."""
        return slice(self._indices[name] + 1, self._indices[name] + 1 + Secret.WORDS)

    def public(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """These values without the secrets."""
        return {n: v for n, v in values.items() if not isinstance(self._registers.get(n), Secret)}

    def located(
        self, words: Sequence[_Word], secrets: bool = False
    ) -> list[tuple[Register, _Word]]:
        """Each register with its word, as far as the words go. A secret's is its `Keying`."""
        registers = (r for r in self._registers.values() if secrets or not isinstance(r, Secret))
        found = ((register, self._indices[register.name]) for register in registers)
        return [(register, words[index]) for register, index in found if index < len(words)]

    def encode(self, values: Mapping[str, Any]) -> list[int]:
        """All the words, with defaults for the registers that `values` leaves out."""
        if unknown := [name for name in values if name not in self._registers]:
            raise BadInput(f"unknown key {unknown[0]!r}{nearest(unknown[0], self._registers)}")
        words = [0] * self.words
        for name, register in self._registers.items():
            words[self._indices[name]] = register.encode(values.get(name, register.default))
        for secret in self.secrets:
            words[self.hidden(secret.name)] = secret.hidden_words(values.get(secret.name, ""))
        for name, overflow in self.overflows.items():
            if (beyond := words[self._indices[name]] + 1 - self[name].released) > 0:
                words[self._indices[name]], words[self._indices[overflow.name]] = 0, beyond
        return words

    def decode(self, words: list[int]) -> dict[str, Any]:
        found = {register.name: word for register, word in self.located(words)}
        for name, overflow in self.overflows.items():
            if (beyond := found.pop(overflow.name, 0)) and not found[name]:
                found[name] = self[name].released - 1 + beyond
        return {name: self[name].decode(word) for name, word in found.items()}
