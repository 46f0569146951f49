"""What stands around the Ethernet interface: a PHY on one side, two sockets' users on the other."""

import logging
from ipaddress import IPv4Address
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import cocotb
from amaranth.lib import wiring
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, FallingEdge, RisingEdge, Timer
from cocotbext.eth import GmiiFrame, RgmiiSink, RgmiiSource

from tieline_gateware.ethernet.interface import Ethernet
from tieline_gateware.ethernet.mac import CLOCK_HZ

from ..clocking import now_us, power_up
from .lan import BOARD, PEER

_PHY_PERIOD_PS = 39_992  # 200 ppm faster than the core
_TX_CLOCK_DELAY_NS = 2
_AT_100_MBIT = SimpleNamespace(value=1)


class Design(wiring.Component):
    """The interface, and a wire for the delayed transmit clock that a board gives its PHY."""

    def __init__(self) -> None:
        self._ethernet = Ethernet(sealed=True)
        super().__init__({**self._ethernet.signature.members, "tx_clk": wiring.In(1)})
        self.network, self.pins = self._ethernet.network, self._ethernet.pins

    def elaborate(self, platform: Any) -> Ethernet:
        return self._ethernet


class Sent(NamedTuple):
    """A frame that the board put on the wire, without its preamble and FCS."""

    started_us: float
    content: bytes


class Delivery(NamedTuple):
    """A frame that a socket gave its user, and when `rx_start` announced it."""

    stamped_us: float
    content: bytes


class Socket:
    """A frame port's side of a `ByteChannel`."""

    def __init__(self, dut: Any, name: str) -> None:
        self.clocks_per_byte = 1
        self._clk = dut.clk
        self._pin = lambda pin: getattr(dut, f"network__{name}__{pin}")
        self._pin("tx__valid").value = self._pin("rx__ready").value = 0
        self._deliveries: list[Delivery] = []
        cocotb.start_soon(self._listen())

    def take(self) -> list[Delivery]:
        taken, self._deliveries = self._deliveries, []
        return taken

    async def send(self, frame: bytes) -> float:
        """Hand over a frame, and return when its first byte was taken."""
        taken_us = []
        await FallingEdge(self._clk)
        for byte in frame:
            self._pin("tx__payload").value, self._pin("tx__valid").value = byte, 1
            while not self._pin("tx__ready").value:
                await FallingEdge(self._clk)
            taken_us.append(now_us())
            await FallingEdge(self._clk)
            self._pin("tx__valid").value = 0
            await ClockCycles(self._clk, self.clocks_per_byte - 1, FallingEdge)
        return taken_us[0]

    async def _listen(self) -> None:
        while True:
            await RisingEdge(self._pin("rx_start"))
            assert not self._pin("rx__valid").value, "a byte before its frame's start"
            stamped_us, content, clocks = now_us(), bytearray(), 0
            while not self._pin("rx_idle").value:
                await FallingEdge(self._clk)
                clocks += 1
                self._pin("rx__ready").value = ready = clocks % self.clocks_per_byte == 0
                if ready and self._pin("rx__valid").value:
                    content.append(int(self._pin("rx__payload").value))
            self._deliveries.append(Delivery(stamped_us, bytes(content)))


class Rig:
    """The board has `BOARD`'s address, and its peer is `PEER`."""

    def __init__(self, dut: Any) -> None:
        logging.getLogger(f"cocotb.{dut._path}").setLevel(logging.WARNING)
        self.host, self.sync = Socket(dut, "host"), Socket(dut, "sync")
        self._source = RgmiiSource(
            dut.pins__rx__data, dut.pins__rx__ctrl, dut.pins__rx__clk, mii_select=_AT_100_MBIT
        )
        self._source.ifg = 24  # it counts nibbles
        self._sink = RgmiiSink(
            dut.pins__tx__data, dut.pins__tx__ctrl, dut.tx_clk, mii_select=_AT_100_MBIT
        )
        self._wire_free_us = 0.0

    @classmethod
    async def start(cls, dut: Any) -> Self:
        dut.network__ip_address.value = int(IPv4Address(BOARD.ip))
        dut.network__peer_ip_address.value = int(IPv4Address(PEER.ip))
        Clock(dut.pins__rx__clk, _PHY_PERIOD_PS, "ps", impl="gpi").start()
        clock_us = await power_up(dut.clk, dut.rst, CLOCK_HZ)
        await RisingEdge(dut.clk)
        await Timer(_TX_CLOCK_DELAY_NS, "ns")
        Clock(dut.tx_clk, round(clock_us * 1e6), "ps", impl="gpi").start()
        return cls(dut)

    def queue(self, *packets: Any) -> None:
        """Put packets, or whole `GmiiFrame`s, on the wire one after the other."""
        for packet in packets:
            whole = isinstance(packet, GmiiFrame)
            self._source.send_nowait(packet if whole else GmiiFrame.from_payload(bytes(packet)))

    async def exchange(self, *packets: Any, wait_us: float = 20) -> list[bytes]:
        """Send packets, wait, and return all that the board has sent."""
        self.queue(*packets)
        await self._source.wait()
        await Timer(wait_us, "us", round_mode="round")
        return [sent.content for sent in self.take_sent()]

    def take_sent(self) -> list[Sent]:
        """Each frame's preamble, FCS, length and gap are checked on the way."""
        taken = []
        while not self._sink.empty():
            frame = self._sink.recv_nowait()
            started_us = frame.sim_time_start / 1e6
            assert frame.get_preamble() == b"\x55" * 7 + b"\xd5"
            assert frame.check_fcs() and not frame.error
            assert len(frame.get_payload()) >= 60
            assert started_us >= self._wire_free_us - 1e-6
            self._wire_free_us = started_us + 0.08 * (len(frame) + 12)
            taken.append(Sent(started_us, bytes(frame.get_payload())))
        return taken
