# amaranth: UnusedElaboratable=no

import pytest

from tieline_gateware.datapath import (
    FRACTION,
    REAL,
    Datapath,
    Else,
    If,
    Plain,
    Ring,
    Turn,
    let,
    minimum,
    repeat,
)

from .machine import Machine, evaluate, random_words


def branching_program():
    with Machine() as machine:
        ring = Ring(Plain, address=1000, count=2)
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


@pytest.mark.parametrize("chained", [False, True])
def test_the_longest_pass_is_exactly_as_long_as_predicted(chained):
    machine = branching_program()
    machine.run([0, 1, 2, 3], chained=chained)
    clocks = machine.pass_clocks(1)
    assert min(clocks) < max(clocks) == machine.datapath.schedule.pass_clocks


def test_a_chained_datapath_gives_the_same_words_in_fewer_clocks():
    with Machine() as machine:
        stored = Plain()
        with machine.setup():
            pass
        with machine.each_pass():
            a, b, stored.value = machine.read(), machine.read(), machine.read()
            for fraction in (0, REAL, FRACTION):
                for c in (a, stored.value):
                    p = (a * b.reinterpreted(fraction)).converted(0)
                    machine.write(p + c, p - c, c - p, p & c, p | c, minimum(p, c), p * c, p + p)
                    a = let(a + 1)
            with If(a < 0):
                machine.write(a * a + stored.value)
    words = random_words(3 * 12)
    plain, plain_clocks = machine.run(words), machine.pass_clocks(3)
    assert machine.run(words, chained=True) == plain
    assert max(machine.pass_clocks(3)) == machine.datapath.schedule.pass_clocks < max(plain_clocks)


@pytest.mark.parametrize("block_steps", [3, 8, 13])
def test_a_program_runs_the_same_with_its_end_in_logic(block_steps):
    machine = branching_program()
    assert machine.run([0, 1, 2, 3], block_steps=block_steps) == [1, 2, 2, 3]
    assert len(machine.datapath.schedule.words) > block_steps


def test_work_that_takes_turns_is_counted_once_a_round():
    with Machine() as machine:
        with machine.setup():
            pass
        with machine.each_pass():
            count = machine.read()
            for every, at, times in ((2, 0, 5), (4, 1, 20)):
                with If(Turn(count, every, at)), repeat(times):
                    machine.write(count)
    assert machine.run(range(8)) == [n for n in range(8) for _ in range((5, 20, 5, 0)[n % 4])]
    schedule = machine.datapath.schedule
    assert sum(machine.pass_clocks(1)) == schedule.clocks_of(8) < 4 * schedule.pass_clocks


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
