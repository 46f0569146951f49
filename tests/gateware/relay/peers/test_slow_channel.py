import pytest

from tieline_gateware.formats import MILLISECOND
from tieline_gateware.wire.frames import CORRECTION, NO_ECHO, OFFER, SYNC_FRAME, SYNC_FRAME_2, Topic
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import simulate


def run(*events, **link):
    keys = {"duration_s": 1.6, "link": [link], "event": events}
    return simulate(parse_scenario(keys), engine="fast")


def sent(result, layout, from_s=0):
    return [layout.from_bits(f.body) for f in result.history.frames(1, 2) if f.t_s > from_s]


@pytest.mark.parametrize("bit_rate", [1_000_000, 64_000])
def test_a_terminal_offers_version_2_and_keeps_to_it_once_it_is_taken_up(bit_rate):
    result = run(bit_rate=bit_rate)
    first = sent(result, SYNC_FRAME)[0]
    assert (first.version, first.hold, first.leg) == (1, NO_ECHO, OFFER)
    assert {frame.version for frame in sent(result, SYNC_FRAME, 0.1)} == {2}
    assert [status["off_for_older_peer"] for status in result.status] == [[], []]


def test_they_go_back_to_version_2_after_a_long_outage():
    result = run({"kind": "outage", "at_s": 0.4, "duration_s": 0.8})
    assert 1 in {frame.version for frame in sent(result, SYNC_FRAME, 1)}
    assert {frame.version for frame in sent(result, SYNC_FRAME, 1.25)} == {2}


def test_every_topic_has_its_turn_and_a_word_goes_in_two_halves():
    result = run(delay_ms=[9, 3])
    halves = [frame for frame in sent(result, SYNC_FRAME_2, 1.4) if not frame.note_is_digest]
    assert {frame.topic for frame in halves} == set(Topic)
    low, high = [frame for frame in halves if frame.topic == Topic.CORRECTION][-3:][:2]
    low, high = sorted((low, high), key=lambda frame: frame.high_half)
    correction = CORRECTION.from_bits(high.half << 16 | low.half)
    assert correction.ticks / MILLISECOND == pytest.approx(-3, abs=0.002)
