import itertools
import random

import pytest
from amaranth.hdl import Shape, signed
from amaranth.lib import data
from hypothesis import given
from hypothesis import strategies as st

from tieline_gateware.datapath import Packed, pack

from ..bench import FEW_EXAMPLES
from .machine import evaluate, wrap


def check_both_ways(layout, seed=0):
    """Against Amaranth's own reading of the layout."""
    names, rng, count = [name for name, _ in layout], random.Random(seed), layout.size // 32
    bodies = [0, 2**layout.size - 1, *(rng.getrandbits(layout.size) for _ in range(3))]
    words = [[wrap(body >> 32 * n) for n in range(count)] for body in bodies]
    fields = [[wrap(layout.from_bits(body)[name]) for name in names] for body in bodies]

    def unpacked(*given_words):
        return [getattr(Packed(layout, given_words), name) for name in names]

    def packed(*values):
        return list(pack(layout, **dict(zip(names, values, strict=True))))

    assert evaluate(unpacked, [0] * count, words) == fields
    assert evaluate(packed, [0] * len(names), fields) == words


@FEW_EXAMPLES
@given(st.sets(st.integers(1, 63), min_size=3, max_size=10), st.integers(0, 2**12))
def test_any_layout(cuts, signs):
    edges = sorted({0, 32, 64} | cuts)
    widths = [high - low for low, high in itertools.pairwise(edges)]
    shapes = [Shape(width, width > 1 and bool(signs >> n & 1)) for n, width in enumerate(widths)]
    check_both_ways(data.StructLayout({f"f{n}": shape for n, shape in enumerate(shapes)}), signs)


@pytest.mark.parametrize("shapes", [(1, 31), (31, 1), (signed(31), 1), (1, signed(31)), (32,)])
def test_the_widest_fields(shapes):
    check_both_ways(data.StructLayout({f"f{n}": shape for n, shape in enumerate(shapes)}))


def test_fields_left_out_are_zero_and_a_bit_is_a_condition():
    layout = data.StructLayout({"low": 4, "flag": 1, "gap": 7, "middle": 4, "high": 16})

    def equations(word):
        return list(pack(layout, flag=~Packed(layout, [word]).flag, middle=9))

    assert evaluate(equations, (0,), [(0x10,), (~0x10,)]) == [[0x9000], [0x9010]]
