import collections

import pytest
from hypothesis import given
from hypothesis import strategies as st
from siphash24 import siphash24

from tieline_gateware.errors import BadInput
from tieline_gateware.wire import frames, seal
from tieline_gateware.wire.bits import burst
from tieline_gateware.wire.seal import Seal, Verdict, first_serial

from ..bench import MANY_EXAMPLES

KEY = bytes(range(16))
PLAIN = frames.encode(0x1234_5661)


def end(own_id, epoch=1):
    return Seal(KEY, own_id, 3 - own_id, first_serial(epoch))


def converse(ends, beats, delay=1):
    """Both send at each beat. Returns the first beat at which each was given a frame."""
    paths, first = [collections.deque([b""] * delay) for _ in ends], [None, None]
    for beat in range(beats):
        for n, each in enumerate(ends):
            if each.open(paths[n].popleft()) == (Verdict.DELIVERED, PLAIN) and first[n] is None:
                first[n] = beat
            paths[1 - n].append(each.close(PLAIN))
    return first


def test_the_format_is_as_documented():
    sealed = end(1, epoch=7).close(PLAIN)
    serial = bytes([0, 0, 0, 0, 0, 7, 0, 0])
    payload = serial + bytes(32)
    tag = siphash24(payload + serial + b"\xb5\x09", key=KEY).digest()
    assert sealed[:-1] == b"\xb5" + payload + tag + b"\0"
    assert seal.CHECK.compute(b"123456789") == 0xF4


@pytest.mark.parametrize("delay", [1, 3, 40, 100])
def test_greeting_costs_a_round_trip_and_a_frame(delay):
    ends = [end(1), end(2)]
    assert max(converse(ends, 4 * delay + 9, delay)) <= 3 * delay + 1
    ends[0] = end(1, epoch=2)
    assert max(converse(ends, 4 * delay + 9, delay)) <= 3 * delay + 1


@pytest.mark.parametrize("lost", [(100, 100), (127, 0), (300, 0), (0, 300), (1500, 500)])
def test_the_ends_find_each_other_after_any_outage(lost):
    ends = [end(1), end(2)]
    converse(ends, 20)
    for each, count in zip(ends, lost, strict=True):
        for _ in range(count):
            each.close(PLAIN)
    assert None not in converse(ends, 12)


@MANY_EXAMPLES
@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 1), st.integers(0, 30)), max_size=80))
def test_no_frame_is_delivered_twice_out_of_order_or_from_before_a_restart(moves):
    ends, sent, floor = [end(1), end(2)], [], [0, 0]
    converse(ends, 5)
    for epoch, (move, n, age) in enumerate(moves, 2):
        if move == 0:
            ends[n], floor[n] = end(n + 1, epoch), len(sent)
            continue
        sent.append((n, ends[n].close(frames.encode(len(sent)))))
        # The newest frame goes to its receiver, or any recent one to either end.
        number, to = (len(sent) - 1, 1 - n) if move < 7 else (max(len(sent) - 1 - age, 0), move % 2)
        sender, sealed = sent[number]
        if plain := ends[to].open(sealed)[1]:
            assert frames.decode(plain) == number >= floor[to] and sender != to
            floor[to] = number + 1


@MANY_EXAMPLES
@given(st.binary(max_size=60))
def test_rubbish_is_not_believed(data):
    assert end(1).open(data)[0] in (Verdict.CORRUPT, Verdict.REJECTED)


def test_the_longest_frames_fit_their_gaps_at_64_kbit():
    def bits(samples, hz):
        return frames.SLOW_BIT_RATE * samples / 64 / hz

    assert len(burst(b"\xa7" + b"\xff" * seal.PAYLOAD_BYTES)) < bits(28, 66)
    assert len(burst(b"\xb4" + b"\xff" * (seal.SEALED_BYTES - 1))) < bits(28, 61)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((KEY[1:], 1, 2, 2**40), "key"),
        ((KEY, 1, 1, 2**40), "terminals"),
        ((KEY, 1, 4, 2**40), "terminals"),
        ((KEY, 1, 2, 5), "epoch"),
        ((KEY, 1, 2, 2**40, 2), "route"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(BadInput, match=cause):
        Seal(*arguments)
