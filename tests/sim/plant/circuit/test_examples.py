"""The built-in circuits and the manual's examples do what they say."""

import re
import tomllib
from pathlib import Path

import pytest

from tieline_sim.scenario import built_in_scenarios, load_scenario, parse_scenario
from tieline_sim.simulation import simulate

MANUAL = (Path(__file__).parents[4] / "docs" / "circuit.md").read_text(encoding="utf-8")


def example(language):
    return re.search(f"```{language}\n(.*?)```", MANUAL, re.S)[1]


def assert_cleared(scenario):
    """The last event is a fault on the line. Its phases trip, and nothing else does."""
    result, fault = simulate(scenario, engine="fast"), scenario.events[-1]
    assert {trip[:2] for trip in result.trips} == {
        (number, phase) for number in scenario.numbers for phase in fault.phases
    }
    assert min(trip.t_s for trip in result.trips) > fault.at_s
    assert result.circuit.clearings
    assert all(to_s - from_s < 0.08 for _, from_s, to_s in result.circuit.clearings)
    assert result.circuit.pole_moves[-1].closed == fault.transient
    second_trip = set() if fault.transient else {"recorder_full"}  # on the reclose
    assert {alarm.name for alarm in result.alarms} <= second_trip


@pytest.mark.parametrize("name", [n for n in built_in_scenarios() if load_scenario(n).circuit])
def test_a_built_in_circuit_is_cleared(name):
    assert_cleared(load_scenario(name))


def test_the_manuals_line_is_cleared():
    assert_cleared(parse_scenario(tomllib.loads(example("toml"))))


def test_the_manuals_program_runs(capsys):
    exec(example("python"), {})
    assert capsys.readouterr().out.startswith("0.0")
