# amaranth: UnusedElaboratable=no
"""Random programs must do what Python does, whatever has been dropped, threaded or inlined."""

import random
from operator import add, and_, mul, or_, sub

import pytest

from tieline_gateware.datapath import (
    Datapath,
    Else,
    If,
    Plain,
    Ring,
    leave,
    leave_if,
    let,
    maximum,
    minimum,
    repeat,
    routine,
    where,
)

from .machine import Machine, wrap

WORDS = 4

#: These hold for conditions of the datapath and for Python's integers alike.
CONDITIONS = [
    lambda a, b: a < 0,
    lambda a, b: a >= 0,
    lambda a, b: a == 0,
    lambda a, b: a != 0,
    lambda a, b: (a != 0) & (b != 0),
    lambda a, b: (a == 0) | (b < 0),
    lambda a, b: (a >= 0) & (a != 0),
]
VALUES = [
    lambda a, b, choose: 0,
    lambda a, b, choose: a,
    lambda a, b, choose: a - b,
    lambda a, b, choose: a * b + (a - b),
    lambda a, b, choose: choose(a != 0, b, 0),
    lambda a, b, choose: choose((a == 0) | (b < 0), 0, 1),
]


def random_block(rng, depth):
    """Statements over a few words, each of which has both a name and a place in a ring."""

    def statement():
        kind = rng.choice(["set"] * 4 + ["if", "if", "leave", "repeat"] if depth else ["set"])
        places = [(rng.randrange(WORDS), rng.random() < 0.5) for _ in range(3)]
        function = rng.choice(VALUES if kind == "set" else CONDITIONS)
        blocks = [random_block(rng, depth - 1) for _ in range(2)] if kind != "set" else None
        return kind, function, places, blocks, rng.choice([1, 2])

    return [statement() for _ in range(rng.randrange(4))]


def emit(block, slots):
    for kind, function, places, blocks, times in block:
        target, a, b = (slots[place].word(0) for place in places)
        if kind == "set":
            target.set(function(a, b, where))
        elif kind == "repeat":
            with repeat(times):
                emit(blocks[0], slots)
        else:
            with If(function(a, b)):
                emit(blocks[0], slots)
                if kind == "leave":
                    leave()
            with Else():
                emit(blocks[1], slots)


def interpret(block, words):
    """Returns whether the block was left."""
    for kind, function, ((target, _), (a, _), (b, _)), blocks, times in block:
        if kind == "set":
            words[target] = wrap(function(words[a], words[b], lambda c, x, y: x if c else y))
        elif kind == "repeat":
            for _ in range(times):
                interpret(blocks[0], words)
        elif function(words[a], words[b]):
            if interpret(blocks[0], words) or kind == "leave":
                return True
        elif interpret(blocks[1], words):
            return True
    return False


@pytest.mark.parametrize("seed", range(8))
def test_random_programs_agree_with_python_and_keep_to_their_schedule(seed):
    rng = random.Random(seed)
    blocks = [random_block(rng, depth=3) for _ in range(8)]
    with Machine(reserved=WORDS) as machine:
        ring, slots = Ring(Plain, address=0, count=WORDS), {}
        with machine.setup():
            for n in range(WORDS):
                slots[n, False], slots[n, True] = Plain.at(n), ring[let(n)]
        with machine.each_pass():
            for block in blocks:
                for n in range(WORDS):
                    slots[n, False].value = machine.read()
                with repeat(1):
                    emit(block, slots)
                machine.write(*(slots[n, True].value for n in range(WORDS)))

    cases = [[rng.choice([0, 0, -3, 5, 7]) for _ in range(WORDS)] for _ in blocks * 6]
    written = machine.run([word for case in cases for word in case], chained=seed % 2)
    for block, case in zip(blocks * 6, cases, strict=True):
        interpret(block, case)
    assert written == [word for case in cases for word in case]
    assert max(machine.pass_clocks(WORDS * len(blocks))) <= machine.datapath.schedule.pass_clocks


