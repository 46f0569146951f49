"""A program that is a little too long for its FPGA's block RAM."""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2


class SplitROM(wiring.Component):
    """Holds the first `in_blocks` of `words` in block RAM, and the others in logic.

    `data` is the word at the `addr` of the last clock in which `en` was high.
    """

    def __init__(self, width: int, words: Sequence[int], in_blocks: int) -> None:
        self._head, self._tail = words[:in_blocks], words[in_blocks:]
        super().__init__({"addr": In(range(len(words))), "en": In(1), "data": Out(width)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        width, boundary = len(self.data), len(self._head)
        m.submodules.head = head = Memory(shape=width, depth=boundary, init=self._head)
        # The tail's low address bits tell its words apart, so it needs no subtractor.
        depth = 2 ** ceil_log2(len(self._tail))
        placed = {address % depth: word for address, word in enumerate(self._tail, boundary)}
        m.submodules.tail = tail = Memory(
            shape=width,
            depth=depth,
            init=[placed.get(address, 0) for address in range(depth)],
            attrs={"rom_style": "logic"},
        )
        ports, in_tail = (head.read_port(), tail.read_port()), Signal()
        for port in ports:
            m.d.comb += [port.addr.eq(self.addr), port.en.eq(self.en)]
        with m.If(self.en):
            m.d.sync += in_tail.eq(self.addr >= boundary)
        m.d.comb += self.data.eq(Mux(in_tail, ports[1].data, ports[0].data))
        return m
