"""The AD7606, AD7606B and AD7606C-16, in hardware mode with two serial lines."""

import math
from typing import Any

from amaranth.hdl import Cat, Elaboratable, Module, ResetInserter, Signal
from amaranth.lib import crc, stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from ..formats import PHASES
from ..pins import ADC_PINS
from ..sleep import asleep_unless
from ..wire.sample import SAMPLE, SAMPLE_BITS

RESET_US = 5
WAKE_US = 300
MAX_SCLK_HZ = 10_000_000

#: Both run from CONVST's rise. They leave no room for oversampling.
BUSY_RISE_TIMEOUT_US = 2
BUSY_FALL_TIMEOUT_US = 10

#: A converter's own noise changes some channel long before so many conversions have been alike.
FROZEN_CONVERSIONS = 32
#: Resets come ever more seldom while they do not help, down to one in so many conversions.
MOST_PATIENCE = 2**16

_SIGNATURE = crc.catalog.CRC8_SMBUS(data_width=1)


class AD7606(wiring.Component):
    """Three currents and three voltages, sampled together on demand.

    CONVST rises `CONVST_LATENCY` clocks after `start`. Then come exactly three `samples`, for
    phases a, b and c: currents from channels 1 to 3 and voltages from channels 5 to 7. The first
    takes at most `conversion_latency` clocks, and each other `latency` from the taking of the last.
    SCLK waits while a sample does. A new `start` abandons whatever is unread.

    If BUSY misses an edge, `fault` is set until a conversion succeeds, and the ADC is reset as at
    power-up. Until it has woken, `start` leaves the pins alone. The samples still come, as zeros.
    The wait before the next reset doubles each time, since some parts wake far more slowly.

    With `watch`, channel 4 is read too. If channels 1 to 4 then stay exactly as they are for
    FROZEN_CONVERSIONS, that is also a fault, and no conversion succeeds until they change.
    """

    CONVST_LATENCY = 2

    def __init__(self, clock_hz: int, watch: bool = False) -> None:
        self._watch = watch

        def clocks(time_us: int) -> int:
            return math.ceil(time_us * clock_hz / 1e6)

        self.rise_clocks = clocks(BUSY_RISE_TIMEOUT_US)
        self.fall_clocks = clocks(BUSY_FALL_TIMEOUT_US)
        # These three are rounded up to powers of two, which are cheap to count to.
        self._reset_log2 = ceil_log2(clocks(RESET_US))
        self._wake_log2 = ceil_log2(2**self._reset_log2 + clocks(WAKE_US) + 1)
        self._sclk_log2 = max(1, ceil_log2(math.ceil(clock_hz / MAX_SCLK_HZ)))
        super().__init__(
            {
                "pins": Out(ADC_PINS),
                "start": In(1),
                "samples": Out(stream.Signature(SAMPLE)),
                "fault": Out(1),
            }
        )

    @property
    def wake_clocks(self) -> int:
        """From the start of a reset until the first conversion may begin."""
        return 1 << self._wake_log2

    @property
    def latency(self) -> int:
        """Clocks from the taking of one sample to the offer of the next."""
        return 1 + (SAMPLE_BITS << self._sclk_log2)

    @property
    def conversion_latency(self) -> int:
        """The most clocks from `start` to the offer of the first sample."""
        return 1 + self.fall_clocks + self.latency

    def elaborate(self, platform: Any) -> Elaboratable:
        m = Module()
        pins, sample = self.pins, self.samples.payload

        busy = Signal()
        m.submodules.busy = FFSynchronizer(pins.busy, busy)

        since_reset = Signal(self._wake_log2 + 1)
        woken = since_reset[-1]
        with m.If(~woken):
            m.d.sync += since_reset.eq(since_reset + 1)
        m.d.sync += pins.reset.eq(since_reset[self._reset_log2 :] == 0)

        timer = Signal(range(max(self.fall_clocks + 1, self.latency - 1)))
        phase = Signal(range(len(PHASES) + 1))
        converted = Signal()

        def read(*, good: bool) -> None:
            m.d.sync += [timer.eq(0), converted.eq(good), pins.cs_n.eq(not good)]
            m.next = "SHIFT"

        # Conversions in a row that failed or were alike. A reset is due when that reaches 2^n.
        failures = Signal(range(MOST_PATIENCE))
        counted = (failures + 1)[: len(failures)]

        def fail() -> None:
            m.d.sync += self.fault.eq(1)
            with m.If(~self.fault | (failures & counted == 0)):
                m.d.sync += since_reset.eq(0)

        def succeed() -> None:
            m.d.sync += [self.fault.eq(0), failures.eq(0)]

        def give_up() -> None:
            m.d.sync += failures.eq(counted)
            fail()
            read(good=False)

        signature, restart = _SIGNATURE.create(), Signal()
        m.submodules.signature = ResetInserter(restart)(signature)
        last_signature = Signal.like(signature.crc)
        m.d.comb += signature.data.eq(pins.dout_a)

        def abandon_on_start() -> None:
            with m.If(self.start):
                m.d.sync += [timer.eq(0), phase.eq(0)]
                m.d.sync += [pins.convst.eq(0), pins.cs_n.eq(1), pins.sclk.eq(1)]
                m.next = "AWAIT_RISE"

        m.d.sync += [timer.eq(timer + 1), pins.convst.eq(0), pins.sclk.eq(1)]
        with m.FSM() as fsm:
            with m.State("IDLE"):
                m.d.sync += pins.cs_n.eq(1)
                abandon_on_start()

            with m.State("AWAIT_RISE"):
                m.d.sync += pins.convst.eq(woken)
                with m.If(~woken):
                    read(good=False)
                with m.Elif(busy):
                    m.next = "AWAIT_FALL"
                with m.Elif(timer == self.rise_clocks):
                    give_up()
                abandon_on_start()

            with m.State("AWAIT_FALL"):
                with m.If(~busy):
                    m.d.comb += restart.eq(1)
                    if not self._watch:
                        succeed()
                    read(good=True)
                with m.Elif(timer == self.fall_clocks):
                    give_up()
                abandon_on_start()

            with m.State("SHIFT"):
                # SCLK falls at the middle of a bit, as that bit is taken, and rises at its end.
                within_bit = timer[: self._sclk_log2]
                middle = 2 ** (self._sclk_log2 - 1) - 1
                with m.If(within_bit == middle):
                    m.d.comb += signature.valid.eq(1)
                    m.d.sync += [
                        pins.sclk.eq(~converted),
                        sample.current.eq(Cat(pins.dout_a & converted, sample.current[:-1])),
                        sample.voltage.eq(Cat(pins.dout_b & converted, sample.voltage[:-1])),
                    ]
                with m.Elif(~within_bit.all()):
                    m.d.sync += pins.sclk.eq(pins.sclk)
                with m.If(timer[: self._sclk_log2 + ceil_log2(SAMPLE_BITS)].all()):
                    m.next = "OFFER"
                    with m.If(phase == len(PHASES)):
                        m.next = "COMPARE"
                abandon_on_start()

            with m.State("COMPARE"):
                m.d.sync += last_signature.eq(signature.crc)
                with m.If(signature.crc != last_signature):
                    succeed()
                with m.Else():
                    m.d.sync += failures.eq(counted)
                    with m.If(self.fault | (failures == FROZEN_CONVERSIONS - 1)):
                        fail()
                m.next = "IDLE"
                abandon_on_start()

            with m.State("OFFER"):
                m.d.comb += self.samples.valid.eq(1)
                m.d.sync += timer.eq(0)
                with m.If(self.samples.ready):
                    m.d.sync += phase.eq(phase + 1)
                    with m.If((phase == len(PHASES) - 1) & ~(converted & self._watch)):
                        m.next = "IDLE"
                    with m.Else():
                        m.next = "SHIFT"
                abandon_on_start()
        return asleep_unless(m, self.start, ~fsm.ongoing("IDLE"), ~pins.cs_n, ~woken)
