# amaranth: UnusedElaboratable=no

import pytest

from tieline_gateware.errors import BadInput
from tieline_gateware.formats import MICROSECOND
from tieline_gateware.sampling.timebase import TimeBase

from ..bench import simulate


@pytest.mark.parametrize("clock_mhz", [12, 15, 20, 25, 30, 50])
def test_time_is_the_same_on_any_clock_and_wraps(clock_mhz):
    dut = TimeBase(clock_mhz * 1_000_000)

    async def bench(ctx):
        await ctx.tick().repeat(7 * clock_mhz)
        assert ctx.get(dut.now) == 7 * MICROSECOND
        ctx.set(dut.now, 2**32 - 1)
        await ctx.tick().repeat(clock_mhz)
        assert ctx.get(dut.now) == MICROSECOND - 1

    simulate(dut, bench)


@pytest.mark.parametrize("clock_hz", [0, -12_000_000, 27_000_000, 600_000_000])
def test_a_clock_that_does_not_divide_the_ticks_is_refused(clock_hz):
    with pytest.raises(BadInput, match=f"{clock_hz} Hz does not divide"):
        TimeBase(clock_hz)
