"""Named words of RAM.

    class Filter(State):
        level = Word(REAL)

        def update(self, x):
            self.level += (x - self.level) / 16

Assigning to a field emits the steps that compute the right side and store it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Generic, Self, TypeVar

from .expressions import Boolean, Condition, Expr, Value, Variable, let
from .program import Cell, current


class Field:
    """Some words of every instance of a `State`."""

    words = 1

    def __set_name__(self, owner: type[State], name: str) -> None:
        self.name, self.offset = name, owner.words
        owner.words += self.words

    def cell(self, state: State, word: int = 0) -> Cell:
        return Cell(state.address + self.offset + word, state.pointer)


class Word(Field):
    """A number with the given count of fraction bits."""

    def __init__(self, fraction: int = 0) -> None:
        self.fraction = fraction

    def __get__(self, state: State, owner: type) -> Expr:
        return Variable(self.cell(state), self.fraction)

    def __set__(self, state: State, value: Value) -> None:
        Variable(self.cell(state), self.fraction).set(value)


class Flag(Field):
    """True or false."""

    def __get__(self, state: State, owner: type) -> Condition:
        return Boolean(self.cell(state))

    def __set__(self, state: State, value: Condition | bool) -> None:
        Boolean(self.cell(state)).set(value)


class State:
    """Fields at consecutive addresses. Creating an instance sets RAM aside for it."""

    words = 0
    address: int
    pointer: Cell | None

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        return cls.at(current().allocate(cls.words))

    @classmethod
    def at(cls, address: int, pointer: Cell | None = None) -> Self:
        """The same fields over words that exist already."""
        state = object.__new__(cls)
        state.address, state.pointer = address, pointer
        return state

    @classmethod
    def pointed_at(cls, address: Expr) -> Self:
        """The same fields at an address that is known only at run time."""
        return cls.at(0, let(address).cell)

    def word(self, index: int) -> Variable:
        return Variable(Cell(self.address + index, self.pointer))

    def all_words(self) -> list[Variable]:
        return [self.word(index) for index in range(self.words)]

    def copy_from(self, other: Self) -> None:
        for word, value in zip(self.all_words(), other.all_words(), strict=True):
            word.set(value)


S = TypeVar("S", bound=State)


class Parts(Field, Generic[S]):
    """Instances of another `State`, within this one."""

    def __init__(self, kind: type[S], count: int) -> None:
        self._kind = kind
        self.words = kind.words * count

    def __get__(self, state: State, owner: type) -> list[S]:
        first = state.address + self.offset
        addresses = range(first, first + self.words, self._kind.words)
        return [self._kind.at(address, state.pointer) for address in addresses]


class Array(Generic[S]):
    """A few instances, to be named one by one or gone through with `for_each`."""

    def __init__(self, kind: type[S], count: int) -> None:
        self._elements = [kind() for _ in range(count)]
        self.pointer = current().temporary()
        self.chosen = kind.at(0, self.pointer)

    def __getitem__(self, index: int) -> S:
        return self._elements[index]

    def __iter__(self) -> Iterator[S]:
        return iter(self._elements)


class Ring(Generic[S]):
    """Instances from `address` on, chosen by a counter: a new one every `every` counts.

    `count` and `every` are powers of two, and instances lie a power of two apart unless `packed`.
    """

    def __init__(
        self, kind: type[S], address: int, count: int, every: int = 1, packed: bool = False
    ) -> None:
        self._kind, self._address, self._every = kind, address, every
        self._mask = (count - 1) * every
        self._stride = kind.words if packed else 1 << (kind.words - 1).bit_length()
        self.end = address + count * self._stride

    def __getitem__(self, counter: Expr) -> S:
        return self._kind.pointed_at(
            (counter & self._mask) * (self._stride / self._every) + self._address
        )


class Plain(State):
    """One plain word, for use in `Parts`."""

    value = Word()
