"""Named words of RAM.

    class Filter(State):
        level = Word(REAL)

        def update(self, x):
            self.level += (x - self.level) / 16

Assigning to a field emits the steps that compute the right side and store it. Among equations,
assigning to anything else of a `State` is a mistake, since the datapath would never see it.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Self, TypeVar

from .expressions import FRACTION, Boolean, Condition, Expr, Value, Variable, let
from .mistakes import unknown
from .program import Cell, current, is_writing


class Reading(NamedTuple):
    """How to read a signed word: as `scale` counts to the `unit`, or as one of `choices`."""

    address: int
    scale: float = 1
    unit: str = ""
    choices: tuple[str, ...] = ()
    mask: int = -1  # the bits that count
    #: Choices may go on in a second word: its address, and what to add to it if it is not zero.
    overflow: tuple[int, int] | None = None


class Field:
    """Some words of every instance of a `State`."""

    words = 1

    def __set_name__(self, owner: type[State], name: str) -> None:
        if not issubclass(owner, State):
            raise TypeError(f"{owner.__name__} has the field `{name}`, so it must be a State")
        if name in ("words", "address", "pointer"):
            raise TypeError(f"a field cannot be called `{name}`, which every State has")
        self.name, self.offset = name, owner.words
        owner.words += self.words

    def cell(self, state: State, word: int = 0) -> Cell:
        return Cell(state.address + self.offset + word, state.pointer)

    def readings(self, name: str, address: int) -> Iterator[tuple[str, Reading]]:
        """Each of its words by name, for those who watch a program."""
        for word in range(self.words):
            yield f"{name}.{word}" if self.words > 1 else name, Reading(address + word)


class Word(Field):
    """A number with the given count of fraction bits."""

    def __init__(self, fraction: int = 0) -> None:
        if not isinstance(fraction, int) or not 0 <= fraction <= FRACTION:
            raise TypeError(f"a Word takes its count of fraction bits, as REAL, not {fraction!r}")
        self.fraction = fraction

    def readings(self, name: str, address: int) -> Iterator[tuple[str, Reading]]:
        yield name, Reading(address, 2**self.fraction)

    def __get__(self, state: State, owner: type) -> Expr:
        return Variable(self.cell(state), self.fraction)

    def __set__(self, state: State, value: Value) -> None:
        Variable(self.cell(state), self.fraction).set(value)


class Flag(Field):
    """True or false."""

    def __get__(self, state: State, owner: type) -> Condition:
        return Boolean(self.cell(state))

    def __set__(self, state: State, value: Condition | bool) -> None:
        if value.fraction if isinstance(value, Expr) else value not in (0, 1):
            raise TypeError(f"`{self.name}` is a Flag, and takes a condition, True or False")
        Boolean(self.cell(state)).set(value)


class State:
    """Fields at consecutive addresses. Creating an instance sets RAM aside for it."""

    words = 0
    address: int
    pointer: Cell | None

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        state = cls.at(current().allocate(cls.words))
        current().states.append(state)
        return state

    def __init_subclass__(cls) -> None:
        if sum(getattr(base, "words", 0) > 0 for base in cls.__bases__) > 1:
            raise TypeError(f"the fields of {cls.__name__}'s bases would overlap: use Parts")
        for name, value in vars(cls).items():
            if isinstance(value, type) and issubclass(value, Field):
                raise TypeError(f"`{name}` needs brackets after {value.__name__}")
            if isinstance(value, tuple) and any(isinstance(part, Field) for part in value):
                raise TypeError(f"`{name}` has a comma after it. For several alike, use Parts")

    if not TYPE_CHECKING:  # which would then accept any name

        def __getattr__(self, name):
            if any(name in vars(base) for base in type(self).__mro__):
                return object.__getattribute__(self, name)  # a property that failed says why
            raise AttributeError(unknown(type(self).__name__, "field", name, dir(self)))

        def __setattr__(self, name, value):
            kind = type(self)
            if isinstance(value, Field):
                raise TypeError(f"declare the field `{name}` in the body of {kind.__name__}")
            stores = hasattr(inspect.getattr_static(kind, name, None), "__set__")
            is_building = inspect.currentframe().f_back.f_code.co_name == "__init__"
            if is_writing() and not stores and not is_building:
                raise AttributeError(unknown(kind.__name__, "field", name, kind.fields()))
            object.__setattr__(self, name, value)

    @classmethod
    def fields(cls) -> dict[str, Field]:
        members = (item for base in reversed(cls.__mro__) for item in vars(base).items())
        return {name: member for name, member in members if isinstance(member, Field)}

    def readings(self, prefix: str) -> Iterator[tuple[str, Reading]]:
        for name, field in self.fields().items():
            yield from field.readings(prefix + name, self.address + field.offset)

    @classmethod
    def at(cls, address: int, pointer: Cell | None = None) -> Self:
        """The same fields over words that exist already."""
        state = object.__new__(cls)
        vars(state).update(address=address, pointer=pointer)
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

    def __set__(self, state: State, value: object) -> None:
        raise TypeError(f"`{self.name}` has parts: assign to the fields of each")

    def readings(self, name: str, address: int) -> Iterator[tuple[str, Reading]]:
        for index in range(self.words // self._kind.words):
            part = self._kind.at(address + index * self._kind.words)
            yield from part.readings(f"{name}.{index}.")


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
        if count & count - 1 or every & every - 1:
            raise ValueError(f"a Ring's count and every are powers of two, not {count} and {every}")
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
