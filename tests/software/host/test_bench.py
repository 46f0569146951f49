import io
import json
import math
import os
import signal
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline.host import Board
from tieline.host.bench import one_ended_pickup_pu
from tieline.host.connection import PATIENCE_S
from tieline.host.interrupts import interruptible, uninterrupted
from tieline.host.virtual import start_simulation
from tieline_sim.scenario import parse_scenario


def state(ports):
    """What a bench must leave as it found it."""
    found = []
    for port in ports:
        with Board(port) as board:
            status = board.status()
            found.append((board.settings(), status.injecting, status.targets))
    return found


def failures(outcome):
    return {check["name"]: check for check in outcome.json["checks"] if not check["ok"]}


@settings(derandomize=True, deadline=None)
@given(st.floats(0.05, 4), st.floats(0.01, 1), st.floats(0.01, 0.7), st.floats(0, 30))
def test_the_expected_pickup_solves_the_characteristic(pickup, slope1, slope2, knee):
    values = {"pickup_pu": pickup, "slope1": slope1, "slope2": slope2, "breakpoint_pu": knee}
    square = one_ended_pickup_pu(values) ** 2
    restraint = slope1**2 * min(square, knee**2) + slope2**2 * max(0, square - knee**2)
    assert square == pytest.approx(2 * restraint + 2 * pickup**2)


def test_the_expected_pickup_at_the_defaults_and_with_steep_slopes():
    assert one_ended_pickup_pu({}) == pytest.approx(0.312, abs=0.001)
    assert one_ended_pickup_pu({"slope1": 0.8, "slope2": 0.8}) == math.inf


def assert_passes(tieline, folder, ports, checks):
    before = state(ports)
    options = [word for port in ports for word in ("--port", port)]
    outcome = tieline("bench", *options, "--json", "--out", folder)
    assert failures(outcome) == {}
    assert (outcome.status, outcome.json["passed"], outcome.json["failed"]) == (0, checks, 0)
    assert json.loads((folder / "bench.json").read_text()) == outcome.json
    assert state(ports) == before


def test_one_board_with_no_adc_and_no_link_passes_over_serial(serve, tieline, tmp_path, armed_line):
    lasting = {"at_s": armed_line.now_s + 0.001, "duration_s": 99}
    virtual = serve(
        parse_scenario({"event": [lasting | {"kind": k} for k in ("outage", "adc_fault")]})
    )
    with Board(virtual.ports[0]) as board:
        assert board.wait(0.1).alarms == ["channel_down", "adc_fault"]
    assert_passes(tieline, tmp_path, virtual.ports[:1], checks=9)
    assert not virtual.tripped


def test_two_boards_on_a_loaded_line_pass_over_udp(serve, tieline, tmp_path):
    virtual = serve(unlock=True)
    assert_passes(tieline, tmp_path, virtual.udp_ports, checks=11)
    assert not virtual.tripped


def test_a_wrong_pickup_fails_by_name(serve, tieline, monkeypatch):
    monkeypatch.setattr("tieline.host.bench.FREQUENCY_STEPS_HZ", ())  # slow, and beside the point
    port = "--port", serve().ports[0]
    tieline("settings", *port, "--set", "pickup_pu=0.24")
    outcome = tieline("bench", *port, "--json")
    assert outcome.status == 1 and "pickup_a, pickup_b, pickup_c" in outcome.err
    assert failures(outcome)["pickup_a"]["measured"] == pytest.approx(20, abs=6)
    assert "lock" not in failures(outcome)


def test_ends_that_disagree_fail_by_name(serve, tieline, tmp_path, monkeypatch):
    monkeypatch.setattr("tieline.host.bench.LOCK_LIMIT_S", 0.5)
    near, far = serve().ports
    (sheet := tmp_path / "sheet.toml").write_text("slope1 = 0.3\nterminal_id = 1")
    tieline("settings", "--port", far, "--set", "slope1=0.4")
    outcome = tieline("bench", "--port", near, "--port", far, "--settings", sheet)
    assert outcome.status == 1 and "failed: settings, lock" in outcome.err
    assert f"{far} has slope1 = 0.4, not 0.3" in outcome.out and "terminal_id" not in outcome.out
    assert "settings_mismatch" in outcome.out


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_restores_the_settings(serve, tieline, monkeypatch, stop):
    virtual = serve()
    before = state(virtual.ports)
    during = []

    def interrupt(_check):
        with Board(virtual.udp_ports[0]) as onlooker:
            during.append(onlooker.settings())
        os.kill(os.getpid(), stop)

    monkeypatch.setattr("tieline.cli.bench._show", interrupt)
    assert tieline("bench", "--port", virtual.ports[0], "--port", virtual.ports[1]).status == 130
    assert during != [before[0][0]]
    assert state(virtual.ports) == before


def test_a_board_that_falls_silent_is_named_with_what_it_is_owed(serve, tieline, monkeypatch):
    unheard = []

    def cut_the_cable(_check):
        monkeypatch.setattr(
            "tieline.host.ports.SerialPort.send", lambda _, data: unheard.append(data)
        )

    monkeypatch.setattr("tieline.cli.bench._show", cut_the_cable)
    outcome = tieline("bench", "--port", serve().ports[0])
    assert outcome.status == 3 and "does not answer" in outcome.err
    assert "need restoring: ground_enabled = True, trip_pulse_ms = 100" in outcome.err
    assert len(unheard) == len(PATIENCE_S) + 2  # one try each to release and to restore


def test_a_second_ctrl_c_waits_for_the_restoring():
    steps = []
    with pytest.raises(KeyboardInterrupt), interruptible(), uninterrupted():
        signal.raise_signal(signal.SIGINT)
        steps.append("restored")
    assert steps == ["restored"]


def test_a_sound_pair_passes_on_two_slots_of_c37_94(serve, tieline, monkeypatch):
    monkeypatch.setattr("tieline.host.bench.FREQUENCY_STEPS_HZ", ())  # slow, and beside the point
    scenario = parse_scenario({"link": [{"carrier": "c37.94", "slots": 2}]})
    near, far = serve(line=start_simulation(scenario, engine="fast")).ports
    assert failures(tieline("bench", "--port", near, "--port", far, "--json")) == {}


def test_a_person_is_asked_before_a_loaded_line_loses_its_protection(serve, tieline, monkeypatch):
    virtual = serve()
    monkeypatch.setattr("sys.stdin", answer := io.StringIO("n\n"))
    for stream in (answer, sys.stdout):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    outcome = tieline("bench", "--port", virtual.ports[0])
    assert outcome.status == 1 and "carries 1.00 pu" in outcome.err
    with Board(virtual.ports[0]) as board:
        assert board.status().injected_at == 0
