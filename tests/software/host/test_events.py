import csv

import pytest

from tieline.host import Board, read_events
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
