"""The CORDIC's error, measured on the component in Amaranth's simulator."""

import cmath
import math
from typing import Any

import numpy as np
from amaranth.sim import Simulator

from tieline_gateware.dsp.cordic import MIN_MAGNITUDE, Atan2

_WIDTH = 24


def worst_error_rad(engine: object = None) -> float:
    """Over the axes, the diagonals, the corners and seeded angles, from 1 % of full scale up.

    Neither engine takes part.
    """
    full = 2 ** (_WIDTH - 1)
    turns = [*np.arange(8) / 8, *np.random.default_rng(0).uniform(size=120)]
    lengths = MIN_MAGNITUDE * full + 1, 0.1 * full, full - 1
    vectors = [cmath.rect(length, math.tau * turn) for length in lengths for turn in turns]
    vectors += [complex(re, im) for re in (-full, 0, full - 1) for im in (-full, full - 1)]
    cordic = Atan2(_WIDTH)
    errors_rad = []

    async def bench(context: Any) -> None:
        context.set(cordic.i.valid, 1)
        context.set(cordic.o.ready, 1)
        for vector in vectors:
            re, im = round(vector.real), round(vector.imag)
            context.set(cordic.i.payload, {"re": re, "im": im})
            await context.tick().until(cordic.i.ready)
            (angle,) = await context.tick().sample(cordic.o.payload).until(cordic.o.valid)
            error_rad = math.tau * angle / 2**32 - math.atan2(im, re)
            errors_rad.append(abs(math.remainder(error_rad, math.tau)))

    simulator = Simulator(cordic)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    return max(errors_rad)