def cost(equations):
    """The words and clocks of a program that reads a word and hands it to `equations`."""
    with Machine() as machine:
        with machine.setup():
            pass
        with machine.each_pass():
            equations(machine, machine.read())
    schedule = Datapath(machine, budget=100).schedule
    return len(schedule.words), schedule.pass_clocks


def write_unless_negative(machine, a):
    with If(a >= 0):
        machine.write(a)


def test_a_routine_with_one_caller_and_an_early_exit_costs_nothing():
    @routine
    def with_an_exit(machine, a):
        leave_if(a < 0)
        machine.write(a)

    assert cost(with_an_exit) == cost(write_unless_negative)


def test_a_zero_is_not_loaded_twice():
    def chosen(machine, a):
        machine.write(where(a != 0, 7, 0))

    def overwritten(machine, a):
        machine.write(a)

    words, clocks = cost(overwritten)
    assert cost(chosen) == (words + 1, clocks + 2)


def test_a_copy_a_repeated_result_and_an_unused_one_cost_nothing():
    def wasteful(machine, a):
        let(a * 7)
        machine.write(let(let(a * a)), a * a)

    def thrifty(machine, a):
        square = let(a * a)
        machine.write(square, square)

    assert cost(wasteful) == cost(thrifty)


def test_temporaries_share_places_only_when_they_are_not_needed_together():
    @routine
    def scrambled(x):
        return let(x + 3) * let(x - 5)

    def equations(a, b):
        kept = [let(a + n) for n in range(5)]
        for _ in range(100):
            b = let(scrambled(b) & 0xFF)
        return [*kept, b]

    expected = 9
    for _ in range(100):
        expected = (expected + 3) * (expected - 5) & 0xFF
    with Machine() as machine:
        with machine.setup():
            pass
        with machine.each_pass():
            machine.write(*equations(machine.read(), machine.read()))
    assert machine.run([70, 9]) == [70, 71, 72, 73, 74, expected]
    schedule = machine.datapath.schedule
    assert len(schedule.table) - len(schedule.constants) < 12


def test_what_one_caller_keeps_across_a_routine_takes_no_place_from_another():
    @routine
    def scrambled(x):
        return let(x + 3) * let(x - 5)

    with Machine() as machine:
        with machine.setup():
            pass
        with machine.each_pass():
            for _ in range(4):
                a = let(machine.read())
                kept = [let(a + n) for n in range(5)]
                with If(a != 0):
                    machine.write(scrambled(a))
                machine.write(*kept)
    assert machine.run([7] * 4) == [20, 7, 8, 9, 10, 11] * 4
    schedule = machine.datapath.schedule
    assert len(schedule.table) - len(schedule.constants) < 12


@pytest.mark.parametrize("operation", [add, sub, mul, and_, or_, minimum, maximum])
def test_a_load_shares_its_word_with_any_operation_in_either_order(operation):
    with Machine() as machine:
        stored = Plain()
        with machine.setup():
            pass
        with machine.each_pass():
            stored.value, held = machine.read(), machine.read()
            machine.write(operation(stored.value, 5), operation(held, stored.value))
            machine.write(operation(stored.value, held))
    python = {minimum: min, maximum: max}.get(operation, operation)
    cases = [(3, 9), (9, -3)]
    expected = [python(*pair) for a, b in cases for pair in ((a, 5), (b, a), (a, b))]
    assert machine.run([word for case in cases for word in case]) == expected


def test_a_word_that_is_skipped_leaves_the_accumulator_alone():
    with Machine() as machine:
        stored = Plain()
        with machine.setup():
            stored.value = 100
        with machine.each_pass():
            a = machine.read()
            with If(a >= 0):
                machine.write(stored.value + 5)
            with Else():
                machine.write(a)
    assert machine.run([1, -7]) == [105, -7]
