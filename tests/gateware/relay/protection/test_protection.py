"""What the campaign's rows leave out: forged frames, the pins' timing and the registers."""

import pytest

from ...line import (
    ARMED_S,
    BEAT_S,
    alarms,
    altered,
    armed,
    event,
    in_flight,
    phasor_word,
    replace,
    run,
    status,
    trips,
)

pytestmark = pytest.mark.xdist_group("line")

BOTH_ENDS_ON_B = {(1, "b"), (2, "b")}


def test_the_characteristic_has_the_worked_value():
    line = run(
        ARMED_S,
        terminal=[{"current_pu": [4, 0]}, {"current_pu": [0.8, 180]}],
        settings={"slope1": 0.1, "slope2": 0.1, "breakpoint_pu": 5, "pickup_pu": 0.5},
    )
    registers = status(line, 1)
    assert registers["operate_a"] == pytest.approx(10.24, rel=2e-3)
    assert registers["restraint_a"] == pytest.approx(0.8328, rel=2e-3)


@pytest.mark.parametrize(
    ("fields", "frames_needed"), [({"b": phasor_word(20)}, 4), ({"trip": 0b010}, 2)]
)
def test_an_undisturbed_terminal_wants_several_frames(fields, frames_needed):
    for count, expected in ((frames_needed - 1, set()), (frames_needed, {(1, "b")})):
        line = armed()
        for frame in in_flight(line, count):
            replace(line, frame, altered(frame, **fields))
        line.advance(6 * BEAT_S)
        assert trips(line) == expected


def test_an_end_with_no_infeed_trips_too_and_the_pins_keep_their_pulse():
    fault = event("fault", 0.001, phases="b", current_pu=[5, 0], duration_s=0.01, x_over_r=0)
    line = armed(fault, load_pu=0)
    line.advance(0.25)
    assert trips(line) == BOTH_ENDS_ON_B
    for number in (1, 2):
        (rose_s, _), (fell_s, _) = line.result(read_status=False).pin(number, "trip")
        assert rose_s < fault["at_s"] + 1 / 60
        assert 0.1 <= fell_s - rose_s < 0.2
        assert status(line, number)["targets"] == ["b"]
        assert status(line, number)["tripping"] == []


def test_each_phase_ends_its_own_trip():
    brief = event("fault", 0.001, phases="a", current_pu=[3, 3], duration_s=0.02)
    line = armed(brief, event("fault", 0.03, phases="b", current_pu=[3, 3]))
    line.advance(0.25)
    assert [terminal.pins.trip for terminal in line.terminals] == [0b010, 0b010]


def test_the_pins_stay_high_while_the_fault_stays():
    line = armed(event("fault", 0.001, phases="b", current_pu=[3, 3]))
    line.advance(0.3)
    assert [terminal.pins.trip for terminal in line.terminals] == [0b010, 0b010]
    assert len(line.result(read_status=False).trips) == 2


def test_an_adc_that_fails_and_comes_back_trips_nothing():
    line = armed(event("adc_fault", 0.001, terminal=2, duration_s=0.03))
    line.advance(0.02)
    assert not any(terminal.pins.armed for terminal in line.terminals)
    line.advance(0.1)
    assert all(terminal.pins.armed for terminal in line.terminals)
    assert alarms(line) == {(2, "adc_fault"), (1, "peer_unfit")}
    assert not trips(line)


def test_an_open_ct_blocks_its_own_phase_alone():
    line = armed(
        event("ct_open", 0.001, terminal=1, phases="a"),
        event("fault", 0.08, phases="b", current_pu=[3, 3]),
    )
    line.advance(0.2)
    assert (1, "ct_open") in alarms(line)
    assert trips(line) == BOTH_ENDS_ON_B


def test_an_open_ct_is_seen_on_a_slow_link_soon_after_arming():
    line = run(0.55, event("ct_open", 0.02, phases="abc"), link=[{"bit_rate": 64000}])
    assert alarms(line) == {(1, "ct_open"), (2, "ct_open")}
    assert not trips(line)


def test_the_open_ct_alarm_ends_when_load_passes_again():
    line = armed(event("ct_open", 0.001, terminal=2, phases="c", duration_s=0.06))
    line.advance(0.05)
    assert status(line, 2)["alarms"] == ["ct_open"]
    line.advance(0.2)
    assert status(line, 2)["alarms"] == []
    assert not trips(line)
