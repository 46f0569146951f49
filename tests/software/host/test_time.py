import re
from datetime import UTC, datetime, timedelta

import pytest

from tieline.host import Board, read_events, read_time, set_time
from tieline.host.virtual import start_simulation
from tieline_gateware.errors import BadInput
from tieline_sim.plant.station_clock import RUN_BEGINS
from tieline_sim.scenario import parse_scenario


def test_one_end_sets_the_time_of_both(serve, tieline):
    virtual = serve()
    first, second = (("--port", port) for port in virtual.ports)
    assert "not set" in tieline("time", *first).out
    assert tieline("time", "--port", virtual.udp_ports[1], "--set").status == 2
    assert re.search(r"\d:\d\d\.\d{4}[+-]\d\d:\d\d", tieline("time", *second, "--set").out)
    with Board(virtual.ports[0]) as board:
        board.wait(0.4)
    now = tieline("time", *first, "--json").json
    assert (now["origin"], now["outside_clock"]) == ("host", "off") and now["within_s"] < 0.1
    assert abs(datetime.fromisoformat(now["time"]) - datetime.now(UTC)) < timedelta(minutes=1)
    assert tieline("events", *first, "--json").json["events"][-1]["name"] == "time"


def test_both_ends_events_carry_the_time_of_irig_b(serve):
    fault = {"kind": "fault", "at_s": 4, "current_pu": [9, 9], "duration_s": 0.05}
    terminals = [{"ppm": 90}, {"ppm": -90, "clock": {"signal": "irig-b"}}]
    line = start_simulation(
        parse_scenario({"terminal": terminals, "event": [fault]}), engine="fast"
    )
    line.advance(4.3 - line.now_s)
    trips_s = []
    for port in serve(line=line).ports:
        with Board(port) as board:
            [trip] = [event for event in read_events(board).events if event.name == "trip"]
            assert trip.time_origin == read_time(board).origin == "irig-b"
            trips_s.append((trip.time - RUN_BEGINS).total_seconds())
            with pytest.raises(BadInput, match="IRIG-B"):
                set_time(board)
    samples_apart = (trips_s[0] - trips_s[1]) * 60 * 64
    assert 4 < trips_s[0] < 4.02 and samples_apart == pytest.approx(round(samples_apart), abs=0.03)
