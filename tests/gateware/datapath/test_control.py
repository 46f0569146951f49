import itertools

import pytest

from tieline_gateware.datapath import (
    REAL,
    Elif,
    Else,
    If,
    Program,
    leave_if,
    let,
    repeat,
    restart,
    routine,
)

from .machine import Machine, evaluate


def test_exactly_one_branch_of_a_chain_runs():
    def equations(a, b):
        chosen = let(0)
        with If(a < 0):
            with If(b != 0):
                chosen.set(chosen + 1)
        with Elif(a == 0):
            with If(b != 0):
                chosen.set(chosen + 10)
            with Else():
                chosen.set(chosen + 100)
        with Elif(a < 2):
            pass
        with Else():
            chosen.set(chosen + 1000)
        return [chosen]

    cases = list(itertools.product((-1, 0, 1, 2), (0, 1)))
    assert evaluate(equations, (0, 0), cases) == [[n] for n in (0, 1, 100, 10, 0, 0, 1000, 1000)]


def test_else_must_follow_an_if():
    with Program() as program, program.setup():
        with If(let(1) > 0):
            pass
        let(2)
        with pytest.raises(SyntaxError, match="must follow an If"), Else():
            pass


@routine
def weighted(a, weight, b):
    return a * weight + b


@routine
def twice_weighted(a, b):
    return weighted(weighted(a, 2, b), 2, weighted(b, 3, a))


def test_routines_nest_and_take_fixed_and_run_time_arguments():
    def equations(a, b):
        return [twice_weighted(a, b), twice_weighted(b, a), weighted(let(a, REAL), 2, let(b, REAL))]

    assert evaluate(equations, (0, 0), [(1, 10)]) == [[55, 55, 12 << REAL]]


def test_a_routine_is_stored_once_for_each_choice_of_fixed_arguments():
    with Machine() as machine:
        with machine.setup():
            pass
        with machine.each_pass():
            a = machine.read()
            machine.write(*(weighted(a, weight, a) for weight in (2, 3, 2, 2)))
    assert machine.run([5]) == [15, 20, 15, 15]
    assert [name for name, *_ in machine.datapath.schedule.profile()].count("weighted") == 2


def test_repeat_and_leave():
    def equations(limit):
        count = let(0)
        with repeat(3), repeat(4):
            leave_if(count >= limit)
            count.set(count + 1)
        return [count]

    assert evaluate(equations, (0,), [(0,), (5,), (99,)]) == [[0], [5], [12]]


def test_restart_runs_the_set_up_again_from_any_depth():
    with Machine() as machine:
        with machine.setup():
            running = let(100)
        with machine.each_pass():
            term = machine.read()
            with repeat(2), If(term == 0), repeat(1):
                restart()
            running.set(running + term)
            machine.write(running)
    assert machine.run([1, 2, 0, 0, 3, 4]) == [101, 103, 103, 107]
