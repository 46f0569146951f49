"""An SPI flash that can only be woken and read, as logic, so that compiled benches can have one."""

from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In

from tieline_gateware.pins import FLASH_PINS


class ReadOnlyFlash(wiring.Component):
    """Holds big-endian words from `address` on, and is asleep at first. SPI mode 0."""

    pins: In(FLASH_PINS)

    def __init__(self, words, address):
        self._words, self._address = words, address
        super().__init__()

    def elaborate(self, platform):
        m = Module()
        m.submodules.words = words = Memory(shape=32, depth=len(self._words), init=self._words)
        pins, read = self.pins, words.read_port(domain="comb")
        bits, command, awake = Signal(24), Signal(32), Signal()
        with m.If(pins.cs_n):
            m.d.sync += bits.eq(0)
            with m.If((bits == 8) & (command[:8] == 0xAB)):
                m.d.sync += awake.eq(1)
        with m.Elif(pins.sclk):
            m.d.sync += bits.eq(bits + 1)
            with m.If(bits < 32):
                m.d.sync += command.eq(Cat(pins.mosi, command))
        reading = awake & (command == 0x03 << 24 | self._address) & (bits >= 32)
        m.d.comb += [
            read.addr.eq(bits[5:] - 1),
            pins.miso.eq(~reading | read.data.bit_select(~bits[:5], 1)),
        ]
        return m
