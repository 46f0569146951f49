import math
from fractions import Fraction

import pytest
from amaranth.hdl import Module, Signal, signed, unsigned
from amaranth.sim import Simulator

from tieline_gateware.dsp.fixed import rounded, saturated, wrapped

SHAPES = [signed(6), unsigned(6)]


def numbers(width, is_signed):
    return range(-(2 ** (width - 1)), 2 ** (width - 1)) if is_signed else range(2**width)


def table(narrow, shape):
    """What `narrow` makes of every number of this shape."""
    value, results = Signal(shape), {}

    async def bench(ctx):
        for number in numbers(shape.width, shape.signed):
            ctx.set(value, number)
            results[number] = ctx.get(narrow(value))

    simulator = Simulator(Module())
    simulator.add_testbench(bench)
    simulator.run()
    return results


@pytest.mark.parametrize("shape", SHAPES, ids=repr)
@pytest.mark.parametrize("drop_bits", [0, 1, 3, 6, 8])
def test_rounded_is_the_nearest_with_halves_up(shape, drop_bits):
    for number, result in table(lambda value: rounded(value, drop_bits), shape).items():
        assert result == math.floor(Fraction(number, 2**drop_bits) + Fraction(1, 2))


@pytest.mark.parametrize("shape", SHAPES, ids=repr)
@pytest.mark.parametrize("width", [1, 4, 6, 9])
def test_saturated_is_the_nearest_that_fits(shape, width):
    fits = numbers(width, shape.signed)
    assert len(saturated(Signal(shape), width)) == width
    for number, result in table(lambda value: saturated(value, width), shape).items():
        assert result == min(max(number, fits[0]), fits[-1])


@pytest.mark.parametrize("shape", SHAPES, ids=repr)
@pytest.mark.parametrize("width", [1, 4, 6, 9])
def test_wrapped_is_congruent_and_fits(shape, width):
    assert len(wrapped(Signal(shape), width)) == width
    for number, result in table(lambda value: wrapped(value, width), shape).items():
        assert result in numbers(width, shape.signed)
        assert (result - number) % 2**width == 0
