import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from open61850 import sv as theirs

from tieline_sim.sampled_values import Decoder, Encoder, Malformed, Sample, encode

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)
data = st.tuples(*[st.integers(-(2**31), 2**31 - 1), st.integers(0, 2**32 - 1)] * 8)
asdus = st.lists(
    st.tuples(st.integers(0, 65535), st.integers(0, 255), data), min_size=1, max_size=8
)
FRAME = encode([Sample("MU01", n, 2, tuple(range(16))) for n in (7, 8)])


@seeded
@given(st.text("ABMU019", min_size=1, max_size=129), asdus, st.booleans(), st.booleans())
def test_frames_read_back_with_any_padding(name, fields, tagged, simulated):
    decode = Decoder()
    for order in (fields, fields[::-1]):  # the second is read by the layout of the first
        samples = [Sample(name, *asdu, simulated) for asdu in order]
        assert decode(encode(samples, tagged=tagged) + bytes([order[0][1]] * 4)) == samples


def test_optional_fields_and_other_data_sets_are_passed_over():
    ours = theirs.SvAsdu("A", 5, 1, 2, bytes(64), "set", None, 80, 0, bytes(8))
    other = theirs.SvAsdu("B", 5, 1, 2, bytes(24))
    addresses = {"dst_mac": "01:0c:cd:04:00:00", "src_mac": "02:00:00:00:00:01", "app_id": 0x4000}
    frame = theirs.encode_sv_frame(theirs.SvPDU([other, ours]), **addresses)
    assert Decoder("A")(frame) == [Sample("A", 5, 2, (0,) * 16)]
    with pytest.raises(Malformed, match="four currents"):
        Decoder("B")(frame)


def test_a_frame_that_is_cut_anywhere_gives_no_samples():
    for length in range(len(FRAME)):
        with contextlib.suppress(Malformed):
            assert Decoder()(FRAME[:length]) == []


@settings(seeded, max_examples=400)
@given(st.dictionaries(st.integers(0, len(FRAME) - 1), st.integers(0, 255), max_size=4))
def test_a_remembered_layout_never_changes_how_a_damaged_frame_is_read(damage):
    def outcome(decode):
        try:
            return decode(bytes(damage.get(k, byte) for k, byte in enumerate(FRAME)))
        except Malformed as flaw:
            return str(flaw)

    used = Decoder()
    used(FRAME)
    assert outcome(used) == outcome(Decoder())


@seeded
@given(asdus)
def test_frames_that_are_made_in_bulk_are_the_same(fields):
    counts, _, rows = map(np.array, zip(*fields, strict=True))
    frame = encode([Sample("MU01", count, 2, row) for count, _, row in fields], unit=3)
    assert Encoder("MU01", len(fields), unit=3)(counts, rows) == [frame]
