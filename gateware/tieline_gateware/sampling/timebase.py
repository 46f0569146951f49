"""A terminal's own time."""

from typing import Any

from amaranth.hdl import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from ..dsp.fixed import wrapped
from ..errors import BadInput
from ..formats import TICK_HZ


def ticks_per_clock(clock_hz: int) -> int:
    """The length of a clock period in ticks, which must be whole."""
    if clock_hz <= 0 or TICK_HZ % clock_hz:
        raise BadInput(
            f"a clock of {clock_hz} Hz does not divide the {TICK_HZ // 10**6} MHz tick rate; "
            "12, 15, 20, 25, 30 and 50 MHz do"
        )
    return TICK_HZ // clock_hz


class TimeBase(wiring.Component):
    """Free-running time since reset.

    `now` counts ticks of 1 / TICK_HZ whatever the clock, so that terminals with different crystals
    can compare stamps. It wraps, and nothing steers it. The clock must divide TICK_HZ.
    """

    def __init__(self, clock_hz: int) -> None:
        self._step_ticks = ticks_per_clock(clock_hz)
        super().__init__({"now": Out(32)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.d.sync += self.now.eq(wrapped(self.now + self._step_ticks, len(self.now)))
        return m
