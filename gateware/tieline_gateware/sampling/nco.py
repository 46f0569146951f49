"""The sampling clock's oscillator."""

from typing import Any

from amaranth.hdl import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..dsp.fixed import wrapped
from ..formats import PERIOD_FRACTION_BITS, SAMPLES_PER_CYCLE
from .timebase import ticks_per_clock


class SampleNCO(wiring.Component):
    """A pulse for every sample, 64 to the `period`, or as many as `pulses` says.

    t(n + 1) = t(n) + period / 64, with t(0) = 0 at reset and the `period` present at pulse n.
    `tick` is high for the first clock at which a `TimeBase` has passed t(n). The remainder is
    kept, so a pulse is at most a clock late and no error accumulates.

    `period` is the length of a cycle in ticks, with PERIOD_FRACTION_BITS fraction bits: one step
    is 0.00094 ppm at 72 Hz. A sample must last at least three clocks.
    """

    def __init__(self, clock_hz: int, pulses: int = SAMPLES_PER_CYCLE) -> None:
        self._step = ticks_per_clock(clock_hz) * pulses << PERIOD_FRACTION_BITS
        super().__init__({"period": In(31), "tick": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()

        # Time until the next sample, in the unit that makes `period` the length of a sample.
        remaining = Signal(signed(len(self.period) + 1))
        m.d.comb += self.tick.eq(remaining < 0)

        # One adder serves: the clock that it spends on the period is counted with the next.
        behind = Signal()
        change = Mux(self.tick, self.period, Mux(behind, -2 * self._step, -self._step))
        m.d.sync += behind.eq(self.tick)
        m.d.sync += remaining.eq(wrapped(remaining + change, len(remaining)))
        return m
