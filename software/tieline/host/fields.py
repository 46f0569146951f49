"""The gateware's bit layouts as plain integers, quickly enough for every frame and sample."""

from collections.abc import Mapping

from amaranth.hdl import Shape
from amaranth.lib.data import Layout


def pack(layout: Layout, values: Mapping[str, int]) -> int:
    """The bits of these fields, each wrapped to its width. Fields left out are zero."""
    return sum(
        value % 2 ** layout[name].width << layout[name].offset for name, value in values.items()
    )


def unpack(layout: Layout, bits: int) -> dict[str, int]:
    """Every field's value. A field that is itself a layout stays packed."""
    values = {}
    for name, field in layout:
        value = (bits >> field.offset) % 2**field.width
        values[name] = wrap(value, field.width) if Shape.cast(field.shape).signed else value
    return values


def wrap(value: int, bits: int = 32) -> int:
    """The two's complement reading of a value's low bits."""
    half = 2 ** (bits - 1)
    return (value + half) % (2 * half) - half
