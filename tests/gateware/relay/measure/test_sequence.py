import cmath
import random

import pytest

from tieline_gateware.datapath import REAL, Phasor
from tieline_gateware.relay.measure.sequence import Sequences

from ...datapath.machine import evaluate

A = cmath.rect(1, cmath.tau / 3)


@pytest.mark.parametrize("acb", [0, 1])
def test_sequences_follow_their_equations(acb):
    def equations(rotation, *parts):
        sequences = Sequences(acb=rotation != 0)
        sequences.of([Phasor(*parts[k : k + 2]) for k in (0, 2, 4)])
        return [p for z in (sequences.positive, sequences.negative) for p in (z.re, z.im)]

    rng = random.Random(acb)
    cases = [[rng.randint(-(2**22), 2**22) for _ in range(6)] for _ in range(20)]
    results = evaluate(equations, (0, *[REAL] * 6), [(acb, *case) for case in cases])
    for case, result in zip(cases, results, strict=True):
        a, b, c = (complex(*case[k : k + 2]) for k in (0, 2, 4))
        if acb:
            b, c = c, b
        assert complex(*result[:2]) == pytest.approx((a + A * b + A * A * c) / 3, abs=2)
        assert complex(*result[2:]) == pytest.approx((a + A * A * b + A * c) / 3, abs=2)
