import enum

import numpy as np
import pytest

from tieline_gateware.datapath import (
    REAL,
    Array,
    DropoutTimer,
    Parts,
    PhasorField,
    Program,
    State,
    StateMachine,
    Word,
)
from tieline_gateware.datapath.state import Reading
from tieline_gateware.datapath.variables import named_variables
from tieline_gateware.errors import BadInput
from tieline_sim.engines.library import SAMPLE
from tieline_sim.results.watch import Watch
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import Simulation

Stage = enum.IntEnum("Stage", "RESET TIMING OPERATED", start=0)


class End(State):
    current = PhasorField()


class Element(State):
    stage = StateMachine(Stage)
    hold = DropoutTimer(cycles=3)
    level = Word(REAL)
    ends = Parts(End, 1)

    def __init__(self):
        self._others = Array(End, 1)
        End()


def variables():
    with Program() as program:
        return named_variables({"element": Element()}, program.states)


def test_every_word_has_a_name():
    found = variables()
    assert [reading.address for reading in found.values()] == list(range(9))
    assert list(found)[2::2] == [
        "element.level",
        "element.ends.0.current.im",
        "element.others.0.current.im",
        "end_at_7.current.im",
    ]


def test_values_are_in_their_own_units_and_only_changes_and_cycles_are_kept():
    watch = Watch(["element.stage", "element.hold", "element.level"], variables())
    samples = np.zeros(4, SAMPLE)
    samples["t_s"], samples["number"] = [1, 2, 3, 4], [61, 62, 63, 64]
    words = np.array([[0, 0, 0]] * 2 + [[0x22, 96, -(2**14)]] * 2, np.int32)
    for part in (slice(1), slice(1, 4)):
        watch.absorb(2, samples[part], words[part].ravel())
    assert watch.csv().splitlines() == [
        "t_s,terminal,element.stage,element.hold,element.level",
        "1.000000,2,reset,0,0",
        "3.000000,2,operated,1.5,-0.25",
        "4.000000,2,operated,1.5,-0.25",
    ]


def test_a_choice_may_go_on_in_a_second_word():
    watch = Watch(["x"], {"x": Reading(5, choices=("a", "b", "c"), overflow=(9, 1))})
    watch.absorb(1, np.zeros(3, SAMPLE), np.array([0, 0, 1, 0, 0, 1], np.int32))
    assert (watch.addresses, list(watch.values(1, "x"))) == ([5, 9], ["a", "b", "c"])


@pytest.mark.parametrize("name", ["level", "element.levl"])
def test_an_unknown_name_gets_the_nearest(name):
    with pytest.raises(BadInput, match=r"is it `element\.level`"):
        Watch([name], variables())


def test_both_engines_show_the_same():
    names = ["status.source", "status.ia_squared", "status.round_trip_ms", "clock.count"]
    watches = []
    for engine in ("rtl", "fast"):
        simulation = Simulation(parse_scenario({}), engine=engine, watch=names)
        simulation.advance(0.15)
        watches.append(simulation.result().watch)
    assert watches[0].csv() == watches[1].csv()
    _, squared, round_trip_ms, _ = (watches[0].values(1, name)[-1] for name in names)
    assert (squared, round_trip_ms) == pytest.approx((1, 10), rel=0.02)
