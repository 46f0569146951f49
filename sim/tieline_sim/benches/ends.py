"""Two ends of a link with every carrier, one on each board's clock, and their word sides."""

import enum
from typing import Any

import cocotb
from amaranth.hdl import ClockDomain, DomainRenamer, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out, connect, flipped
from cocotb.triggers import FallingEdge, RisingEdge

from tieline_gateware.formats import MICROSECOND
from tieline_gateware.link.authenticator import Authenticator
from tieline_gateware.link.c3794 import C3794
from tieline_gateware.link.frame_port import FramePort
from tieline_gateware.link.synchronous import Synchronous
from tieline_gateware.link.uart import UART
from tieline_gateware.pins import UART_PINS
from tieline_gateware.sampling.timebase import TimeBase
from tieline_gateware.wire import frames, seal
from tieline_gateware.wire.bits import FIBRE_PINS, SYNCHRONOUS_PINS
from tieline_gateware.wire.channel import ByteChannel

from .clocking import now_us, power_up

CLOCKS_HZ = {"west": 12_000_000, "east": 25_000_000}
WORDS_BITS = 8 * frames.BODY_BYTES - 32  # of a frame, without its stamp
_FIBRE_FLAGS = ("lost", "yellow", "all_ones", "wrong_slots")


class Carrier(enum.IntEnum):
    BARE = 0  # the bench's own byte channel
    UART = 1
    SYNCHRONOUS = 2
    C3794 = 3


_END = wiring.Signature(
    {
        "clk": In(1),
        "rst": In(1),
        "carrier": In(2),
        "bare": Out(ByteChannel()),
        "uart": Out(UART_PINS),
        "synchronous": Out(SYNCHRONOUS_PINS),
        "fibre": Out(FIBRE_PINS),
        "tx": In(stream.Signature(32)),
        "rx": Out(stream.Signature(32)),
        "load": In(stream.Signature(32)),
        "slots": In(4),
        **{name: In(1) for name in ("falling", "master", "keyed", "restart", "route")},
        **{name: In(2) for name in ("own_id", "peer_id")},
        **{name: Out(1) for name in ("live", *_FIBRE_FLAGS)},
        **{name: Out(16) for name in ("rejected", "corrupt")},
    }
)


class TwoEnds(wiring.Component):
    """The design under test."""

    def __init__(self) -> None:
        super().__init__({name: Out(_END) for name in CLOCKS_HZ})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        for name, clock_hz in CLOCKS_HZ.items():
            pins, domain = getattr(self, name), ClockDomain(f"{name}_end", local=True)
            m.domains += domain
            m.d.comb += [domain.clk.eq(pins.clk), domain.rst.eq(pins.rst)]
            m.submodules[name] = DomainRenamer(domain.name)(_end(pins, clock_hz))
        return m


def _end(pins: Any, clock_hz: int) -> Module:
    m = Module()
    m.submodules.time = time = TimeBase(clock_hz)
    m.submodules.port = port = FramePort()
    m.submodules.authenticator = guard = Authenticator()
    m.submodules.uart = uart = UART(clock_hz)
    m.submodules.synchronous = synchronous = Synchronous()
    m.submodules.fibre = fibre = C3794(clock_hz)
    connect(m, port.channel, guard.port)
    for outer, inner in ((pins.tx, port.tx), (pins.rx, port.rx), (pins.load, guard.load)):
        connect(m, flipped(outer), inner)
    with m.If(pins.carrier == Carrier.BARE):
        connect(m, guard.carrier, flipped(pins.bare))
    for carrier, core, outer in (
        (Carrier.UART, uart, pins.uart),
        (Carrier.SYNCHRONOUS, synchronous, pins.synchronous),
        (Carrier.C3794, fibre, pins.fibre),
    ):
        connect(m, flipped(outer), core.pins)
        with m.If(pins.carrier == carrier):
            connect(m, guard.carrier, core.channel)
    for name in ("keyed", "restart", "route", "own_id", "peer_id"):
        m.d.comb += getattr(guard, name).eq(getattr(pins, name))
    m.d.comb += [getattr(pins, name).eq(getattr(fibre, name)) for name in _FIBRE_FLAGS]
    m.d.comb += [
        port.now.eq(time.now),
        pins.live.eq(guard.live),
        synchronous.enable.eq(pins.carrier == Carrier.SYNCHRONOUS),
        synchronous.tx_falling.eq(pins.falling),
        synchronous.rx_falling.eq(pins.falling),
        fibre.enable.eq(pins.carrier == Carrier.C3794),
        fibre.slots.eq(pins.slots),
        fibre.master.eq(pins.master),
    ]
    noise = Signal()
    m.d.comb += noise.eq(port.corrupt & ~guard.withheld)
    m.d.sync += [
        pins.rejected.eq(pins.rejected + guard.rejected),
        pins.corrupt.eq(pins.corrupt + noise),
    ]
    return m


class End:
    """One of `TwoEnds`. `end["tx__valid"]` is a pin, and `received` has (words, sent_at, stamp)."""

    def __init__(self, dut: Any, name: str) -> None:
        self._dut, self._name = dut, name
        self.received: list[tuple[int, int, int]] = []

    def __getitem__(self, pin: str) -> Any:
        return getattr(self._dut, f"{self._name}__{pin}")

    def set(self, **levels: int) -> None:
        for pin, level in levels.items():
            self[pin].value = int(level)

    def get(self, pin: str) -> int:
        return int(self[pin].value)

    async def power_up(self, carrier: Carrier, ppm: float = 0, **levels: int) -> None:
        self.set(carrier=carrier, keyed=0, master=0, route=0, tx__valid=0, rx__ready=1, uart__rx=1)
        self.set(**levels)
        clock_hz = CLOCKS_HZ[self._name]
        self.clock_us = await power_up(self["clk"], self["rst"], clock_hz * (1 + ppm / 1e6))
        self._zero_us = now_us() - self.clock_us / 2
        self._tick_us = self.clock_us * clock_hz / 1e6 / MICROSECOND
        cocotb.start_soon(self._read())

    def true_us(self, stamp: int) -> float:
        """When the clock period began in which this end's time was `stamp`."""
        return self._zero_us + stamp * self._tick_us

    async def use_key(self, key: bytes, own_id: int, peer_id: int, serial: int) -> None:
        await FallingEdge(self["clk"])
        self.set(keyed=1, restart=1, own_id=own_id, peer_id=peer_id)
        await FallingEdge(self["clk"])
        self.set(restart=0)
        await self._put("load", int.from_bytes(key, "little") | serial << 8 * seal.KEY_BYTES, 6)

    async def send(self, words: int) -> None:
        await self._put("tx", words, frames.FRAME_WORDS - 1)

    async def _put(self, name: str, words: int, count: int) -> None:
        await FallingEdge(self["clk"])
        for n in range(count):
            self.set(**{f"{name}__valid": 1, f"{name}__payload": words >> 32 * n & 0xFFFF_FFFF})
            await FallingEdge(self[f"{name}__ready"])
            await FallingEdge(self["clk"])
        self[f"{name}__valid"].value = 0

    async def _read(self) -> None:
        while True:
            words = []
            for _ in range(frames.FRAME_WORDS + 1):
                await RisingEdge(self["rx__valid"])
                await FallingEdge(self["clk"])
                words.append(self.get("rx__payload"))
            body = sum(word << 32 * n for n, word in enumerate(words[:-2]))
            self.received.append((body, words[-2], words[-1]))
