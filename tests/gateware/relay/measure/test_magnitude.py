import math
import random

from tieline_gateware.datapath import REAL, Phasor
from tieline_gateware.relay.measure.magnitude import magnitude

from ...datapath.machine import evaluate


def test_a_magnitude_is_at_most_two_percent_low():
    rng = random.Random(0)
    cases = [(0, 0), (-(2**23), 0), (2**16, 2**16)]
    cases += [tuple(rng.randint(-(2**23), 2**23) for _ in "xy") for _ in range(60)]
    results = evaluate(lambda *parts: [magnitude(Phasor(*parts))], (REAL, REAL), cases)
    for case, [found] in zip(cases, results, strict=True):
        assert 0.98 * math.hypot(*case) <= found <= 1.0001 * math.hypot(*case)
