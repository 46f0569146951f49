from datetime import UTC, datetime, timedelta

import pytest

from tieline.verify.rows.conditions import event, scenario
from tieline.verify.rows.time import set_true_time, time_errors_s
from tieline_gateware.wire.registers import Alarm
from tieline_gateware.wire.time import TIME
from tieline_sim.plant.station_clock import irig_frame
from tieline_sim.simulation import Simulation
from tieline_sim.station import TIME_INPUT

IRIG = {"clock": {"signal": "irig-b"}}
PPS = {"clock": {"signal": "pps"}}


def line_after(seconds, *events, terminals=({}, {}), **keys):
    line = Simulation(scenario(1, *events, terminals=terminals, **keys), engine="fast")
    line.advance(seconds)
    return line


def fed(frames):
    """Terminal 1, after these frames have come at 0.1 s, 1.1 s and so on."""
    line = line_after(0, terminals=[{"settings": {"time_source": "irig-b"}}, {"start_s": 99}])
    edges = [(0.1 + k + t_s, high) for k, frame in enumerate(frames) for t_s, high in frame]
    line.terminals[0].drive(TIME_INPUT, edges)
    line.advance(len(frames))
    return line.read_block(1, TIME)


def frames_from(start, seconds, **keys):
    return [irig_frame(start + timedelta(seconds=second), **keys) for second in seconds]


def test_a_frame_has_the_cells_of_the_standard():
    """21:18:42 on day 173 of 2003, whose digits were worked out by hand."""
    edges = irig_frame(datetime(2003, 6, 22, 21, 18, 42))
    widths = [
        round(1e3 * (fall - rise))
        for (rise, _), (fall, _) in zip(edges[::2], edges[1::2], strict=True)
    ]
    cells = "".join({2: "0", 5: "1", 8: "P"}[width] for width in widths)
    assert cells[:60] == "P01000001P000101000P100000100P110001110P100000000P110000000P"


@pytest.mark.parametrize(
    "start", ["2024-02-29T07:37:17", "2028-12-31T23:59:58", "2099-10-05T18:48:38"]
)
def test_irig_b_names_the_second(start):
    start = datetime.fromisoformat(start).replace(tzinfo=UTC)
    time = fed(frames_from(start, range(3)))
    assert (time["origin"], time["outside_clock"]) == ("irig-b", "good")
    assert time["second"] % 2**32 == start.timestamp() + 3


@pytest.mark.parametrize("hour, health", [(0, "good"), (9, "stepped")])
def test_only_a_leap_second_may_repeat_a_second(hour, health):
    leap = datetime(2027, 1, 1, hour, tzinfo=UTC)
    time = fed(frames_from(leap, [-2, -1, 0, 0, 1]))
    assert time["outside_clock"] == health
    assert time["second"] == leap.timestamp() + 2 + (health == "stepped")


def test_one_wrong_frame_changes_nothing():
    start = datetime(2026, 5, 4, 3, tzinfo=UTC)
    time = fed(frames_from(start, [0, 1, 2, 640, 4]))
    assert (time["second"], time["outside_clock"]) == (start.timestamp() + 5, "good")


def test_a_clock_that_says_it_is_unlocked_is_not_used():
    time = fed(frames_from(datetime(2026, 5, 4, tzinfo=UTC), range(3), quality=15))
    assert (time["origin"], time["outside_clock"]) == ("none", "unlocked")


def test_irig_b_at_one_end_serves_both_and_holds_when_it_is_lost():
    line = line_after(4, event("clock_fault", 4, terminal=2, lost=True), terminals=[{}, IRIG])
    assert time_errors_s(line) == pytest.approx([0, 0], abs=3e-6)
    assert [line.read_block(n, TIME)["leader"] for n in (1, 2)] == [2, 0]
    line.advance(5)
    assert time_errors_s(line) == pytest.approx([0, 0], abs=5e-6)
    assert [t.pins.alarms for t in line.terminals] == [0, Alarm.TIME_SOURCE]
    assert all(terminal.pins.armed for terminal in line.terminals)


def test_the_last_setting_counts_and_outlasts_a_restart():
    line = line_after(1, event("reset", 3.5, terminal=1))
    set_true_time(line, 1, ahead_s=3600)
    line.advance(1.6)
    set_true_time(line, 2, ahead_s=-60)
    line.advance(2.2)
    first_s, second_s = time_errors_s(line)
    assert first_s == pytest.approx(-60, abs=1e-3) and abs(first_s - second_s) < 5e-6


def test_a_time_that_nobody_has_set_is_shared_too():
    line = line_after(3.2, event("reset", 2, terminal=1))
    assert line.read_block(1, TIME)["second"] == 3
    first_s, second_s = time_errors_s(line)
    assert abs(first_s - second_s) < 5e-6


def test_a_pulse_keeps_the_second_that_a_host_has_named():
    line = line_after(0.6, terminals=[PPS, {}])
    set_true_time(line, 2)
    line.advance(4)
    assert time_errors_s(line) == pytest.approx([0, 0], abs=3e-6)
    assert line.read_block(2, TIME)["origin"] == "pps"


def test_noise_between_pulses_does_no_harm_and_a_clock_that_never_comes_raises_the_alarm():
    line = line_after(0, settings={"time_source": "pps"})
    rises_s = [0.1, 1.1, 1.4, 2.1, 2.9, 3.1, 4.1, 5.1]
    line.terminals[0].drive(TIME_INPUT, [(t + k * 1e-5, 1 - k) for t in rises_s for k in (0, 1)])
    line.advance(5.3)
    assert [(alarm.terminal, alarm.name) for alarm in line.result().alarms] == [(2, "time_source")]
