import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tieline_gateware.dsp.deviation import DeviationMultiplier

from ..bench import FEW_EXAMPLES, clocks_until, put, simulate, take


def operands(a, b, c, d):
    return {"new": {"re": a, "im": b}, "old": {"re": c, "im": d}}


def check_products(cases, width, stall=0):
    """Inputs come back to back, whether or not the last result has been taken."""
    dut = DeviationMultiplier(width)

    async def source(ctx):
        for case in cases:
            await put(ctx, dut.i, operands(*case))

    async def sink(ctx):
        for a, b, c, d in cases:
            result = await take(ctx, dut.o, stall=stall)
            assert complex(result.re, result.im) == complex(a, b) * complex(c, d).conjugate()

    simulate(dut, source, sink)


@pytest.mark.parametrize("width", [4, 16, 24])
def test_extremes_do_not_overflow(width):
    extremes = [-(2 ** (width - 1)), 0, 2 ** (width - 1) - 1]
    check_products(list(itertools.product(extremes, repeat=4)), width)


@FEW_EXAMPLES
@given(
    st.lists(st.tuples(*[st.integers(-(2**15), 2**15 - 1)] * 4), min_size=5, max_size=20),
    st.integers(0, 7),
)
def test_the_product_is_exact(cases, stall):
    check_products(cases, 16, stall)


def test_latency():
    dut = DeviationMultiplier()

    async def bench(ctx):
        clocks = await put(ctx, dut.i, operands(1, 2, 3, 4))
        assert clocks + await clocks_until(ctx, dut.o.valid) == dut.latency

    simulate(dut, bench)
