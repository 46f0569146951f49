# amaranth: UnusedElaboratable=no

import pytest

from tieline_gateware.datapath import Datapath, Else, If, Plain, Ring, let, repeat

from .machine import Machine, evaluate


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


def test_the_longest_pass_is_exactly_as_long_as_predicted():
    machine = branching_program()
    machine.run([0, 1, 2, 3])
    clocks = machine.pass_clocks(1)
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
