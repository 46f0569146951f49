import math

import pytest

from tieline_sim.scenario import parse_scenario, schedules


def scenario(*events, **keys):
    return parse_scenario({"event": events, **keys})


def test_a_route_switch_cuts_the_old_route_and_follows_the_order_of_its_ends():
    switched = scenario(
        {"kind": "route", "at_s": 1, "ends": [2, 1], "delay_ms": [7, 9], "gap_ms": 50},
        link=[{"delay_ms": [2, 3]}],
    )
    assert schedules.routes(switched, 1, 2) == [(0, 1, 0.002, 0), (1.05, math.inf, 0.009, 0)]
    assert schedules.routes(switched, 2, 1) == [(0, 1, 0.003, 0), (1.05, math.inf, 0.007, 0)]


def test_drift_goes_on_across_a_switch_and_stays_where_it_ends():
    drifting = scenario(
        {"kind": "drift", "at_s": 1, "us_per_s": [-100, 0], "duration_s": 3},
        {"kind": "route", "at_s": 2, "delay_ms": [8, 8]},
    )
    routes = schedules.routes(drifting, 1, 2)
    delays_ms = [1e3 * schedules.delay_s(routes, t_s) for t_s in (0.5, 1.5, 3, 9)]
    assert delays_ms == pytest.approx([5, 4.95, 7.9, 7.8])
    assert schedules.least_delay_s(routes, 0, 9) == pytest.approx(4.9e-3)
    assert schedules.least_delay_s(routes, 2.5, 3) == pytest.approx(7.9e-3)


def test_an_outage_goes_on_after_a_loopback_within_it():
    troubled = scenario(
        {"kind": "outage", "at_s": 1, "duration_s": 3},
        {"kind": "loopback", "at_s": 2, "duration_s": 1},
    )
    assert schedules.link_changes(troubled, 2, 1) == [(1, 1), (2, 2), (3, 1), (4, 0)]


def test_a_reset_while_the_power_is_off_adds_no_power_up():
    resets = [{"kind": "reset", "at_s": t_s, "duration_s": 1} for t_s in (0.5, 3, 3.5)]
    changes = schedules.power_changes(scenario(*resets, terminal=[{"start_s": 2}, {}]), 1)
    assert changes == [(0, 0), (2, 1), (3, 0), (4.5, 1)]
