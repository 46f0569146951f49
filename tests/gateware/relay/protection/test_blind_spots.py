"""A fault that follows something else, a blown fuse, two breakers, and the peer's verdict."""

import pytest

from tieline_gateware.wire.frames import SYNC_FRAME_2
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import simulate

from ...line import ARMED_S, in_flight, replace, run

AT_S = 0.9
CIRCUIT = {"circuit": {"length_km": 30.0}, "line": {"load_pu": 0.8}}
CHARGING = {"line": {"load_pu": 0.5, "charging_pu": 0.3, "voltage_pu": 1.0}}
CHARGING |= {"settings": {"charging_pu": 0.3}}


def outcome(seconds, *events, **keys):
    """The first trip of each pin, and the alarms."""
    scenario = parse_scenario({"duration_s": seconds, "event": events, **keys})
    result = simulate(scenario, engine="fast")
    trips = {(trip.terminal, trip.phase): trip.t_s for trip in reversed(result.trips)}
    return trips, {(onset.terminal, onset.name) for onset in result.alarms}


def at(after_s, kind, **keys):
    return {"at_s": AT_S + after_s, "kind": kind, **keys}


@pytest.mark.parametrize("phase", "ab")
@pytest.mark.parametrize(
    "before",
    [
        [at(-0.08, "fault", zone="external", phases="a", duration_s=0.06, inception_deg=0)],
        [
            at(-AT_S, "breaker", terminal=2, closed=False),
            at(-0.02, "breaker", terminal=2, closed=True),
        ],
        [at(-0.3, "load", load_pu=0.1), at(-0.02, "load", load_pu=1.4)],
    ],
    ids=["external fault", "closing", "step of load"],
)
def test_a_resistive_fault_trips_within_150_ms_whatever_came_before(before, phase):
    tree = at(0.02, "fault", phases=phase, ohms=300)
    trips, _ = outcome(AT_S + 0.17, *before, tree, **CIRCUIT)
    assert set(trips) == {(1, phase), (2, phase)}
    assert min(trips.values()) > tree["at_s"]


@pytest.mark.parametrize("phases", ["a", "bc", "abc"])
def test_a_blown_fuse_is_announced_at_its_own_end_and_a_fault_still_trips(phases):
    fault = at(0.3, "fault", phases="c", current_pu=[1, 1])
    trips, alarms = outcome(
        AT_S + 0.35, at(0, "vt_fuse", terminal=2, phases=phases), fault, **CHARGING
    )
    assert alarms == {(2, "vt_fuse")}
    assert set(trips) == {(1, "c"), (2, "c")} and min(trips.values()) > fault["at_s"]


def test_a_fuse_that_was_blown_before_power_up_is_found():
    assert outcome(1.2, at(-AT_S, "vt_fuse"), **CHARGING) == ({}, {(1, "vt_fuse")})


def two_breakers(second_ct, share=0.8):
    small = {"class_volts": 200.0, "burden_ohm": [1.5, 0.0], "remanence": 0.5}
    near = {"ct": small, "second_breaker": {"share": share}, "settings": {"second_ct": second_ct}}
    return {"circuit": {}, "line": {"load_pu": 0.3}, "terminal": [near, {"ppm": -50}]}


@pytest.mark.parametrize("second_ct", [False, True])
def test_a_fault_on_the_bus_trips_only_if_the_two_cts_are_in_parallel(second_ct):
    fault = at(0, "fault", zone="external", phases="abc", duration_s=0.08)
    trips, _ = outcome(AT_S + 0.3, fault, **two_breakers(second_ct))
    assert bool(trips) != second_ct


@pytest.mark.parametrize(("share", "cycles"), [(0.8, 1), (0.0, 1), (-0.2, 3)])
def test_a_fault_on_a_line_with_two_breakers_trips(share, cycles):
    fault = at(0, "fault", phases="b", ohms=10)
    trips, alarms = outcome(AT_S + cycles / 60 + 0.005, fault, **two_breakers(True, share))
    assert set(trips) == {(1, "b"), (2, "b")} and not alarms


@pytest.mark.parametrize("is_told", [False, True])
def test_the_peers_verdict_holds_the_ground_element_back(is_told):
    small = {"at_s": ARMED_S + 0.1, "kind": "fault", "phases": "b", "current_pu": [0.1, 0.1]}
    line = run(ARMED_S + 0.18, small | {"x_over_r": 0}, engine="fast")
    for _ in range(30):
        for frame in in_flight(line, 2) if is_told else ():
            replace(line, frame, frame.body | 0b010 << SYNC_FRAME_2["external"].offset)
        line.advance(2 / 60 / 16)
    trips = line.result(read_status=False).trips
    assert ((1, "ground") in {(trip.terminal, trip.element) for trip in trips}) != is_told


def test_a_verdict_does_not_outlast_the_link_that_it_was_reached_on():
    outside = at(0, "fault", zone="external", current_pu=[5, 5, 0], duration_s=0.05)
    inside = at(0.3, "fault", phases="b", current_pu=[0.2, 0, 0], x_over_r=0)
    ends = [{}, {"ppm": -50}, {"ppm": 0}]
    trips, _ = outcome(AT_S + 0.47, outside, at(0.03, "outage"), inside, terminal=ends)
    assert set(trips) == {(1, "b"), (2, "b"), (3, "b")}
