"""The three ways to narrow a number, and the layout of a complex one."""

from amaranth.hdl import Const, Mux, Shape, Value, ValueLike, signed
from amaranth.lib import data


def complex_layout(width: int) -> data.StructLayout:
    """A complex number with parts of `width` bits, the imaginary one in the low half."""
    return data.StructLayout({"im": signed(width), "re": signed(width)})


def rounded(value: ValueLike, drop_bits: int) -> Value:
    """`value` / 2^`drop_bits` to the nearest, halves going up. It keeps a bit for the carry."""
    value = Value.cast(value)
    if drop_bits == 0:
        return value
    return (value + (1 << drop_bits - 1)).shift_right(drop_bits)


def saturated(value: ValueLike, width: int) -> Value:
    """The number of `width` bits that is nearest to `value`, and signed if that is."""
    value = Value.cast(value)
    shape = Shape(width, value.shape().signed)
    highest = Const(2 ** (width - shape.signed) - 1, shape)
    narrow = wrapped(value, width)
    return Mux(narrow == value, narrow, Mux(value < 0, ~highest, highest))


def wrapped(value: ValueLike, width: int) -> Value:
    """`value` modulo 2^`width`, and signed if it was."""
    value = Value.cast(value)
    signedness = value.shape().signed
    low_bits = (value | Const(0, Shape(width, signedness)) if len(value) < width else value)[:width]
    return low_bits.as_signed() if signedness else low_bits
