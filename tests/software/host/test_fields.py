import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline.host.connection import Message
from tieline.host.fields import pack, unpack
from tieline.host.marks import decode_mark, encode_mark, split_marked
from tieline_gateware.wire.frames import SYNC_FRAME, decode
from tieline_gateware.wire.protocol import HOST_FRAME

quick = settings(derandomize=True, deadline=None, max_examples=60)
words = st.integers(0, 2**32 - 1)


@quick
@given(st.binary(min_size=36, max_size=36))
def test_fields_read_as_amaranth_reads_them(raw):
    bits = int.from_bytes(raw, "little")
    fields, reference = unpack(SYNC_FRAME, bits), SYNC_FRAME.from_bits(bits)
    for name in ("version", "sample", "slope", "note", "sent_at"):
        assert fields[name] == reference[name]
    assert pack(SYNC_FRAME, fields) == bits


@quick
@given(st.integers(0, 15), st.integers(0, 63), st.integers(0, 16383), st.tuples(*[words] * 7))
def test_a_message_has_the_layout_of_a_host_frame(command, tag, address, data):
    message = Message(command, tag, address, list(data))
    body = decode(message.encode())
    reference = HOST_FRAME.from_bits(body)
    assert (reference.command, reference.tag, reference.address) == (command, tag, address)
    assert tuple(reference.data) == data
    assert Message.decode(body) == message


def test_marks_and_sync_frames_are_not_messages():
    mark = decode(encode_mark(12.000_000_345))
    sync = pack(SYNC_FRAME, {"version": 1, "sender": 2})
    assert Message.decode(mark) is Message.decode(sync) is decode_mark(sync) is None
    assert decode_mark(mark) == pytest.approx(12.000_000_345, abs=1e-12)


@quick
@given(st.binary(), st.binary(), st.binary())
def test_marks_come_out_of_a_stream_and_all_else_stays(first, second, third):
    half_a_mark = encode_mark(9)[:20]
    stream = first + encode_mark(1.5) + second + half_a_mark + encode_mark(2.5) + third
    assert list(split_marked(stream)) == [(None, first), (1.5, second + half_a_mark), (2.5, third)]
