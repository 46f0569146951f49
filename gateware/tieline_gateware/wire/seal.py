"""Sealed frames, which only a holder of the key can make. docs/channels.md gives the reasoning.

    on the wire:  kind (1)  payload (40)  tag (8)  lowest byte of the serial (1)  check (1)
    the tag:      SipHash-2-4 of  payload (40)  serial (8)  kind (1)  context (1)

A DATA payload is a plain frame without its START. That of a greeting, ASK or ANSWER, is its own
serial, the highest serial heard from the peer, and zeros. Numbers go lowest byte first.
"""

import enum
import hmac
from collections.abc import Iterator

from amaranth.lib import crc
from siphash24 import siphash24

from ..errors import BadInput
from .frames import FRAME_BYTES, START, decode

KEY_BYTES = 16
SERIAL_BYTES = TAG_BYTES = 8
PAYLOAD_BYTES = FRAME_BYTES - 1
SEALED_BYTES = 1 + PAYLOAD_BYTES + TAG_BYTES + 2
MESSAGE_BYTES = PAYLOAD_BYTES + SERIAL_BYTES + 2

#: A serial is an epoch above a count of frames, which lasts 30 years at the highest rate.
COUNT_BITS = 40
MAX_EPOCH = 2 ** (8 * SERIAL_BYTES - COUNT_BITS) - 1

#: An echo is fresh if it is of one of this end's last so many frames: more than any round trip.
FRESH_FRAMES = 1024
#: An end stops believing its peer when it has sent so many frames and taken none. It is half of
#: what the serial's lowest byte can span.
PATIENCE_FRAMES = 128
#: DATA frames between two answers: enough for the link to come up while questions are in flight.
REST_FRAMES = 7

#: Over all bytes before it. It only tells noise from forgery.
CHECK = crc.catalog.CRC8_SMBUS(data_width=8)


class Kind(enum.IntEnum):
    DATA = 0xB4
    ASK = 0xB5  # a greeting from an end that does not yet believe its peer
    ANSWER = 0xB6  # a greeting from one that does


class Verdict(enum.Enum):
    DELIVERED = enum.auto()
    GREETING = enum.auto()
    CORRUPT = enum.auto()
    REJECTED = enum.auto()


def first_serial(epoch: int) -> int:
    if not 1 <= epoch <= MAX_EPOCH:
        raise BadInput(f"an epoch is 1 to {MAX_EPOCH}, not {epoch}")
    return epoch << COUNT_BITS


def is_sealed(frame: bytes) -> bool:
    """Whether these bytes have the form of a sealed frame, whoever made it."""
    return len(frame) == SEALED_BYTES and frame[0] in tuple(Kind) and not CHECK.compute(frame)


def take_pieces(pending: bytearray) -> Iterator[bytes]:
    """Take whole frames, plain or sealed, off the front of a stream. Noise comes byte by byte."""
    while pending:
        length = FRAME_BYTES if pending[0] == START else 1
        length = SEALED_BYTES if pending[0] in tuple(Kind) else length
        if len(pending) < length:
            return
        piece = bytes(pending[:length])
        if not is_sealed(piece) and decode(piece) is None:
            piece = piece[:1]
        del pending[: len(piece)]
        yield piece


def _bytes(serial: int) -> bytes:
    return serial.to_bytes(SERIAL_BYTES, "little")


class Seal:
    """One end of one link, from one start to the next: what `link.Authenticator` does in logic.

    `serial` is the first to be sent, and must exceed all that this end has sent under this key.
    `route` tells apart two links between the same ends.
    """

    def __init__(self, key: bytes, own_id: int, peer_id: int, serial: int, route: int = 0) -> None:
        if len(key) != KEY_BYTES:
            raise BadInput(f"a key has {KEY_BYTES} bytes, not {len(key)}")
        if own_id == peer_id or not {own_id, peer_id} <= {1, 2, 3}:
            raise BadInput(f"a link joins two of terminals 1 to 3, not {own_id} and {peer_id}")
        if route not in (0, 1):
            raise BadInput(f"a route is 0 or 1, not {route}")
        if not first_serial(1) <= serial <= first_serial(MAX_EPOCH):
            raise BadInput(f"the serial {serial} is not of an epoch from 1 to {MAX_EPOCH}")
        self._key, self._serial = key, serial
        self._outward = own_id | peer_id << 2 | route << 4
        self._inward = peer_id | own_id << 2 | route << 4
        self._mark = 0  # the highest serial taken from the peer
        self._asked = False
        self._rest = self._unheard = 0
        self.live = False

    def close(self, frame: bytes) -> bytes:
        """What to send in place of a plain frame: the frame sealed, or a greeting."""
        if len(frame) != FRAME_BYTES or frame[0] != START:
            raise BadInput(f"only a frame of {FRAME_BYTES} bytes from START can be sealed")
        payload = (_bytes(self._serial) + _bytes(self._mark)).ljust(PAYLOAD_BYTES, b"\0")
        if not self.live:
            kind, self._rest = Kind.ASK, 0
        elif self._asked and not self._rest:
            kind, self._rest, self._asked = Kind.ANSWER, REST_FRAMES, False
        else:
            kind, self._rest, payload = Kind.DATA, max(self._rest - 1, 0), frame[1:]
        tag = self._tag(payload, self._serial, kind, self._outward)
        sealed = bytes([kind, *payload, *tag, self._serial & 0xFF])
        self._serial += 1
        self._unheard += 1
        self.live &= self._unheard < PATIENCE_FRAMES
        return sealed + bytes([CHECK.compute(sealed)])

    def open(self, sealed: bytes) -> tuple[Verdict, bytes | None]:
        """What these bytes are, and the plain frame if they may be believed."""
        if not is_sealed(sealed):
            is_plain = len(sealed) == FRAME_BYTES and sealed[0] == START
            return Verdict.REJECTED if is_plain else Verdict.CORRUPT, None
        kind, low = sealed[0], sealed[-2]
        payload, tag = sealed[1 : 1 + PAYLOAD_BYTES], sealed[1 + PAYLOAD_BYTES : -2]
        if kind == Kind.DATA:
            serial = self._mark + 1 + (low - self._mark - 1) % 256
            eligible = self.live
        else:
            serial = int.from_bytes(payload[:SERIAL_BYTES], "little")
            eligible = serial > self._mark and serial & 0xFF == low
        expected = self._tag(payload, serial % 2**64, kind, self._inward)
        if not (hmac.compare_digest(tag, expected) and eligible):
            return Verdict.REJECTED, None

        self._mark, self._unheard = serial, 0
        if kind == Kind.DATA:
            return Verdict.DELIVERED, bytes([START]) + payload
        self._asked |= kind == Kind.ASK
        echo = int.from_bytes(payload[SERIAL_BYTES : 2 * SERIAL_BYTES], "little")
        self.live |= 0 <= self._serial - echo < FRESH_FRAMES
        return Verdict.GREETING, None

    def _tag(self, payload: bytes, serial: int, kind: int, context: int) -> bytes:
        message = payload + _bytes(serial) + bytes([kind, context])
        return bytes(siphash24(message, key=self._key).digest())
