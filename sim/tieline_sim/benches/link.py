"""A UART and a frame port against `cocotbext-uart`: frames, stamps and noise."""

import logging
import random
from typing import Any

import cocotb
from amaranth.hdl import Module
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out
from cocotb.triggers import FallingEdge, RisingEdge, Timer
from cocotbext.uart import UartSink, UartSource

from tieline_gateware.link.frame_port import FramePort
from tieline_gateware.link.uart import UART
from tieline_gateware.pins import UART_PINS
from tieline_gateware.sampling.timebase import TimeBase, ticks_per_clock
from tieline_gateware.wire import frames

from .clocking import now_us, power_up

BIT_RATES = [frames.FAST_BIT_RATE, frames.SLOW_BIT_RATE]
BODY_BITS = 8 * frames.BODY_BYTES


class SerialLink(wiring.Component):
    """The design under test: one link, as a terminal wires it."""

    def __init__(self, clock_hz: int) -> None:
        self._clock_hz = clock_hz
        words = stream.Signature(32)
        super().__init__({"pins": Out(UART_PINS), "slow": In(1), "tx": In(words), "rx": Out(words)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.time = time = TimeBase(self._clock_hz)
        m.submodules.uart = uart = UART(self._clock_hz)
        m.submodules.port = port = FramePort()
        m.d.comb += [port.now.eq(time.now), uart.slow.eq(self.slow)]
        wiring.connect(m, port.channel, uart.channel)
        for outer, inner in ((self.pins, uart.pins), (self.tx, port.tx), (self.rx, port.rx)):
            wiring.connect(m, wiring.flipped(outer), inner)
        return m


class Link:
    """The word side of a `SerialLink`. `received` holds each frame's body and stamp."""

    def __init__(self, dut: Any) -> None:
        self.received: list[tuple[int, int]] = []
        self._dut = dut
        self._clock_hz = int(str(cocotb.plusargs["clock_hz"]))

    async def power_up(self, bit_rate: int) -> None:
        dut = self._dut
        dut.slow.value = bit_rate == frames.SLOW_BIT_RATE
        dut.pins__rx.value = dut.rx__ready.value = 1
        self._clock_us = await power_up(dut.clk, dut.rst, self._clock_hz)
        self._zero_us = now_us() - self._clock_us / 2
        cocotb.start_soon(self._read())

    def clocks_after(self, stamp: int, time_us: float) -> float:
        """How long after a true time the clock period began in which `now` was `stamp`."""
        return stamp / ticks_per_clock(self._clock_hz) - (time_us - self._zero_us) / self._clock_us

    async def send(self, words: int) -> None:
        dut = self._dut
        await FallingEdge(dut.clk)
        for n in range(frames.FRAME_WORDS - 1):
            dut.tx__valid.value, dut.tx__payload.value = 1, words >> 32 * n & 0xFFFF_FFFF
            await FallingEdge(dut.tx__ready)
            await FallingEdge(dut.clk)
        dut.tx__valid.value = 0

    async def _read(self) -> None:
        while True:
            words = 0
            for n in range(frames.FRAME_WORDS + 1):
                await RisingEdge(self._dut.rx__valid)
                await FallingEdge(self._dut.clk)
                words |= int(self._dut.rx__payload.value) << 32 * n
            stamp, body = divmod(words, 2**BODY_BITS)
            self.received.append((body, stamp))


def _quiet(model: Any) -> Any:
    model.log.setLevel(logging.WARNING)
    return model


async def _wait_bits(bits: float, bit_rate: int) -> None:
    await Timer(round(1e12 * bits / bit_rate), "ps")


@cocotb.test(timeout_time=50, timeout_unit="ms")
@cocotb.parametrize(bit_rate=BIT_RATES)
async def sent_frames_carry_the_time_of_their_first_edge(dut: Any, bit_rate: int) -> None:
    link, rng = Link(dut), random.Random(1)
    await link.power_up(bit_rate)
    sink = _quiet(UartSink(dut.pins__tx, baud=bit_rate))
    for _ in range(2):
        words = rng.getrandbits(BODY_BITS - 32)
        cocotb.start_soon(link.send(words))
        await FallingEdge(dut.pins__tx)
        edge_us = now_us()
        await _wait_bits(10 * frames.FRAME_BYTES, bit_rate)
        body = frames.decode(bytes(sink.read_nowait()))
        assert body is not None
        sent_at, rest = divmod(body, 2 ** (BODY_BITS - 32))
        assert rest == words
        assert abs(link.clocks_after(sent_at, edge_us) + UART.TX_LATENCY) < 1e-3
        await _wait_bits(rng.uniform(1, 2), bit_rate)


@cocotb.test(timeout_time=50, timeout_unit="ms")
@cocotb.parametrize(bit_rate=BIT_RATES, rate_error=[-0.02, 0.02])
async def received_frames_are_stamped_to_a_clock(
    dut: Any, bit_rate: int, rate_error: float
) -> None:
    link, rng = Link(dut), random.Random(2)
    await link.power_up(bit_rate)
    source = _quiet(UartSource(dut.pins__rx, baud=bit_rate * (1 + rate_error)))
    count = 6 if bit_rate == frames.FAST_BIT_RATE else 2
    bodies, edges_us = [rng.getrandbits(BODY_BITS) for _ in range(count)], []
    await _wait_bits(rng.uniform(1, 2), bit_rate)
    for body in bodies:  # back to back
        edges_us.append(now_us())
        source.write_nowait(frames.encode(body))
        await source.wait()
    await Timer(20, "us")
    assert [body for body, _ in link.received] == bodies
    for (_, stamp), edge_us in zip(link.received, edges_us, strict=True):
        assert UART.RX_LATENCY - 1 <= link.clocks_after(stamp, edge_us) <= UART.RX_LATENCY


@cocotb.test(timeout_time=200, timeout_unit="ms")
async def noise_gives_no_frame_and_never_wedges_the_receiver(dut: Any) -> None:
    link, rng, bit_rate = Link(dut), random.Random(3), frames.FAST_BIT_RATE
    await link.power_up(bit_rate)
    source = _quiet(UartSource(dut.pins__rx, baud=bit_rate))

    async def send(data: bytes) -> None:
        source.write_nowait(data)
        await source.wait()

    async def pulses(longest_bits: float, count: int) -> None:
        for level in (0, 1) * count:
            dut.pins__rx.value = level
            await _wait_bits(rng.uniform(0.01, longest_bits), bit_rate)

    bodies = []
    for _ in range(30):
        frame = frames.encode(rng.getrandbits(BODY_BITS))
        place = rng.randrange(1, len(frame) - 1)
        head, tail = frame[:place], frame[place + 1 :]
        await send(rng.choice([head, head + tail, head + bytes([frame[place] ^ 1]) + tail]))
        await pulses(*rng.choice([(0.3, 20), (3, 20), (100, 1), (0, 0)]))
        await _wait_bits(23, bit_rate)  # the rest of a byte, and then an idle line
        bodies.append(rng.getrandbits(BODY_BITS))
        await send(frames.encode(bodies[-1]))
    await Timer(20, "us")
    assert [body for body, _ in link.received] == bodies
