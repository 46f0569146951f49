"""An SPI flash that cannot be written, as logic, so that compiled benches can have one."""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Cat, Const, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In

from tieline_gateware.pins import FLASH_PINS
from tieline_gateware.relay.host.flash import IDENTIFY, READ, STATUS, WAKE

_JEDEC_NAME = 0xEF4018  # the iCEBreaker's W25Q128


class ReadOnlyFlash(wiring.Component):
    """Gives big-endian `words` to a read from `address`, and is blank to any other.

    It is asleep at first. SPI mode 0, with SCLK high for one clock a bit.
    """

    def __init__(self, words: Sequence[int], address: int) -> None:
        self._words, self._address = words, address
        super().__init__({"pins": In(FLASH_PINS)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.words = words = Memory(shape=32, depth=len(self._words), init=self._words)
        pins, read = self.pins, words.read_port(domain="comb")
        bits, command, address, awake = Signal(24), Signal(8), Signal(24), Signal()
        with m.If(pins.cs_n):
            m.d.sync += bits.eq(0)
            with m.If((bits == 8) & (command == WAKE)):
                m.d.sync += awake.eq(1)
        with m.Elif(pins.sclk):
            m.d.sync += bits.eq(bits + 1)
            with m.If(bits < 8):
                m.d.sync += command.eq(Cat(pins.mosi, command))
            with m.Elif(bits < 32):
                m.d.sync += address.eq(Cat(pins.mosi, address))

        answer = Signal(32, init=2**32 - 1)
        m.d.comb += [read.addr.eq(bits[5:] - 1), pins.miso.eq(answer.bit_select(~bits[:5], 1))]
        with m.If(awake & (bits >= 8)):
            with m.If(command == IDENTIFY):
                m.d.comb += answer.eq(Const(_JEDEC_NAME))
            with m.Elif(command == STATUS):
                m.d.comb += answer.eq(0)
            with m.Elif((command == READ) & (address == self._address) & (bits >= 32)):
                m.d.comb += answer.eq(read.data)
        return m
