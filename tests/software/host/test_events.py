import csv

import pytest

from tieline.host import Board, Injection, read_events
from tieline.host.virtual import start_simulation
from tieline_gateware.wire.events import LOG_ENTRIES
from tieline_sim.scenario import Scenario, parse_scenario


def served_after(serve, armed_line, seconds, *events):
    line = armed_line.fork(parse_scenario({"event": events}))
    line.advance(seconds)
    return serve(line=line)


def test_the_log_tells_a_story_to_the_sample_and_reading_leaves_it(
    serve, armed_line, tieline, tmp_path
):
    events = [
        {"kind": "route", "at_s": 13.0, "delay_ms": [7, 5]},
        {"kind": "fault", "at_s": 14.0, "phases": "b", "current_pu": [4, 4], "duration_s": 0.05},
        {"kind": "outage", "at_s": 15.0, "duration_s": 0.1},
    ]
    port = "--port", served_after(serve, armed_line, 16, *events).ports[0]
    tieline("settings", *port, "--set", "slope1=0.25")
    log = tieline("events", *port, "--json", "--csv", tmp_path / "events.csv").json
    names = [event["name"] for event in log["events"]]
    story = ["start", "locked", "armed", "route_switch", "pickup", "trip", "alarm", "settings"]
    remaining = iter(names)
    assert all(name in remaining for name in story) and log["lost"] == 0

    ages_s = {event["name"]: event["age_s"] for event in reversed(log["events"])}
    assert ages_s["route_switch"] - ages_s["trip"] == pytest.approx(1, abs=0.05)
    assert ages_s["trip"] - ages_s["alarm"] == pytest.approx(1.05, abs=0.02)  # across the wrap
    trip = log["events"][names.index("trip")]
    assert (trip["phases"], trip["element"]) == ("b", "differential")
    assert trip["ia_pu"] == pytest.approx(1, abs=0.01) and abs(trip["ib_pu"] - 1) > 0.1

    saved = list(csv.DictReader((tmp_path / "events.csv").open()))
    assert [row["name"] for row in saved] == names
    again = [line.split()[2] for line in tieline("events", *port).out.splitlines()]
    assert again[: len(names)] == names


def test_a_full_log_keeps_the_last_256_and_says_that_it_overflowed(serve, armed_line, tieline):
    outages = [{"kind": "outage", "at_s": 1 + k / 5, "duration_s": 0.07} for k in range(150)]
    port = served_after(serve, armed_line, 32, *outages).ports[0]
    with Board(port) as board:
        log = read_events(board)
    assert len(log.events) >= LOG_ENTRIES - 1 >= 256 and log.lost > 30
    ages_s = [event.age_s for event in log.events]
    assert ages_s == sorted(ages_s, reverse=True) and log.events[-1].name == "armed"
    assert "overflowed" in tieline("events", "--port", port).err


def test_stored_settings_are_there_after_the_virtual_board_starts_again(serve, tieline, tmp_path):
    port = "--port", serve(flash=tmp_path).ports[1]
    assert tieline("settings", *port, "--set", "slope1=0.25", "--store", "--json").json["stored"]
    assert "stored" in tieline("events", *port).out
    port = (
        "--port",
        serve(line=start_simulation(Scenario(), engine="fast", flash=tmp_path)).ports[1],
    )
    settings = tieline("settings", *port, "--json").json["settings"]
    assert (settings["terminal_id"], settings["slope1"]) == (2, 0.25)


def test_the_log_names_changed_settings_inputs_a_lost_key_and_test_trips(serve, armed_line):
    contact = {"kind": "input", "at_s": armed_line.now_s + 0.01, "number": 3, "duration_s": 0.02}
    with Board(serve(parse_scenario({"event": [contact]})).ports[0]) as board:
        with board.injecting(Injection(60, ia_pu=5)):
            board.wait_until(lambda status: status.targets, timeout_s=0.2)
        board.write_settings(
            {"trip_pulse_ms": 50, "ct_open_action": "restrain", "input_8": "reset"}
        )
        for key in ("ab" * 16, ""):
            board.write_settings({"link_key": key})
        events = read_events(board).events

    def details(name):
        return [event.detail for event in events if event.name == name]

    changed = [detail["changed"] for detail in details("settings")[-3:]]
    assert changed == ["trip_pulse_ms ct_open_action input_8", "link_key", "link_key"]
    assert details("input_on") == details("input_off") == [{"input": 3}]
    assert details("key_removed") == [{}] and details("trip")[0]["test"]
