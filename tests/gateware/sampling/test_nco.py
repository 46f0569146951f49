import itertools
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tieline_gateware.formats import MAX_CLOCK_HZ, MIN_CLOCK_HZ, PERIOD_FRACTION_BITS, TICK_HZ
from tieline_gateware.sampling.nco import SampleNCO

from ..bench import FEW_EXAMPLES, clocks_until, simulate

SECOND = TICK_HZ << PERIOD_FRACTION_BITS


def check_pulses(clock_hz, periods):
    """Each pulse comes at the first clock after its exact time."""
    dut = SampleNCO(clock_hz)

    async def bench(ctx):
        clock, due_s = 0, Fraction(0)
        for period in periods:
            clock += await clocks_until(ctx, dut.tick, 20_000)
            assert clock == int(due_s * clock_hz) + 1
            ctx.set(dut.period, period)
            await ctx.tick()
            ctx.set(dut.period, 0)  # only its value at the pulse counts
            clock, due_s = clock + 1, due_s + Fraction(period, 64 * SECOND)

    simulate(dut, bench)


@pytest.mark.parametrize("clock_hz", [12_000_000, 25_000_000])
def test_the_whole_range(clock_hz):
    check_pulses(clock_hz, [round(SECOND / hz) for hz in (MAX_CLOCK_HZ, MIN_CLOCK_HZ, 60, 50)])


@FEW_EXAMPLES
@given(st.sampled_from([12, 25]), st.lists(st.integers(75 << 14, 500 << 14), min_size=1))
def test_no_error_accumulates(clock_mhz, periods):
    check_pulses(clock_mhz * 1_000_000, itertools.islice(itertools.cycle(periods), 100))


def test_the_last_bit_of_the_period_counts_and_is_below_a_part_in_a_billion():
    ten_clocks = 64 * SECOND * 10 // 12_000_000
    check_pulses(12_000_000, [ten_clocks, ten_clocks - 1, ten_clocks + 1, ten_clocks])
    assert MAX_CLOCK_HZ / SECOND < 1e-9
