"""Words whose bits follow an Amaranth layout, so that a format is defined only once."""

from collections.abc import Iterator, Sequence
from typing import Any

from amaranth.hdl import Shape
from amaranth.lib import data

from .expressions import Condition, Expr, Value, expr, minimum
from .mistakes import unknown
from .program import Label


class _Bit(Condition):
    def __init__(self, word: Expr, position: int) -> None:
        self._word, self._position = word, position

    def skip(self, to: Label, when: bool) -> None:
        ((self._word & 1 << self._position) != 0).skip(to, when)

    def compute(self) -> None:
        if 0 < self._position < 31:
            minimum(self._word & 1 << self._position, 1).compute()
        else:
            (self._word >> self._position & 1).compute()


class _Unsigned(Expr):
    """A field of several bits. To be compared for equality, it need not be moved."""

    def __init__(self, word: Expr, low: int, width: int) -> None:
        self._word, self._low, self._mask = word, low, (1 << width) - 1

    def compute(self) -> None:
        word, low, mask = self._word, self._low, self._mask
        if mask << low >> 31:
            (word >> low & mask).compute()
        else:
            ((word & mask << low) / (1 << low)).load(0)

    def __eq__(self, other: Value) -> Condition:  # type: ignore[override]
        if isinstance(other, int) and 0 <= other <= self._mask:
            return self._word & self._mask << self._low == other << self._low
        return super().__eq__(other)


class Packed:
    """Reads the fields of `layout` from words. A field of one bit is a condition."""

    def __init__(self, layout: data.StructLayout, words: Sequence[Expr]) -> None:
        self._layout, self._words = layout, words

    def __getattr__(self, name: str) -> Any:
        if name not in self._layout.members:
            raise AttributeError(unknown("this layout", "field", name, self._layout.members))
        field = self._layout[name]
        index, low = divmod(field.offset, 32)
        word, width = self._words[index], field.width
        if width >= 32:
            return word if width == 32 else self._words[index : index + width // 32]
        if width == 1:
            return _Bit(word, low)
        if Shape.cast(field.shape).signed:
            at_top = word << 32 - low - width
            return at_top >> 32 - width if low else word.wrapped(width)
        return _Unsigned(word, low, width)


def pack(layout: data.StructLayout, **values: Value) -> Iterator[Expr]:
    """The words that hold the given fields, in order. Unsigned values must fit their fields."""
    for given_name in values.keys() - layout.members.keys():
        raise TypeError(unknown("this layout", "field", given_name, layout.members))
    words: dict[int, tuple[Any, int]] = {}
    for name, field in reversed(list(layout)):
        if name in values:
            index, low = divmod(field.offset, 32)
            given = values[name]
            value: Any = given.converted(0) if isinstance(given, Expr) else given
            if Shape.cast(field.shape).signed and low + field.width < 32:
                value &= (1 << field.width) - 1
            if index in words:
                above, above_low = words[index]
                above <<= above_low - low
                value = above | value if isinstance(above, Expr) else value | above
            words[index] = value, low
    for index in sorted(words):
        value, low = words[index]
        yield expr(value << low)
