"""The wire format, and the datapath's reading of it."""

import cmath
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline_gateware.datapath import REAL, Phasor, let
from tieline_gateware.relay.state.phasor_word import (
    doubt_in,
    pack_doubt,
    pack_phasor,
    unpack_doubt,
    unpack_phasor,
)
from tieline_gateware.wire import frames
from tieline_gateware.wire.digest import settings_digest
from tieline_gateware.wire.protocol import HOST_FRAME
from tieline_gateware.wire.registers import SETTINGS

from ..datapath.machine import evaluate

bodies = st.integers(0, 2 ** (8 * frames.BODY_BYTES) - 1)


def test_both_kinds_of_frame_fill_the_body_and_no_field_straddles_two_words():
    assert frames.SYNC_FRAME.size == HOST_FRAME.size == 8 * frames.BODY_BYTES
    assert all(f.offset % 32 + f.width <= 32 for _, f in frames.SYNC_FRAME)


@settings(derandomize=True)
@given(bodies, st.integers(0, 8 * frames.FRAME_BYTES - 1))
def test_a_frame_decodes_only_as_it_was_sent(body, bit):
    frame = bytearray(frames.encode(body))
    assert frames.decode(bytes(frame)) == body
    frame[bit // 8] ^= 1 << bit % 8
    assert frames.decode(bytes(frame)) is None


@settings(derandomize=True)
@given(st.lists(st.tuples(st.binary(max_size=50), bodies), max_size=4), st.integers(1, 60))
def test_frames_are_found_in_noise_however_it_is_cut(pieces, size):
    stream = b"".join(noise + frames.encode(body) for noise, body in pieces)
    deframer = frames.Deframer()
    found = [b for n in range(0, len(stream), size) for b in deframer.feed(stream[n : n + size])]
    assert found == [body for _, body in pieces]


@pytest.mark.parametrize("register", list(SETTINGS), ids=lambda register: register.name)
def test_the_digest_covers_the_shared_settings_alone(register):
    words = SETTINGS.encode({})
    changed = words.copy()
    changed[SETTINGS.index_of(register.name)] ^= 1
    assert (settings_digest(changed) != settings_digest(words)) == register.shared


def test_a_phasor_survives_its_word_to_half_a_step():
    rng = random.Random(0)
    phasors = [cmath.rect(58 * rng.random() ** 4, rng.uniform(0, 7)) for _ in range(60)]
    phasors += [0, 3.9997, 3.9999, 4, -4, 4j, -58.6, 58.6j]

    def there_and_back(re, im, distorted):
        phasor = unpack_phasor(pack_phasor(Phasor(re, im), distorted, let(0)))
        return [phasor.re, phasor.im]

    cases = [(round(z.real * 2**REAL), round(z.imag * 2**REAL), 1) for z in phasors]
    for case, result in zip(cases, evaluate(there_and_back, (REAL, REAL, 0), cases), strict=True):
        sent = case[:2]
        step = frames.FINE_PU if max(map(abs, sent)) < 3.9997 * 2**REAL else 4 * frames.COARSE_PU
        assert result == pytest.approx(sent, abs=step / 2 * 2**REAL)


def test_a_doubt_survives_its_word_to_half_a_step_and_hardly_moves_the_phasor():
    def there_and_back(squared):
        word = let(pack_phasor(Phasor(let(1, REAL), let(-1, REAL)), let(0), pack_doubt(squared)))
        phasor = unpack_phasor(word)
        return [unpack_doubt(let(doubt_in(word))), phasor.re, phasor.im]

    doubts_pu = [0, 0.07, *(0.085 * 1.2**k for k in range(35)), frames.MOST_DOUBT_PU]
    results = evaluate(there_and_back, (REAL,), [(round(pu**2 * 2**REAL),) for pu in doubts_pu])
    for pu, (squared, re, im) in zip(doubts_pu, results, strict=True):
        heard_pu, slack = (squared / 2**REAL) ** 0.5, 1.01 * frames.DOUBT_STEP**0.5
        assert pu / slack < heard_pu < pu * slack if pu > 0.08 else heard_pu == 0
        assert (re, im) == pytest.approx((2**REAL, -(2**REAL)), abs=0.012 * 2**REAL)
