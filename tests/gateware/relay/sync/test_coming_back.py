"""Restarts in the middle of something."""

from pathlib import Path

import pytest

from tieline_sim.scenario import load_scenario
from tieline_sim.simulation import simulate

from ...line import run, status


def outcome(name):
    return simulate(load_scenario(Path(__file__).with_name(f"{name}.toml")), engine="fast")


def test_a_terminal_that_restarts_in_a_fault_does_not_take_it_for_asymmetry():
    result = outcome("reset-in-three-phase-fault")
    assert {(trip.terminal, trip.phase) for trip in result.trips} == {
        (number, phase) for number in (1, 2) for phase in "abc"
    }
    assert result.worst_sync_us(1.6) < 1


def test_a_newcomer_does_not_lead_the_others_to_a_faults_frequency():
    result = outcome("three-ends-never-relock")
    rows = result.rows[(result.rows.t_s > 1.25) & (result.rows.t_s < 2.7)]
    assert rows.clock_hz == pytest.approx(58.23, abs=0.2)
    assert rows.locked[rows.t_s > 1.5].all()
    assert {(trip.terminal, trip.phase) for trip in result.trips} == {(1, "b"), (2, "b"), (3, "b")}


def test_a_link_goes_through_its_states():
    outage = {"kind": "outage", "at_s": 0.5, "duration_s": 0.3}
    line = run(0.02, outage, terminal=[{}, {"start_s": 0.05}], engine="fast")
    states = []
    while line.now_s < 1:
        states.append(status(line, 1)["link_state"])
        line.advance(0.008)
    changes = [new for old, new in zip([None, *states], states, strict=False) if new != old]
    assert changes == ["silent", "heard", "joined", "locked", "holding", "joined", "locked"]


def test_the_status_shows_the_shunt_current():
    line = run(1.2, line={"charging_pu": 0.12}, engine="fast")
    assert [status(line, n)["shunt_pu"] for n in (1, 2)] == pytest.approx([0.12] * 2, abs=0.002)


def test_a_load_that_disputes_a_proven_channel_is_named_and_does_not_move_the_clocks():
    fault = {"kind": "fault", "at_s": 0.6, "phases": "abc", "current_pu": [0.2, 0.2]}
    result = run(6.5, fault, engine="fast").result(read_status=False)
    assert {onset.name for onset in result.alarms if onset.t_s < 6} >= {"asymmetry"}
    assert result.worst_sync_us(0.6) < 1 and not result.unarmed
