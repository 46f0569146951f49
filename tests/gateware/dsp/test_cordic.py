import cmath
import itertools
import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tieline_gateware.dsp.cordic import Atan2

from ..bench import FEW_EXAMPLES, clocks_until, put, simulate, take

LIMIT_RAD = 2e-5
FULL_SCALE = 2**23


def worst_error_rad(vectors, width=24):
    dut, errors = Atan2(width), []

    async def bench(ctx):
        for re, im in vectors:
            await put(ctx, dut.i, {"re": re, "im": im})
            angle_rad = await take(ctx, dut.o, within=dut.latency) * math.tau / 2**32
            errors.append(abs(math.remainder(angle_rad - math.atan2(im, re), math.tau)))

    simulate(dut, bench)
    return max(errors)


def circle(radius, count):
    rng = random.Random(1)
    points = (cmath.rect(radius, math.tau * (n + rng.random()) / count) for n in range(count))
    return [(round(point.real), round(point.imag)) for point in points]


@pytest.mark.parametrize(
    ("width", "magnitude", "count"),
    [(24, 0.01, 1000), (24, 0.999, 300), (12, 0.01, 100), (16, 0.01, 100), (33, 0.01, 100)],
)
def test_all_round_the_circle(width, magnitude, count):
    assert worst_error_rad(circle(magnitude * 2 ** (width - 1), count), width) <= LIMIT_RAD


def test_axes_corners_and_the_most_negative_input():
    large = [-FULL_SCALE, -FULL_SCALE + 1, -FULL_SCALE // 100, FULL_SCALE // 100, FULL_SCALE - 1]
    pairs = itertools.product([*large, -1, 0, 1], repeat=2)
    assert (
        worst_error_rad([(re, im) for re, im in pairs if re in large or im in large]) <= LIMIT_RAD
    )


@pytest.mark.parametrize("radius", [2, 100, 10_000])
def test_tiny_vectors_lose_accuracy_in_proportion(radius):
    assert worst_error_rad(circle(radius, 50)) <= LIMIT_RAD * 0.01 * FULL_SCALE / radius


PARTS = st.integers(-FULL_SCALE, FULL_SCALE - 1)


@FEW_EXAMPLES
@given(st.lists(st.tuples(PARTS, PARTS), max_size=20))
def test_any_vector(vectors):
    long_enough = [vector for vector in vectors if math.hypot(*vector) >= 0.01 * FULL_SCALE]
    assert worst_error_rad([*long_enough, (FULL_SCALE - 1, 0)]) <= LIMIT_RAD


def test_latency_is_exact_and_a_waiting_result_stalls_the_input():
    dut = Atan2()

    async def bench(ctx):
        await put(ctx, dut.i, {"re": 0, "im": 1_000_000})
        ctx.set(dut.i.payload, {"re": 0, "im": -1_000_000})
        ctx.set(dut.i.valid, 1)
        assert 1 + await clocks_until(ctx, dut.o.valid) == dut.latency
        assert not ctx.get(dut.i.ready)
        assert await take(ctx, dut.o, stall=30) / 2**32 == pytest.approx(0.25, abs=4e-6)
        assert await take(ctx, dut.o) / 2**32 == pytest.approx(-0.25, abs=4e-6)

    simulate(dut, bench)
