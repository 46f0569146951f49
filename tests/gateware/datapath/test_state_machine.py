import enum
import itertools

import pytest

from tieline_gateware.datapath import If, State, StateMachine

from .machine import Machine, evaluate


class Light(enum.IntEnum):
    RED = 0
    GREEN = 1
    AMBER = 2
    DARK = 3


class Crossing(State):
    light = StateMachine(Light)


def test_a_machine_starts_in_its_first_state_and_makes_one_move_a_pass():
    with Machine() as machine:
        crossing = Crossing()
        light = crossing.light
        with machine.setup():
            crossing.word(0).set(0)
        with machine.each_pass():
            due = machine.read() != 0
            with light.cases() as case:
                with case(Light.RED), If(due):
                    light.go(Light.GREEN)
                with case(Light.GREEN), If(due):
                    light.go(Light.AMBER)
                with case(Light.AMBER, Light.DARK):
                    light.go(Light.RED)
            machine.write(light.number)
    assert machine.run([0, 1, 0, 1, 0, 1]) == [0, 1, 1, 2, 0, 1]


def test_every_set_of_states_is_told_from_the_rest():
    sets = [chosen for size in (1, 2, 3, 4) for chosen in itertools.combinations(Light, size)]

    def equations(number):
        light = Crossing().light
        for state in Light:
            with If(number == state):
                light.go(state)
        return [light.is_in(*chosen) for chosen in sets]

    expected = [[state in chosen for chosen in sets] for state in Light]
    assert evaluate(equations, [0], [[state] for state in Light]) == expected


def twice(light):
    with light.cases() as case:
        for _ in range(2):
            with case(Light.RED):
                pass


def between(light):
    with light.cases() as case:
        light.go(Light.RED)
        with case(Light.RED):
            pass


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda light: light.go(1), "1 is not one of this machine's states: Light.RED"),
        (lambda light: light == Light.RED, "is_in"),
        (twice, "RED already has a case"),
        (between, "belongs in a `case`"),
    ],
)
def test_a_machine_refuses(mistake, message):
    with pytest.raises((TypeError, SyntaxError), match=message):
        evaluate(lambda: mistake(Crossing().light), [], [])
