"""The wire format.

Every frame, between terminals or to a host, is `START`, nine 32-bit words and the CRC-32 of those
words. Words and CRC go least significant byte first, and fields fill a word from its lowest bit.
"""

import enum
import zlib

from amaranth.hdl import ShapeLike, signed
from amaranth.lib import data

START = 0xA7
FRAME_WORDS = 9
BODY_BYTES = 4 * FRAME_WORDS
FRAME_BYTES = 1 + BODY_BYTES + 4

#: Every terminal speaks version 1, and goes on to 2 with a peer that offers it.
SYNC_VERSION, SYNC_VERSION_2 = 1, 2
#: The offer: this in the void `leg` of a frame with no echo, where version 1 does not look.
OFFER = 0x32454954  # "TIE2"
#: What is off with a peer that does not take it up.
NEEDS_VERSION_2 = (
    "line_learning",
    "interval_after_restart",
    "far_modes",
    "far_voltages",
    "external_verdict",
    "ct_doubt",
)

FAST_BIT_RATE = 1_000_000
SLOW_BIT_RATE = 64_000

#: Weights of the least significant bits of the coded fields.
HOLD_TICKS = 2**16
SLOPE_TICKS = 2
PERIOD_TICKS = 8  # in version 2
ASYMMETRY_TICKS = 512
FINE_PU = 2**-12
COARSE_PU = 2**-8

#: `hold` when nothing has been heard since the last frame was sent, so that `leg` is void.
NO_ECHO = 127

#: A frame with sample number n carries the proposal for cycle (n − PROPOSAL_SAMPLE) // 64.
PROPOSAL_SAMPLE = 7


class Rank(enum.IntEnum):
    """Whose clock counts when two must be joined. Between equals, the lower ID's does."""

    FRESH = 0  # not locked since power-up
    ESTABLISHED = 1  # has been locked
    LOCKED = 2  # is locked to some peer


class Basis(enum.IntEnum):
    """What a frequency proposal rests on. Only those of the highest basis present are used."""

    HELD = 0
    RELAYED = 1
    MEASURED = 2


#: Rms, into the line, referred to the sample counter: x(n) = √2·Re(I·exp(j2πn/64)).
PHASOR = data.StructLayout(
    {
        "coarse": 1,  # the parts count COARSE_PU, not FINE_PU
        "distorted": 1,  # a sine and an offset do not explain the window
        "im": signed(15),
        "re": signed(15),
    }
)

#: In version 2 the two lowest bits of each part of a coarse phasor say by how much the sender's CTs
#: may be out: not at all for 0, and otherwise by LEAST_DOUBT_PU · DOUBT_STEP^(code − 1).
DOUBT_BITS = tuple(PHASOR[part].offset + bit for part in ("im", "re") for bit in (0, 1))
LEAST_DOUBT_PU, DOUBT_STEP = 0.1, 1.55
MOST_DOUBT_PU = LEAST_DOUBT_PU * DOUBT_STEP ** (2 ** len(DOUBT_BITS) - 2)

SYNC_FRAME = data.StructLayout(
    {
        "version": 4,
        "sender": 2,  # 1 to 3. 0 marks a frame of the host protocol
        "receiver": 2,
        "sample": 14,  # number of the newest sample in the phasors' window; always 3 modulo 4
        "hold": 7,  # t3 − t2, in HOLD_TICKS
        "lookahead": 3,  # cycles that the sender needs between a proposal and its use, less one
        #
        "centre_at": 24,  # middle of the phasors' window: the low bits of a time before sent_at
        "valid": 1,  # the window is full, so that phasors and centre_at hold
        "settled": 1,  # the sender has found the frequency, or that it has no signal
        "rank": 2,
        "aligned": 1,  # the sender finds this link's two clocks together
        "verified": 1,  # load has agreed with the sender's asymmetry
        "complete": 1,  # the sender is locked to every terminal, and protects the line
        "unfit": 1,  # the sender has a wiring or ADC alarm
        #
        "period": 24,  # proposed length of a cycle, in the sender's ticks
        "basis": 2,
        "compensated": 1,  # the sender's share of the charging current is out of the phasors
        "testing": 1,  # the sender is injecting: block the trip pins
        "collapsed": 1,  # a phase current has just vanished, as when a CT opens
        "trip": 3,  # direct transfer trip, phase a in the lowest bit
        #
        "slope": signed(14),  # change of the period from cycle to cycle, in SLOPE_TICKS
        "note_is_digest": 1,
        "note": signed(17),  # in turns: the sender's asymmetry, or its settings' digest
        #
        "a": PHASOR,
        "b": PHASOR,
        "c": PHASOR,
        "leg": 32,  # t2 − t1 of the last frame that the sender heard
        "sent_at": 32,  # t3: the start of this frame, put in by the transmitter
    }
)


