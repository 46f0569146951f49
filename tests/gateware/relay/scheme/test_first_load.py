"""A reversed CT whose load comes after the relays have armed, and the faults that resemble it."""

import pytest

from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import Simulation

CIRCUIT = {"length_km": 60.0}
DEAD = {"line": {"load_pu": 0.0}}
LIVE = {"line": {"load_pu": 0.0, "voltage_pu": 1.0}}
RAMP = {"kind": "load", "at_s": 0.8, "load_pu": 0.5, "ramp_s": 0.4}
CLOSING = [
    {"kind": "breaker", "terminal": 2, "at_s": at_s, "closed": closed}
    for at_s, closed in ((0, False), (0.8, True))
]
LOADS = {
    "ramp, no voltages": (DEAD | {"circuit": CIRCUIT, "event": [RAMP]}, False),
    "step": (LIVE | {"event": [RAMP | {"ramp_s": 0}]}, None),
    "closing": ({"circuit": CIRCUIT, "line": {"load_pu": 0.8}, "event": CLOSING}, False),
    "closing, direct fibre": (
        {"circuit": CIRCUIT, "event": CLOSING, "settings": {"max_asymmetry_ms": 0.2}},
        True,
    ),
    "step, 64 kbit/s": (
        LIVE | {"event": [RAMP | {"ramp_s": 0}], "link": [{"bit_rate": 64000}]},
        None,
    ),
}


def run(keys, seconds):
    simulation = Simulation(parse_scenario(keys), engine="fast")
    simulation.advance(0.79)
    assert all(terminal.pins.armed for terminal in simulation.terminals)
    simulation.advance(seconds - 0.79)
    return simulation.result()


@pytest.mark.parametrize("wrong_end", [0, 1])
@pytest.mark.parametrize("load", LOADS)
def test_it_is_named_and_does_not_trip(load, wrong_end):
    keys, vt = LOADS[load]
    ends = [{} if vt is None else {"vt": vt} for _ in range(2)]
    ends[wrong_end]["wiring"] = "reversed"
    result = run(keys | {"terminal": ends}, 1.4)
    assert not result.trips
    assert [status["unarmed_reason"] for status in result.status] == ["ct_polarity"] * 2


@pytest.mark.parametrize(
    "fault",
    [
        {"phases": "abc", "current_pu": [0.4, 0.4]},
        {"phases": "abc", "current_pu": [0.6, 0.3], "x_over_r": 0},
        {"phases": "bc", "current_pu": [0.4, 0.4], "x_over_r": 0},
        {"phases": "a", "current_pu": [0.4, 0.4], "x_over_r": 0},
    ],
)
def test_a_fault_that_comes_before_any_load_trips_and_is_not_blamed_on_a_ct(fault):
    result = run(LIVE | {"event": [{"kind": "fault", "at_s": 0.8, **fault}]}, 1.2)
    assert {(trip.terminal, trip.phase) for trip in result.trips if trip.t_s < 0.845} == {
        (terminal, phase) for terminal in (1, 2) for phase in fault["phases"]
    }
    assert all(status["armed"] and not status["alarms"] for status in result.status)


def test_the_alarm_falls_once_the_ct_is_mended():
    keys = DEAD | {"event": [RAMP]}
    line = Simulation(
        parse_scenario(keys | {"terminal": [{}, {"wiring": "reversed"}]}), engine="fast"
    )
    line.advance(1.3)
    assert not line.terminals[0].pins.armed
    mended = line.fork(parse_scenario(keys | {"terminal": [{}, {}]}))
    mended.advance(0.4)
    assert all(t.pins.armed for t in mended.terminals) and not mended.result().trips


def test_once_load_has_passed_the_same_currents_are_a_fault():
    fault = {"kind": "fault", "at_s": 1, "phases": "abc", "current_pu": [0.5, 0.5], "x_over_r": 0}
    events = [{"kind": "load", "at_s": 0.8, "load_pu": 0}, fault]
    assert len(run({"line": {"voltage_pu": 1.0}, "event": events}, 1.05).trips) == 6
