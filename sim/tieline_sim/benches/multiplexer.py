"""A utility's multiplexers, at their pins. Nothing here comes from the cores that it tests.

The two multiplexers share one network clock, but not its phase. Between them the payload is an even
stream of bits, so a bit leaves at any place in a frame. It waits up to one bit for that place,
which is an asymmetry that no stamp can see.
"""

import math
import random
from dataclasses import dataclass, field
from typing import Any

import cocotb
from cocotb.triggers import Timer

from .clocking import now_us

FRAME_US = 125.0
FRAME_BITS = 256


@dataclass
class Timing:
    """One multiplexer's clock. Its frame 0, and bit 0 of its payload, begin at `origin_us`."""

    origin_us: float
    ppm: float
    slots: int = 1
    jitter_us: float = 0.1
    rng: random.Random = field(default_factory=lambda: random.Random(0))

    @property
    def frame_us(self) -> float:
        return FRAME_US / (1 + self.ppm / 1e6)

    @property
    def payload_bit_us(self) -> float:
        return self.frame_us / (8 * self.slots)

    async def edge(self, after_us: float) -> None:
        time_us = self.origin_us + after_us + self.rng.uniform(-self.jitter_us, self.jitter_us)
        await Timer(round(1e6 * (time_us - now_us())), "ps")


class Path:
    """One direction through the network. Set `all_ones` to fail it."""

    def __init__(self, source: Timing, sink: Timing, delay_us: float) -> None:
        self._bit_us, self._skew_us = source.payload_bit_us, sink.origin_us - source.origin_us
        self._lag = math.ceil((delay_us - self._skew_us) / self._bit_us)
        self._bits: dict[int, int] = {}
        self.all_ones = False

    @property
    def delay_us(self) -> float:
        return self._lag * self._bit_us + self._skew_us

    def slip(self, bits: int) -> None:
        """Repeat so many bits, or drop them if the number is negative."""
        self._lag += bits

    def put(self, number: int, bit: int) -> None:
        self._bits[number] = bit

    def get(self, number: int) -> int:
        return self._bits.get(number - self._lag, 1) | self.all_ones


class SynchronousPort:
    """64 kbit/s with the clock. Its rising edge is in the middle of a bit, unless `falling`."""

    def __init__(self, timing: Timing, outward: Path, inward: Path, falling: bool = False) -> None:
        self._timing, self._outward, self._inward = timing, outward, inward
        self._middle = int(not falling)
        self.silent = False

    async def run(self, tx: Any, rx: Any, *clocks: Any) -> None:
        number, bit_us = 0, self._timing.payload_bit_us
        while True:
            for part, level in ((0.0, 1 - self._middle), (0.5, self._middle)):
                await self._timing.edge((number + part) * bit_us)
                if self.silent:
                    continue
                for clock in clocks:
                    clock.value = level
                if part:
                    self._outward.put(number, int(tx.value))
                else:
                    rx.value = self._inward.get(number)
            number += 1


def c3794_frame(payload: list[int], second: bool, yellow: bool = False) -> str:
    def paired(bits: str) -> str:
        return "".join("10" if bit == "1" else "01" for bit in bits)

    header = (f"11{yellow:d}11111" if second else "10011011") + "00001111"
    data = "".join(map(str, payload)).ljust(96, "1")
    return header + paired(f"{len(payload) // 8:04b}") + "10" * 20 + paired(data)


class C3794Port:
    """The clock master of one fibre pair.

    Set `silent` for darkness, `yellow` to send that, and `bad_patterns` to the numbers of frames
    whose framing is to be damaged. Of the relay's frames it counts the `good` and the `malformed`,
    and keeps the last `heard_yellow`, and `edges_us`: each edge's distance from its own bit clock.
    """

    def __init__(self, timing: Timing, outward: Path, inward: Path) -> None:
        self._timing, self._outward, self._inward = timing, outward, inward
        self._bit_us, self._size = timing.frame_us / FRAME_BITS, 8 * timing.slots
        self.silent = self.yellow = self.heard_yellow = False
        self.bad_patterns: set[int] = set()
        self.frame = self.good = self.malformed = 0
        self.edges_us: list[float] = []

    async def run(self, tx: Any, rx: Any) -> None:
        cocotb.start_soon(self._listen(tx))
        level = "0"
        while True:
            payload = [self._inward.get(self.frame * self._size + n) for n in range(self._size)]
            bits = c3794_frame(payload, self.frame % 2 == 1, self.yellow)
            if self.frame in self.bad_patterns:
                bits = bits[:9] + "1" + bits[10:]
            for place, bit in enumerate(bits):
                if bit != level:
                    await self._timing.edge((self.frame * FRAME_BITS + place) * self._bit_us)
                    level = bit
                    rx.value = bit == "1" and not self.silent
            self.frame += 1

    async def _listen(self, tx: Any) -> None:
        bits, last_us, was_second = "", now_us(), None
        while True:
            await tx.value_change
            time_us = now_us()
            bits += str(1 - int(tx.value)) * round((time_us - last_us) / self._bit_us)
            last_us = time_us
            self.edges_us.append((time_us - self._timing.origin_us) % self._bit_us)
            if len(bits) < FRAME_BITS:
                continue
            second, yellow = bits[1] == "1", bits[2] == "1"
            payload = [int(bit) for bit in bits[64::2][: self._size]]
            if bits[:FRAME_BITS] == c3794_frame(payload, second, yellow) and second != was_second:
                self._take(payload, time_us - len(bits) * self._bit_us)
                self.heard_yellow = yellow if second else self.heard_yellow
                bits, was_second = bits[FRAME_BITS:], second
            else:
                self.malformed += 1
                pattern = bits.find("00001111", 9)
                bits, was_second = bits[pattern - 8 if pattern > 0 else -16 :], None

    def _take(self, payload: list[int], began_us: float) -> None:
        """A frame's payload enters the network with the next whole frame of this port's own."""
        self.good += 1
        frame = math.floor((began_us - self._timing.origin_us) / self._timing.frame_us) + 2
        for n, bit in enumerate(payload):
            self._outward.put(frame * self._size + n, bit)
