"""Two terminals with two routes between them, at their pins."""

from dataclasses import replace

import pytest

from tieline_boards.ulx3s import BOARD
from tieline_gateware.errors import BadInput
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import Simulation

MAIN = {"delay_ms": [3, 3]}
SPARES = {
    "uart": {"delay_ms": [14, 6]},
    "synchronous": {"delay_ms": [14, 6], "carrier": "synchronous"},
}


def run(spare, events, seconds, **keys):
    scenario = parse_scenario({"link": [MAIN, spare], "event": events, **keys})
    simulation = Simulation(scenario, config=BOARD.config, engine="fast")
    simulation.advance(seconds)
    return simulation.result()


def outage(at_s, spare=False, **keys):
    return {"kind": "outage", "at_s": at_s, "spare": spare, **keys}


@pytest.mark.parametrize("spare", SPARES)
@pytest.mark.parametrize("load_pu", [0, 1])
@pytest.mark.parametrize("key", ["", "5a" * 16])
def test_either_route_may_fail_and_return(spare, load_pu, key):
    events = [outage(1, duration_s=1), outage(3, spare=True, duration_s=0.5)]
    result = run(SPARES[spare], events, 4, line={"load_pu": load_pu}, settings={"link_key": key})
    assert not result.unarmed and not result.trips
    assert result.worst_sync_us(0.9) < 5
    assert [len(result.pin(number, "locked")) for number in (1, 2)] == [1, 1]
    assert [(alarm.name, int(alarm.t_s)) for alarm in result.alarms] == [
        ("route_down", second) for second in (1, 1, 3, 3)
    ]
    assert result.status[0]["alarms"] == []
    assert result.status[0]["second_round_trip_ms"] == pytest.approx(20, abs=0.1)
    assert result.status[0]["second_asymmetry_ms"] == pytest.approx(8, abs=0.03)


@pytest.mark.parametrize("lost_s", [0.9, 0.999, 1.002])
def test_a_trip_is_late_by_no_more_than_the_difference_in_delay(lost_s):
    fault = {"kind": "fault", "at_s": 1, "current_pu": [4, 4]}
    usual, late = (run(SPARES["uart"], [fault, *lost], 1.1) for lost in ([], [outage(lost_s)]))
    for before, after, more_ms in zip(
        sorted(usual.trips), sorted(late.trips), (3, 11), strict=True
    ):
        assert after.t_s - before.t_s < (more_ms + 0.6) / 1e3


def test_a_line_starts_on_its_spare_and_is_down_only_without_both():
    result = run({"delay_ms": [8, 8]}, [outage(0), outage(1.5, spare=True)], 1.7)
    assert result.lock_s < 1
    assert {(alarm.name, alarm.t_s > 1.5) for alarm in result.alarms} == {
        ("route_down", False),
        ("channel_down", True),
    }


def test_a_terminal_that_resets_comes_back_on_both():
    result = run(SPARES["uart"], [{"kind": "reset", "at_s": 1, "terminal": 2}], 2)
    assert not result.trips and result.worst_sync_us(1.6) < 5
    assert all(status["armed"] and not status["alarms"] for status in result.status)


def test_a_spare_needs_two_ends_and_two_links():
    with pytest.raises(BadInput, match="only a line with two ends"):
        parse_scenario({"terminal": [{}] * 3, "link": [MAIN, MAIN]})
    with pytest.raises(BadInput, match="spare needs a second"):
        parse_scenario({"event": [outage(1, spare=True)]})
    with pytest.raises(BadInput, match="two links"):
        replace(BOARD.config, links=1)
