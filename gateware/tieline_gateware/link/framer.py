"""Bytes over a bare stream of bits."""

from typing import Any

from amaranth.hdl import Cat, Elaboratable, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..sleep import asleep_unless
from ..wire.bits import IDLE_RUN, LONGEST_RUN
from ..wire.channel import ByteChannel


def _count_ones(m: Module, bit: Value, strobe: Value) -> Signal:
    """How many ones in a row came before `bit`, up to IDLE_RUN."""
    ones = Signal(range(IDLE_RUN + 1), init=IDLE_RUN)
    with m.If(strobe & ~bit):
        m.d.sync += ones.eq(0)
    with m.Elif(strobe & (ones != IDLE_RUN)):
        m.d.sync += ones.eq(ones + 1)
    return ones


class Framer(wiring.Component):
    """Sends and finds the bursts of `wire.bits`, a bit at each strobe.

    `tx_bit` holds in the clock of `tx_strobe`. A byte is taken at the strobe of its first bit, and
    `rx_start` pulses at the strobe of each byte's first bit, so stamps are as true as the strobes.

    A burst ends when no byte is waiting. Its receiver may see one more byte, of all ones, before
    `rx_idle`. A received byte is lost unless it is taken before the next strobe. Whatever the bits
    were, the receiver is in step again after IDLE_RUN ones.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "channel": In(ByteChannel()),
                "tx_strobe": In(1),
                "tx_bit": Out(1),
                "rx_strobe": In(1),
                "rx_bit": In(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.transmitter = self._transmitter()
        m.submodules.receiver = self._receiver()
        return m

    def _transmitter(self) -> Elaboratable:
        m = Module()
        tx = self.channel.tx
        ones = _count_ones(m, self.tx_bit, self.tx_strobe)
        sending, index, unsent = Signal(), Signal(3), Signal(7)

        with m.If(~sending):
            begins = tx.valid & (ones == IDLE_RUN)
            m.d.comb += self.tx_bit.eq(~begins)
            m.d.sync += sending.eq(begins)
        with m.Elif(ones == LONGEST_RUN):
            m.d.comb += self.tx_bit.eq(0)
        with m.Elif((index == 0) & ~tx.valid):
            m.d.comb += self.tx_bit.eq(1)
            m.d.sync += sending.eq(0)
        with m.Else():
            bits = Mux(index == 0, tx.payload, unsent)
            m.d.comb += [self.tx_bit.eq(bits[0]), tx.ready.eq(self.tx_strobe & (index == 0))]
            m.d.sync += [unsent.eq(bits[1:]), index.eq(index + 1)]
        return asleep_unless(m, self.tx_strobe)

    def _receiver(self) -> Elaboratable:
        m = Module()
        rx = self.channel.rx
        ones = _count_ones(m, self.rx_bit, self.rx_strobe)
        index = Signal(3)

        with m.If(rx.ready | self.rx_strobe):
            m.d.sync += rx.valid.eq(0)
        with m.If(self.rx_strobe):
            with m.If(ones == IDLE_RUN):
                m.d.sync += index.eq(0)
            with m.Elif(ones == LONGEST_RUN):
                m.d.comb += self.channel.rx_idle.eq(self.rx_bit)
            with m.Else():
                m.d.comb += self.channel.rx_start.eq(index == 0)
                m.d.sync += [
                    rx.payload.eq(Cat(rx.payload[1:], self.rx_bit)),
                    rx.valid.eq(index.all()),
                    index.eq(index + 1),
                ]
        return asleep_unless(m, self.rx_strobe, rx.valid)
