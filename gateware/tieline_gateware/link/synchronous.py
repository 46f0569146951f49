"""A synchronous channel, such as 64 kbit/s over RS-422 or X.21."""

from typing import Any

from amaranth.hdl import Elaboratable, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from ..sleep import asleep_unless
from ..wire.bits import SYNCHRONOUS_PINS
from ..wire.channel import ByteChannel
from .framer import Framer

#: Several bits at 64 kbit/s, at any clock up to 100 MHz.
_PATIENCE_CLOCKS = 4096


class Synchronous(wiring.Component):
    """A `Framer` on the multiplexer's clocks, whose rising edges fall in the middle of each bit.

    `tx_falling` and `rx_falling` say that the falling edge does instead. A byte is taken one clock
    before its first bit begins on the pin, and `rx_start` pulses one or two clocks after the
    middle of that bit. Without `tx_clock` bytes are thrown away, so that no stale frame waits for
    its return. Everything holds still unless `enable`.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "pins": Out(SYNCHRONOUS_PINS),
                "channel": In(ByteChannel()),
                "enable": In(1, init=1),
                "tx_falling": In(1),
                "rx_falling": In(1),
            }
        )

    def elaborate(self, platform: Any) -> Elaboratable:
        m = Module()
        m.submodules.framer = framer = Framer()
        wiring.connect(m, wiring.flipped(self.channel), framer.channel)
        m.submodules.rx = FFSynchronizer(self.pins.rx, framer.rx_bit, init=1)
        tx_edge, unclocked = Signal(), Signal(range(_PATIENCE_CLOCKS + 1))
        _strobe(m, tx_edge, self.pins.tx_clock, level=self.tx_falling)
        _strobe(m, framer.rx_strobe, self.pins.rx_clock, level=~self.rx_falling)
        m.d.comb += framer.tx_strobe.eq(tx_edge | unclocked[-1])
        with m.If(tx_edge):
            m.d.sync += [self.pins.tx.eq(framer.tx_bit), unclocked.eq(0)]
        with m.Elif(~unclocked[-1]):
            m.d.sync += unclocked.eq(unclocked + 1)
        return asleep_unless(m, self.enable)


def _strobe(m: Module, strobe: Signal, pin: Value, level: Value) -> None:
    """Pulse `strobe` when `pin` has gone to `level`."""
    now, before = Signal(), Signal()
    m.submodules += FFSynchronizer(pin, now)
    m.d.sync += before.eq(now)
    m.d.comb += strobe.eq((now != before) & (now == level))
