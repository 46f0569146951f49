# amaranth: UnusedElaboratable=no

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline_gateware.datapath import Datapath, Else, If, Ring, State, Word, let, repeat

from ..bench import FEW_EXAMPLES
from .machine import Machine, evaluate, wrap


class Slot(State):
    value = Word()


def pass_clocks(machine, words_a_pass):
    return [b - a for a, b in itertools.pairwise(machine.read_at[::words_a_pass])]


def branching_program():
    with Machine() as machine:
        ring = Ring(Slot, address=1000, count=2)
        with machine.setup():
            pass
        with machine.each_pass():
            a = machine.read()
            with If((a & 1) != 0), repeat(3):
                ring[a].value = a * a
            with If((a & 2) != 0):
                machine.write(a)
            with Else():
                machine.write(a * a + 1)
    return machine


def test_the_longest_pass_is_exactly_as_long_as_predicted():
    machine = branching_program()
    machine.run([0, 1, 2, 3])
    clocks = pass_clocks(machine, 1)
    assert min(clocks) < max(clocks) == machine.datapath.schedule.pass_clocks


def test_a_program_one_clock_over_its_budget_is_refused():
    needed = Datapath(branching_program(), budget=1000).schedule.pass_clocks
    Datapath(branching_program(), budget=needed)
    with pytest.raises(ValueError, match=f"{needed} clocks, over its budget of {needed - 1}"):
        Datapath(branching_program(), budget=needed - 1)


def test_a_large_program_gets_wider_addresses():
    def equations(a):
        terms = [let(a + 1000 + n) for n in range(300)]
        with If(a > 0):
            for term in terms:
                a.set(a + term)
        return [a]

    assert evaluate(equations, (0,), [(0,), (1,)]) == [[0], [1 + sum(range(1001, 1301))]]


# Random statements over four words, each of which has a name and a place in a ring. They try the
# scheduler's knowledge of the accumulator and the index, across branches, calls and aliases.
PLACES = st.tuples(st.integers(0, 3), st.booleans())
BLOCKS = st.recursive(
    st.lists(st.tuples(st.sampled_from(["copy", "add"]), PLACES, PLACES), max_size=3),
    lambda blocks: st.lists(
        st.tuples(st.just("if"), PLACES, blocks, blocks) | st.tuples(st.just("twice"), blocks),
        min_size=1,
        max_size=3,
    ),
    max_leaves=6,
)


def emit(block, slots):
    for kind, *parts in block:
        if kind == "if":
            with If(slots[parts[0]].value < 0):
                emit(parts[1], slots)
            with Else():
                emit(parts[2], slots)
        elif kind == "twice":
            with repeat(2):
                emit(parts[0], slots)
        else:
            target, source = (slots[place] for place in parts)
            target.value = source.value if kind == "copy" else target.value + source.value


def interpret(block, words):
    for kind, *parts in block:
        if kind == "if":
            interpret(parts[1] if words[parts[0][0]] < 0 else parts[2], words)
        elif kind == "twice":
            interpret(parts[0] * 2, words)
        else:
            (target, _), (source, _) = parts
            words[target] = wrap(words[source] + (words[target] if kind == "add" else 0))


@settings(FEW_EXAMPLES, max_examples=20)
@given(st.lists(BLOCKS, min_size=3, max_size=3))
def test_any_statements_agree_with_python_and_keep_to_their_schedule(blocks):
    block = [statement for block in blocks for statement in block]
    with Machine(reserved=4) as machine:
        ring, slots = Ring(Slot, address=0, count=4), {}
        with machine.setup():
            for n in range(4):
                slots[n, False], slots[n, True] = Slot.at(n), ring[let(n)]
        with machine.each_pass():
            for n in range(4):
                slots[n, False].value = machine.read()
            emit(block, slots)
            machine.write(*(slots[n, True].value for n in range(4)))

    cases = [[1, 20, 300, 4000], [-1, -20, -300, -4000], [-1, 20, -300, 4000], [1, -20, 300, -9]]
    written = machine.run([word for case in cases for word in case])
    for case in cases:
        interpret(block, case)
    assert written == [word for case in cases for word in case]
    assert max(pass_clocks(machine, 4)) <= machine.datapath.schedule.pass_clocks
