"""The serial line to the board's flash."""

from typing import Any

from amaranth.hdl import Cat, Elaboratable, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..pins import FLASH_PINS
from ..sleep import asleep_unless


class SPI(wiring.Component):
    """Mode 0, highest bit first, at half the clock.

    A word of `tx` is taken when all of it has gone out, or only its highest byte while `short` is
    high. `received` then ends with the bits that came back. `select` drives the chip select.
    """

    WORD_CLOCKS, BYTE_CLOCKS = 65, 17

    def __init__(self) -> None:
        super().__init__(
            {
                "pins": Out(FLASH_PINS),
                "select": In(1),
                "short": In(1),
                "tx": In(stream.Signature(32)),
                "received": Out(32),
            }
        )

    def elaborate(self, platform: Any) -> Elaboratable:
        m = Module()
        pins = self.pins
        clocks = Signal(range(self.WORD_CLOCKS))
        last = Mux(self.short, self.BYTE_CLOCKS - 1, self.WORD_CLOCKS - 1)
        m.d.comb += [pins.cs_n.eq(~self.select), self.tx.ready.eq(clocks == last)]

        # A bit goes out as SCLK falls, and the flash's is taken at the same edge.
        m.d.sync += [clocks.eq(Mux(self.tx.ready, 0, clocks + 1)), pins.sclk.eq(clocks[0])]
        with m.If(~clocks[0]):
            m.d.sync += pins.mosi.eq(self.tx.payload.bit_select(~clocks[1:6], 1))
        with m.If(pins.sclk):
            m.d.sync += self.received.eq(Cat(pins.miso, self.received))
        return asleep_unless(m, self.tx.valid)
