"""Time marks, by which a virtual board lends a host its simulated time.

A mark is a frame that no terminal sends or sees. It stands before a sync frame, and says when that
frame starts at the host's end of the cable: when it arrives there, or when it leaves. A real board
sends none, and the host then uses its own clock.
"""

from collections.abc import Iterator

from tieline_gateware.wire.frames import FRAME_BYTES, START, decode, encode

_WORD_BITS = 32
_PREFIX = bytes([START]) + b"\0NOW"  # version 0, sender 0
_FIRST_WORD = int.from_bytes(_PREFIX[1:], "little")


def encode_mark(time_s: float) -> bytes:
    return encode(round(time_s * 1e9) << _WORD_BITS | _FIRST_WORD)


def decode_mark(body: int) -> float | None:
    """The time in seconds that a frame marks, or None if it is no mark."""
    if body % 2**_WORD_BITS != _FIRST_WORD:
        return None
    return (body >> _WORD_BITS) / 1e9


def split_marked(data: bytes) -> Iterator[tuple[float | None, bytes]]:
    """The stretches of `data` between its marks, each with the time of the mark before it."""
    time_s, begin, place = None, 0, 0
    while (place := data.find(_PREFIX, place)) >= 0:
        body = decode(data[place : place + FRAME_BYTES])
        if body is not None:
            yield time_s, data[begin:place]
            time_s, begin = decode_mark(body), place + FRAME_BYTES
        place = max(begin, place + 1)
    yield time_s, data[begin:]
