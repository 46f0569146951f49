"""A terminal that does not protect says why."""

from ..line import alarms, run, status


def reasons(line):
    return [status(line, number)["unarmed_reason"] for number in (1, 2)]


def test_a_normal_start_raises_no_alarm():
    line = run(0.1, engine="fast")
    assert reasons(line) == ["starting", "starting"]
    line.advance(0.4)
    assert reasons(line) == ["none", "none"]
    assert not alarms(line)


def test_each_end_has_its_own_reason():
    line = run(0.5, {"kind": "adc_fault", "at_s": 0.4, "terminal": 2}, engine="fast")
    assert reasons(line) == ["peer_unfit", "adc_fault"]
    assert {spell.reason for spell in line.result(read_status=False).unarmed} == set(reasons(line))


def test_an_alarm_stands_from_a_links_return_until_the_clocks_lock():
    line = run(0.75, {"kind": "outage", "at_s": 0.4, "duration_s": 0.3}, engine="fast")
    assert status(line, 1)["alarms"] == ["not_locked"]
    line.advance(0.2)
    assert status(line, 1)["alarms"] == []


def test_a_terminal_that_never_arms_says_so_in_the_end():
    line = run(9, terminal=[{"wiring": "swapped"}, {}], engine="fast")
    assert reasons(line) == ["phase_order", "peer_unfit"]
    assert status(line, 2)["alarms"] == []
    line.advance(1.5)
    assert status(line, 2)["alarms"] == ["peer_unfit"]
