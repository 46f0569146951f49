import math
import random

import pytest

from tieline_gateware.datapath import FRACTION, REAL, Phasor, ratio, root_bound, sine

from .machine import EDGES, WORD_MAX, evaluate

ONE = 2**REAL


def test_ratio_is_the_quotient_rounded_down_and_stops_at_a_half():
    rng = random.Random(0)
    denominators = [2**bits + nudge for bits in range(1, 30, 4) for nudge in (-1, 0)]
    denominators += [2**30 - 1, *(rng.randrange(1, 2 ** rng.randrange(2, 31)) for _ in range(20))]
    cases = [(n, d) for d in denominators for n in (rng.randrange(d // 2 + 1), (d - 1) // 2)]
    cases += [(0, 5), (1, 8), (5, 10), (11, 10), (WORD_MAX, 2**30 - 1)]
    results = evaluate(lambda n, d: [ratio(n, d)], (REAL, REAL), cases)
    assert results == [[min((n << 26) // d, 2**25 - 1) << FRACTION - 26] for n, d in cases]


def test_root_bound_is_a_close_bound():
    cases = [(round(ONE * 2 ** (n / 8)),) for n in range(-96, 1)]
    results = evaluate(lambda x: [root_bound(x)], (REAL,), cases)
    for (x,), (word,) in zip(cases, results, strict=True):
        assert 1 <= word / ONE / math.sqrt(x / ONE) <= 1.07


def test_sine_all_round_the_circle():
    quarters = [sign * 2**30 + nudge for sign in (-1, 1) for nudge in (-1, 0, 1, 2)]
    cases = [(word,) for word in (*EDGES, *quarters, *range(-(2**31), 2**31, 2**32 // 97))]
    results = evaluate(lambda turns: [sine(turns)], (FRACTION,), cases)
    for (turns,), (word,) in zip(cases, results, strict=True):
        assert word / ONE == pytest.approx(math.sin(math.tau * turns / 2**FRACTION), abs=2e-4)


def test_phasors_are_complex_numbers():
    def equations(*parts):
        a, b = Phasor(*parts[:2]), Phasor(*parts[2:])
        phasors = [a + b, a - b, -a, a * b, a * 0.25, a.plus_j(b), a.minus_j(b), (a * b).kept()]
        phasors += [Phasor(a.dot(b), a.cross(b)), Phasor(a.squared(), b.squared())]
        return [part for phasor in phasors for part in (phasor.re, phasor.im)]

    rng = random.Random(0)
    cases = [[rng.randrange(-46 * ONE, 46 * ONE) for _ in range(4)] for _ in range(8)]
    for case, words in zip(cases, evaluate(equations, [REAL] * 4, cases), strict=True):
        a, b = complex(*case[:2]) / ONE, complex(*case[2:]) / ONE
        exact = [a + b, a - b, -a, a * b, a / 4, a + 1j * b, a - 1j * b, a * b]
        exact += [a * b.conjugate(), complex(abs(a) ** 2, abs(b) ** 2)]
        assert words == pytest.approx([ONE * p for z in exact for p in (z.real, z.imag)], abs=1)
