"""A RAM that costs nothing but its blocks."""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Module, Shape, ShapeLike, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

#: A RAM of no more bits is marked `small`, so that a build whose blocks are scarce can use LUTs.
SMALL_BITS = 8192


class BlockRAM(wiring.Component):
    """One port to write and one to read. `read_data` is the word at the last `read_address`.

    Reading a word in the clock that writes it gives rubbish. A plain `Memory` promises the old
    word, and on an iCE40 keeps that promise with two logic cells for every bit of its width.
    """

    def __init__(self, shape: ShapeLike, depth: int, init: Sequence[int] = ()) -> None:
        self._shape, self._depth, self._init = shape, depth, init
        super().__init__(
            {
                "write": In(1),
                "write_address": In(range(depth)),
                "write_data": In(shape),
                "read_address": In(range(depth)),
                "read_data": Out(shape),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        bits = Shape.cast(self._shape).width * self._depth
        m.submodules.words = words = Memory(
            shape=self._shape,
            depth=self._depth,
            init=self._init,
            attrs={"no_rw_check": 1, "ram_style": "block", "small": int(bits <= SMALL_BITS)},
        )
        # Yosys honours no_rw_check only where it merges the register into the port itself.
        store, fetch = words.write_port(), words.read_port(domain="comb")
        fetched = Signal(self._shape, reset_less=True)
        m.d.sync += fetched.eq(fetch.data)
        m.d.comb += [
            store.en.eq(self.write),
            store.addr.eq(self.write_address),
            store.data.eq(self.write_data),
            fetch.addr.eq(self.read_address),
            self.read_data.eq(fetched),
        ]
        return m
