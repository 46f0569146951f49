"""What the campaign's rows leave out: the corners of the source choice, and of joining."""

import numpy as np
import pytest

from tieline_sim.plant.line import Line
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import simulate

from ...line import ARMED_S, alarms, armed, event, run, status

pytestmark = pytest.mark.xdist_group("line")

ONE_DEGREE_US = 1e6 / 60 / 360


def last_error_us(simulation):
    return simulation.result(read_status=False).worst_sync_us(simulation.now_s - 0.05)


def test_acb_rotation_locks_on_the_currents():
    line = run(ARMED_S, settings={"phase_rotation": "acb"}, line={"frequency_hz": 57})
    registers = status(line, 1)
    assert registers["armed"]
    assert registers["source"] == "currents"
    assert registers["measured_hz"] == pytest.approx(57, abs=0.01)


@pytest.mark.parametrize(
    ("seed", "hz", "ppms", "start_s"),
    [(102, 59.8621, (100, -96.9321), 0.2041), (305, 59.9729, (-88.805, 47.3364), 0.2099)],
)
def test_the_slew_of_joining_leaves_no_error_on_a_slow_link(seed, hz, ppms, start_s):
    line = run(
        start_s + 0.45,
        seed=seed,
        line={"frequency_hz": hz},
        terminal=[{"ppm": ppms[0]}, {"ppm": ppms[1], "start_s": start_s}],
        link=[{"bit_rate": 64000}],
    )
    assert line.result(read_status=False).sync_max_us <= 2


def test_reversed_order_off_nominal_is_not_taken_for_a_frequency():
    line = run(0.5, terminal=[{"wiring": "swapped"}, {}], line={"frequency_hz": 48})
    assert alarms(line) == {(1, "phase_order")}
    assert status(line, 1)["measured_hz"] == pytest.approx(48, abs=0.02)


def test_asymmetry_beyond_the_setting_is_named_and_nothing_locks():
    line = run(0.5, link=[{"delay_ms": [8, 2]}], settings={"max_asymmetry_ms": 4})
    assert alarms(line) == {(1, "asymmetry"), (2, "asymmetry")}
    assert line.result(read_status=False).lock_s is None


@pytest.mark.parametrize(
    ("allowed_deg", "source", "error_us"), [(0, "currents", ONE_DEGREE_US), (2, "stamps", 0)]
)
def test_a_ct_phase_error_becomes_sync_error_unless_allowed_for(allowed_deg, source, error_us):
    line = run(
        0.55,
        terminal=[{}, {"current_pu": [1, 181]}],
        settings={"ct_phase_error_deg": allowed_deg, "shunt_allowance_pu": 0},
    )
    assert status(line, 1)["source"] == source
    assert last_error_us(line) == pytest.approx(error_us, abs=1)


def test_a_terminal_that_resets_is_told_the_asymmetry_of_a_dead_line():
    line = armed(
        event("route", 0.01, delay_ms=[12, 5]), event("reset", 0.15, terminal=1), load_pu=0
    )
    line.advance(0.65)
    assert status(line, 1)["locked"]
    assert status(line, 1)["asymmetry_ms"] == pytest.approx(7, abs=0.005)
    assert last_error_us(line) < 2


def test_load_shows_up_an_asymmetry_that_a_dead_line_hid():
    arrives = {"kind": "load", "at_s": ARMED_S, "load_pu": 0.5}
    line = run(ARMED_S, arrives, link=[{"delay_ms": [8, 5]}], line={"load_pu": 0})
    assert last_error_us(line) == pytest.approx(1500, abs=1)
    line.advance(0.6)
    assert status(line, 1)["armed"]
    line.advance(0.4)  # the published figure is for a second after load comes
    assert last_error_us(line) < 1


def test_a_drift_past_the_allowance_is_taken_from_the_currents():
    drift = {"kind": "drift", "at_s": ARMED_S, "us_per_s": [15, -15], "duration_s": 5}
    settings = {"ct_phase_error_deg": 0.1, "shunt_allowance_pu": 0}
    line = run(5.6, drift, settings=settings, engine="fast")
    assert status(line, 1)["locked"]
    assert status(line, 1)["asymmetry_ms"] == pytest.approx(0.15, abs=0.03)
    agreement_us = 10
    assert line.result(read_status=False).sync_max_us < 0.1 * ONE_DEGREE_US + agreement_us


def test_the_bound_covers_the_error_and_grows_in_holdover():
    line = armed(event("outage", 0.01))
    line.advance(0.6)
    rows = line.result(read_status=False).rows
    since = rows.t_s > ARMED_S
    bound_us = rows.error_bound_us[since, 0]
    assert np.all(abs(rows.sync_error_us[since]) < bound_us)
    assert bound_us[-1] > 1.5 * bound_us[2]


def test_a_frequency_step_is_followed_after_the_hold():
    line = run(1.0, line={"frequency_hz": [[ARMED_S, 60], [ARMED_S, 57]]})
    assert status(line, 1)["measured_hz"] == pytest.approx(57, abs=0.01)
    assert line.result(read_status=False).worst_sync_us(ARMED_S) < 5


def test_a_flickering_load_is_followed_in_the_mean():
    scenario = parse_scenario(
        {"duration_s": 1.6, "line": {"frequency_hz": [[0.4, 60], [0.5, 60.1]]}}
    )
    grid = Line(scenario)
    cycles_s = np.arange(0, 2, 1 / 60)
    shifts_s = np.random.default_rng(0).normal(0, 40e-6, len(cycles_s)) * (cycles_s > 0.35)
    result = simulate(scenario, source=lambda t_s: grid(t_s + np.interp(t_s, cycles_s, shifts_s)))
    each_end_hz = result.rows.measured_hz[result.rows.t_s > 1.2].mean(axis=0)
    assert each_end_hz == pytest.approx([60.1, 60.1], abs=0.03)
    assert result.worst_sync_us(ARMED_S) < 2


def test_three_terminals_lock_with_a_link_down_from_the_start():
    line = run(0.5, {"kind": "outage", "at_s": 0, "ends": [1, 2]}, terminal=[{}, {}, {}])
    assert all(terminal.pins.armed for terminal in line.terminals)
    assert last_error_us(line) < 2
