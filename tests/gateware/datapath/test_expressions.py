# amaranth: UnusedElaboratable=no

import itertools
import operator

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline_gateware.datapath import (
    FINE,
    FRACTION,
    REAL,
    Input,
    Program,
    all_of,
    any_of,
    clamp,
    let,
    maximum,
    minimum,
    total,
    where,
)

from ..bench import FEW_EXAMPLES
from .machine import EDGES, evaluate, random_words, saturate, wrap

SINGLES = [(word,) for word in EDGES + random_words(10)]
PAIRS = [
    *itertools.product(EDGES, repeat=2),
    *zip(random_words(60), random_words(60, 1), strict=True),
]


def nearest(number, drop_bits):
    return (2 * number + 2**drop_bits) >> drop_bits + 1


def check(equations, model, fractions, cases):
    for case, words in zip(cases, evaluate(equations, fractions, cases), strict=True):
        assert words == model(*case), case


def test_sums_wrap_and_extremes_are_exact():
    check(
        lambda a, b: [a + b, a - b, 7 - a, -a, abs(a), a & b, a | b, minimum(a, b), maximum(a, b)],
        lambda a, b: [*map(wrap, (a + b, a - b, 7 - a, -a, abs(a), a & b, a | b)), *sorted((a, b))],
        (0, 0),
        PAIRS,
    )


@pytest.mark.parametrize(
    ("fractions", "model"),
    [
        ((0, 0), wrap),
        ((REAL, REAL), lambda product: saturate(nearest(product, 16))),
        ((FINE, REAL), lambda product: saturate(nearest(product, 16))),
        ((FRACTION, FINE), lambda product: nearest(product, 32)),
    ],
)
def test_a_product_has_the_format_of_its_coarser_factor(fractions, model):
    check(lambda a, b: [a * b], lambda a, b: [model(a * b)], fractions, PAIRS)


def test_a_product_loses_nothing_on_the_way_to_a_finer_format():
    check(
        lambda a, b: [let(a * b, REAL)],
        lambda a, b: [saturate(nearest(a * b, 16))],
        (0, FRACTION),
        PAIRS,
    )


def test_comparisons_test_the_wrapped_difference():
    def model(a, b):
        below, above = wrap(a - b) < 0, wrap(b - a) < 0
        return [below, above, not above, not below, a == b, a != b]

    check(lambda a, b: [a < b, a > b, a <= b, a >= b, a == b, a != b], model, (0, 0), PAIRS)


def test_conditions_combine():
    def equations(*words):
        a, b, c = (word != 0 for word in words)
        return [(a & ~b) | c, ~(a | b) & c, all_of([a, b, c]), any_of([a, b, c])]

    def model(a, b, c):
        return [(a and not b) or c, not (a or b) and c, a and b and c, a or b or c]

    check(equations, model, (0, 0, 0), list(itertools.product((0, 1), repeat=3)))


def test_shifts_and_wrapping_drop_bits():
    places, widths = (0, 1, 2, 15, 16, 17, 31), (1, 2, 14, 16, 17, 30, 31, 32)
    check(
        lambda a: [*(a << n for n in places), *(a >> n for n in places), *map(a.wrapped, widths)],
        lambda a: [
            *(wrap(a << n) for n in places),
            *(a >> n for n in places),
            *(wrap(a, width) for width in widths),
        ],
        (REAL,),
        SINGLES,
    )


def test_conversions_round_and_saturate():
    check(
        lambda a: [a.converted(0), a.converted(FINE), a.converted(REAL)],
        lambda a: [nearest(a, 8), a, saturate(a << 8)],
        (FINE,),
        SINGLES,
    )


def test_whole_turns_wrap_as_they_become_an_angle():
    check(lambda a: [a.converted(FRACTION)], lambda a: [wrap(a << 16)], (REAL,), SINGLES)


def test_formats_meet_at_the_finer_and_numbers_follow():
    def equations(whole, real):
        return [whole + real, real - 0.25, clamp(real, -1, whole), total([real, real / 2, whole])]

    results = evaluate(equations, (0, REAL), [(3, 5 * 2**15)])
    assert [word / 2**16 for word in results[0]] == [5.5, 2.25, 2.5, 6.75]


@pytest.mark.parametrize("factor", [0, 1e-4, -0.3, 0.5, -1, 3.14159, 20_000.5])
def test_scaling_is_as_precise_as_its_constant(factor):
    step = 2**-32 if abs(factor) < 0.5 else 2**-16
    results = evaluate(lambda a: [a * factor], (REAL,), SINGLES)
    for (a,), (word,) in zip(SINGLES, results, strict=True):
        assert word == pytest.approx(saturate(a * factor), abs=0.5 + abs(a) * step / 2)


#: Each operation on expressions, with the same on Python's integers.
OPERATIONS = [
    *((op, op) for op in (operator.add, operator.sub, operator.mul, operator.and_, operator.or_)),
    (minimum, min),
    (maximum, max),
    (lambda a, b: abs(a) - b, lambda a, b: abs(a) - b),
    (lambda a, b: (a >> 3) + 5 - b, lambda a, b: (a >> 3) + 5 - b),
    (lambda a, b: let(a).squared() - let(b), lambda a, b: a * a - b),
    (lambda a, b: where(a < 0, b, a), lambda a, b: b if a < 0 else a),
    (lambda a, b: where((a == b) | (b >= 0), 9, a), lambda a, b: 9 if a == b or b >= 0 else a),
]
TREES = st.recursive(
    st.integers(0, 2),
    lambda trees: st.tuples(st.sampled_from(OPERATIONS), trees, trees),
    max_leaves=8,
)


def apply(tree, values, in_python):
    if isinstance(tree, int):
        return values[tree]
    (equation, model), *branches = tree
    operands = [apply(branch, values, in_python) for branch in branches]
    return wrap(model(*operands)) if in_python else equation(*operands)


@settings(FEW_EXAMPLES, max_examples=20)
@given(st.lists(TREES, min_size=4, max_size=4), st.integers(0, 1000))
def test_any_expression_agrees_with_python(trees, seed):
    check(
        lambda *values: [apply(tree, values, in_python=False) for tree in trees],
        lambda *values: [apply(tree, values, in_python=True) for tree in trees],
        (0, 0, 0),
        [random_words(3, seed + n) for n in range(4)],
    )


@pytest.mark.parametrize(("number", "fraction"), [(2**32, 0), (0.1, 0), (0.5, FRACTION)])
def test_a_number_that_does_not_fit_is_refused(number, fraction):
    with (
        Program() as program,
        program.setup(),
        pytest.raises(OverflowError, match="cannot be held"),
    ):
        let(number, fraction)


def test_mistakes_are_named():
    with Program():
        fine = Input("fine", FINE)
        with pytest.raises(TypeError, match="only at run time"):
            bool(fine > 0)
        with pytest.raises(TypeError, match="finer factor"):
            fine.squared()
        with pytest.raises(TypeError, match="a fraction would be lost"):
            fine / 2 + Input("whole")
        with pytest.raises(RuntimeError, match="inside `setup"):
            let(fine)
    with pytest.raises(RuntimeError, match="inside `with Program"):
        let(1)
