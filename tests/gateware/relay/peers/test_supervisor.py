"""What a terminal makes of frames that are lost, late, repeated, corrupt or not its peer's."""

import random

import pytest

from tieline_gateware.wire.frames import BODY_BYTES, START, SYNC_VERSION_2, encode

from ...line import ARMED_S, DELAY_S, alarms, altered, armed, in_flight, replace, status, trips

pytestmark = pytest.mark.xdist_group("line")


def faults_counted(simulation):
    counts = status(simulation, 1).items()
    return {k[7:]: n for k, n in counts if k.startswith("frames_") and k != "frames_good" and n}


@pytest.mark.parametrize(
    ("fields", "counted", "alarm"),
    [
        ({"version": SYNC_VERSION_2 + 1}, "mismatched", "settings_mismatch"),
        ({"sender": 3}, "wrong_peer", "wrong_peer"),
        ({"receiver": 3}, "wrong_peer", "wrong_peer"),
    ],
)
def test_a_stranger_is_counted_and_disarms_for_a_moment(fields, counted, alarm):
    line = armed()
    [frame] = in_flight(line, 1)
    replace(line, frame, altered(frame, **fields))
    line.advance(0.004)
    assert not line.terminals[0].pins.armed
    line.advance(0.01)
    assert line.terminals[0].pins.armed
    assert faults_counted(line) == {counted: 1, "lost": 1}
    assert (1, alarm) in alarms(line)


def test_a_repeated_and_an_overtaken_frame_are_counted_and_dropped():
    line = armed()
    first, second, _, fourth = in_flight(line, 4)
    replace(line, second, first.body)
    replace(line, fourth, second.body)
    line.advance(0.01)
    assert faults_counted(line) == {"repeated": 1, "late": 1, "lost": 2}
    assert not alarms(line)


def test_a_corrupt_frame_is_counted():
    line = armed()
    [frame] = in_flight(line, 1)
    garbled = bytearray(encode(frame.body))
    garbled[20] ^= 0x10
    line.inject(2, 1, bytes(garbled), frame.t_s + DELAY_S)
    line.advance(0.01)
    assert faults_counted(line) == {"corrupt": 1, "lost": 1}


def test_no_byte_stream_wedges_the_receiver_or_moves_the_clock():
    rng = random.Random(1)
    line = armed()
    real = [encode(frame.body) for frame in line.frames(2, 1)[-50:]]
    for _ in range(150):
        nearly = bytearray(rng.choice(real))
        nearly[rng.randrange(1, len(nearly))] ^= 1 << rng.randrange(8)
        noise = [rng.randbytes(60), bytes([START]) * 60, bytes(60), nearly, rng.choice(real)[:-1]]
        line.inject(2, 1, bytes(rng.choice(noise))[: rng.randint(1, 60)])
        line.advance(rng.uniform(0, 1e-3))
    line.advance(0.15)
    assert status(line, 1)["frames_corrupt"] > 50
    assert line.result(read_status=False).worst_sync_us(ARMED_S) < 1
    assert line.terminals[0].pins.armed
    assert not trips(line)


@pytest.mark.parametrize("seed", range(6))
def test_one_frame_of_nonsense_with_a_good_crc_is_recovered_from(seed):
    line = armed()
    [frame] = in_flight(line, 1)
    addressing = 0xFF
    nonsense = random.Random(seed).getrandbits(8 * BODY_BYTES)
    replace(line, frame, nonsense & ~addressing | frame.body & addressing)
    line.advance(0.35)
    assert line.terminals[0].pins.armed
    assert line.result(read_status=False).sync_locked_max_us < 26
    assert not trips(line)
