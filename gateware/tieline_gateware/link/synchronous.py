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


class Synchronous(wiring.Component):
    """A `Framer` on the multiplexer's clocks, whose rising edges fall in the middle of each bit.

    `tx_falling` and `rx_falling` say that the falling edge does instead. A byte is taken one clock
    before its first bit begins on the pin, and `rx_start` pulses one or two clocks after the
    middle of that bit. Without `tx_clock` nothing is taken. Everything holds still unless `enable`.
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
        _strobe(m, framer.tx_strobe, self.pins.tx_clock, level=self.tx_falling)
        _strobe(m, framer.rx_strobe, self.pins.rx_clock, level=~self.rx_falling)
        with m.If(framer.tx_strobe):
            m.d.sync += self.pins.tx.eq(framer.tx_bit)
        return asleep_unless(m, self.enable)


def _strobe(m: Module, strobe: Signal, pin: Value, level: Value) -> None:
    """Pulse `strobe` when `pin` has gone to `level`."""
    now, before = Signal(), Signal()
    m.submodules += FFSynchronizer(pin, now)
    m.d.sync += before.eq(now)
    m.d.comb += strobe.eq((now != before) & (now == level))