def _with(layout: data.StructLayout, **replaced: dict[str, ShapeLike]) -> data.StructLayout:
    """The same layout, with each named field's bits shared out among several."""
    parts = (replaced.get(name, {name: field.shape}) for name, field in layout)
    return data.StructLayout({name: shape for part in parts for name, shape in part.items()})


#: Version 2 is as long, and takes its new fields from bits that say nothing or next to it.
SYNC_FRAME_2 = _with(
    SYNC_FRAME,
    centre_at={"topic": 4, "centre_at": 20},  # in units of 16 ticks
    period={"external": 3, "period": 21},  # in PERIOD_TICKS
    note={"high_half": 1, "half": 16},  # unless it is the digest
)


class Topic(enum.IntEnum):
    """The words of version 2's slow channel. Zero in any of them means that nothing is known."""

    ASYMMETRY = 0  # the sender's outward delay less its inward, by the stamps alone; in odd ticks
    CORRECTION = 1
    INTERVAL = 2
    VOLTAGE = 3
    MODES = 4  # a `wire.scheme.Mode`
    CT_SCALE = 5  # that setting's word
    VOLTAGE_A = 6  # a `wire.metering.METERED_VOLTAGE`
    VOLTAGE_B = 7
    VOLTAGE_C = 8
    PULSE = 9  # these three are laid out in `wire.time`
    TIME_SECOND = 10
    TIME_MARK = 11


#: The error of the stamps that the sender's clock corrects for: how much further ahead the
#: receiver's crystal is than they say. The end with the higher `claim` leads.
CORRECTION = data.StructLayout({"known": 1, "claim": 2, "ticks": signed(29)})
#: The errors that are still possible.
INTERVAL = data.StructLayout({"low": signed(16), "high": signed(16)})
INTERVAL_TICKS = 256
#: The positive-sequence voltage, turned so that the current is real.
VOLTAGE = data.StructLayout({"re": signed(16), "im": signed(16)})
VOLTAGE_PU = 2**-14


if len(Topic) > 2 ** SYNC_FRAME_2["topic"].width:
    raise ValueError(f"the slow channel has no room for {len(Topic)} topics")


def encode(body: int) -> bytes:
    """The bytes on the wire of a frame whose nine words are the bits of `body`."""
    words = body.to_bytes(BODY_BYTES, "little")
    return bytes([START]) + words + zlib.crc32(words).to_bytes(4, "little")


def decode(frame: bytes) -> int | None:
    """The body of a frame, or None if these bytes are not one."""
    body = int.from_bytes(frame[1 : 1 + BODY_BYTES], "little")
    return body if frame == encode(body) else None


class Deframer:
    """Finds the frames in a byte stream that may hold noise."""

    def __init__(self) -> None:
        self._pending = bytearray()

    def feed(self, received: bytes) -> list[int]:
        """The bodies of the frames that these bytes complete."""
        self._pending += received
        bodies = []
        while len(self._pending) >= FRAME_BYTES:
            body = decode(bytes(self._pending[:FRAME_BYTES]))
            if body is None:
                del self._pending[0]
            else:
                bodies.append(body)
                del self._pending[:FRAME_BYTES]
        return bodies
