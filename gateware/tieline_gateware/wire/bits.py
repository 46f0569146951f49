"""Frames in a bare stream of bits, and the pins of the carriers that give one.

The idle stream is all ones. A burst is a zero, and then bytes, lowest bit first. Within it, a zero
is put in after every `LONGEST_RUN` ones, so one more than that is always the idle stream.
"""

from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

#: Five, as in HDLC, could swell a frame by a fifth. Eleven keeps the worst to a tenth.
LONGEST_RUN = 11
IDLE_RUN = LONGEST_RUN + 1

#: Of 64 kbit/s each, in a frame of C37.94.
MAX_SLOTS = 12

#: Where the multiplexer gives one clock for both directions, as X.21 does, join the two.
SYNCHRONOUS_PINS = wiring.Signature(
    {"tx": Out(1, init=1), "tx_clock": In(1), "rx": In(1, init=1), "rx_clock": In(1)}
)

#: High is light.
FIBRE_PINS = wiring.Signature({"tx": Out(1), "rx": In(1)})


def burst(frame: bytes) -> list[int]:
    """The bits that carry these bytes, up to the first moment at which another burst may begin."""
    bits, ones = [0], 0
    for bit in (byte >> n & 1 for byte in frame for n in range(8)):
        bits.append(bit)
        ones = ones + 1 if bit else 0
        if ones == LONGEST_RUN:
            bits.append(0)
            ones = 0
    return bits + [1] * (IDLE_RUN - ones)
