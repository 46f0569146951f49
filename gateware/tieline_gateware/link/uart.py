"""The serial line, to a peer or to a host."""

from typing import Any

from amaranth.hdl import Cat, Elaboratable, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from ..errors import BadInput
from ..pins import UART_PINS
from ..sleep import asleep_unless
from ..wire.channel import ByteChannel
from ..wire.frames import FAST_BIT_RATE, SLOW_BIT_RATE

BITS_PER_BYTE = 10  # with start and stop
IDLE_BITS = 12
MAX_RATE_ERROR = 0.003
MIN_BIT_CLOCKS = 8


def _bit_clocks(clock_hz: int, bit_rate: int) -> int:
    """Rounded down, so that frames never take longer than their nominal time."""
    clocks = clock_hz // bit_rate
    if clocks < MIN_BIT_CLOCKS or clock_hz / clocks > bit_rate * (1 + MAX_RATE_ERROR):
        raise BadInput(
            f"a clock of {clock_hz} Hz cannot make {bit_rate} bit/s to within "
            f"{MAX_RATE_ERROR:.1%} with at least {MIN_BIT_CLOCKS} clocks a bit"
        )
    return clocks


class UART(wiring.Component):
    """8N1 with fixed delays, so that its bytes can be time-stamped.

    It runs at FAST_BIT_RATE, or at SLOW_BIT_RATE while `slow` is high. A start bit begins
    `TX_LATENCY` clocks after its byte is taken, and bytes go back to back. `rx_start` pulses
    `RX_LATENCY` clocks after the edge that begins a start bit, and `rx_idle` once when IDLE_BITS
    bit times have passed without another.

    The receiver takes a rate that is 2 % off. A low pulse of less than half a bit gives no byte,
    and nor does a break or a missing stop bit. A byte is lost unless it is taken before the first
    data bit of the next.
    """

    TX_LATENCY = 1
    RX_LATENCY = 2

    def __init__(self, clock_hz: int) -> None:
        self._fast_clocks = _bit_clocks(clock_hz, FAST_BIT_RATE)
        self._slow_clocks = _bit_clocks(clock_hz, SLOW_BIT_RATE)
        super().__init__({"pins": Out(UART_PINS), "channel": In(ByteChannel()), "slow": In(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        line = Signal(init=1)
        m.submodules.line = FFSynchronizer(self.pins.rx, line, init=1)
        m.submodules.transmitter = self._transmitter()
        m.submodules.receiver = self._receiver(line)
        return m

    def _ends(self, timer: Signal, *, part: int = 1) -> Value:
        """Whether `timer` is at the last clock of the first 1 / `part` of a bit."""
        slow, fast = self._slow_clocks // part, self._fast_clocks // part
        return timer == Mux(self.slow, slow - 1, fast - 1)

    def _transmitter(self) -> Elaboratable:
        m = Module()
        tx = self.channel.tx
        timer = Signal(range(self._slow_clocks))
        sending = Signal()
        unsent = Signal(BITS_PER_BYTE - 1)  # the stop bit is the highest one set

        bit_ends = self._ends(timer)
        m.d.comb += tx.ready.eq(~sending | (bit_ends & (unsent == 0)))
        m.d.sync += timer.eq(Mux(bit_ends | ~sending, 0, timer + 1))

        with m.If(tx.ready):
            m.d.sync += [
                sending.eq(tx.valid),
                self.pins.tx.eq(~tx.valid),
                unsent.eq(Cat(tx.payload, 1)),
            ]
        with m.Elif(bit_ends):
            m.d.sync += Cat(self.pins.tx, unsent).eq(unsent)
        return asleep_unless(m, sending, tx.valid)

    def _receiver(self, line: Signal) -> Elaboratable:
        m = Module()
        rx = self.channel.rx
        line_before = Signal(init=1)
        m.d.sync += line_before.eq(line)

        timer = Signal(range(self._slow_clocks))
        bits = Signal(range(IDLE_BITS + 1), init=IDLE_BITS)  # of this byte, or since the last
        receiving = Signal()

        m.d.comb += self.channel.rx_start.eq(~receiving & line_before & ~line)
        m.d.sync += timer.eq(Mux(self._ends(timer) | self.channel.rx_start, 0, timer + 1))
        with m.If(rx.ready):
            m.d.sync += rx.valid.eq(0)

        with m.If(self.channel.rx_start):
            m.d.sync += [receiving.eq(1), bits.eq(0)]
        with m.Elif(self._ends(timer, part=2) & (bits != IDLE_BITS)):
            m.d.sync += bits.eq(bits + 1)
            with m.If(~receiving):
                m.d.comb += self.channel.rx_idle.eq(bits == IDLE_BITS - 1)
            with m.Elif(bits == 0):
                m.d.sync += receiving.eq(~line)
            with m.Elif(bits == BITS_PER_BYTE - 1):
                m.d.sync += [rx.valid.eq(line), receiving.eq(0), bits.eq(0)]
            with m.Else():
                m.d.sync += [rx.valid.eq(0), rx.payload.eq(Cat(rx.payload[1:], line))]
        return asleep_unless(m, line != line_before, bits != IDLE_BITS, rx.valid)
