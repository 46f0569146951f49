import pytest

from tieline.verify import checks
from tieline.verify.rows.conditions import event, scenario
from tieline_sim.simulation import simulate

PPS = {"clock": {"signal": "pps"}}
ASYMMETRIC = [{"delay_ms": [5.8, 5]}]


def run(seconds, *events, ends=2, **keys):
    result = simulate(scenario(seconds, *events, terminals=[PPS] * ends, **keys), engine="fast")
    assert not result.trips and checks.beyond_bound(0).measure(result) == 0
    return result


def test_the_bound_is_narrow_only_once_load_has_checked_the_clocks():
    closing = event("load", 2.2, load_pu=1)
    result = run(4, closing, links=ASYMMETRIC, load_pu=0, charging_pu=0.1)
    bounds_us = result.rows.alignment_bound_us
    assert result.worst_sync_us(2) < 1 and not result.alarms
    assert bounds_us[result.rows.t_s < 2.2][-1] == pytest.approx([400, 400], abs=5)
    assert bounds_us[-1].max() < 5


def test_a_route_switch_is_not_taken_for_a_bad_clock():
    result = run(4, event("route", 2.2, delay_ms=[2, 7], gap_ms=30), links=ASYMMETRIC, load_pu=0)
    assert result.worst_sync_us(2) < 1 and not result.alarms


def test_a_clock_that_load_refutes_on_one_link_is_followed_on_none():
    result = run(3.3, event("clock_fault", 0, terminal=2, step_us=300), ends=3)
    assert {alarm.terminal for alarm in result.alarms if alarm.name == "time_source"} == {1, 2, 3}
    assert result.worst_sync_us(3) < 26
