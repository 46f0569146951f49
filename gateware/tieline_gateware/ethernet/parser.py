"""From received frames to the packets that are meant for this board."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ..wire.frames import FRAME_BYTES
from ..wire.seal import SEALED_BYTES
from . import headers
from .headers import FCS_BYTES, HEADER_BYTES, IP_OVERHEAD_BYTES, UDP_OVERHEAD_BYTES, ones_sum
from .mac import CLOCKS_PER_BYTE, RECEIVED_FRAMES
from .packets import INCOMING, TALLY, Kind, tally_byte

#: From the start of a datagram to `received`: its length, and more than the MAC's queue can add.
DATAGRAM_CLOCKS = CLOCKS_PER_BYTE * (HEADER_BYTES + FRAME_BYTES + FCS_BYTES) + 12

SEALED_CLOCKS = DATAGRAM_CLOCKS + CLOCKS_PER_BYTE * (SEALED_BYTES - FRAME_BYTES)

_SOUND = 0xFFFF


class Parser(wiring.Component):
    """Accepts ARP, echo requests and UDP datagrams of `FRAME_BYTES`, and drops all else.

    A packet must pass its FCS, its addresses, its lengths and its checksums. IP options, fragments
    and VLAN tags are not served. A datagram is `received` exactly `DATAGRAM_CLOCKS` after the MAC's
    `start`, or not at all, so that pulse is as good a time stamp as `start` itself.

    `sealed_port` also takes datagrams of `SEALED_BYTES`, which are received after `SEALED_CLOCKS`.
    """

    def __init__(self, sealed_port: int | None = None) -> None:
        self._sealed_port, self._is_sealed = sealed_port, Signal()
        super().__init__(
            {"ip_address": In(32), "frames": In(RECEIVED_FRAMES), "incoming": Out(INCOMING)}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        frames, incoming = self.frames, self.incoming
        byte = frames.bytes.payload

        header, tally = Signal(headers.HEADER), Signal(TALLY)
        count = Signal(range(headers.MAX_FRAME_BYTES + 2))
        payload_bytes = Signal(16)  # wraps to more than any frame holds, if the header says too few
        too_long = count > headers.MAX_FRAME_BYTES
        m.d.comb += [
            payload_bytes.eq(header.body.udp.ip.length - IP_OVERHEAD_BYTES),
            incoming.payload.payload.eq(byte),
        ]
        with m.If(frames.end):
            m.d.sync += count.eq(0)
        with m.Elif(frames.bytes.valid & ~too_long):
            m.d.sync += count.eq(count + 1)
            m.d.comb += incoming.begin.eq(count == 0)
            with m.If(count < HEADER_BYTES):
                m.d.sync += [header.eq(Cat(byte, header)), tally.eq(0)]
            with m.Elif(tally.length != payload_bytes):
                m.d.comb += incoming.payload.valid.eq(1)
                tally_byte(m, tally, byte)

        # The FCS takes eight clocks to pass, which leaves time to register the verdict.
        wanted = Signal()
        m.d.sync += wanted.eq(self._read_envelope(m, header, tally))
        needed_bytes = Mux(
            header.ethertype == headers.ETHERTYPE_ARP, 0, HEADER_BYTES + payload_bytes + FCS_BYTES
        )
        whole = (count >= headers.MIN_FRAME_BYTES) & (count >= needed_bytes) & ~too_long
        accepted = frames.end & frames.intact & whole & wanted
        is_datagram = incoming.envelope.kind == Kind.UDP

        age = Signal(range(SEALED_CLOCKS + 2))
        with m.If(frames.start):
            m.d.sync += age.eq(1)
        with m.Elif(age <= SEALED_CLOCKS):
            m.d.sync += age.eq(age + 1)

        datagram_waits = Signal()
        with m.If(frames.end | incoming.begin):
            m.d.sync += datagram_waits.eq(accepted & is_datagram)
        due = datagram_waits & (age == Mux(self._is_sealed, SEALED_CLOCKS, DATAGRAM_CLOCKS))
        m.d.comb += incoming.received.eq(Mux(is_datagram, due, accepted))
        return m

    def _read_envelope(self, m: Module, header: data.View, tally: data.View) -> Value:
        """Fill in the envelope. Returns whether the headers are sound, and for this board."""
        envelope = self.incoming.envelope
        remote = envelope.remote
        arp, ip = header.body.arp, header.body.udp.ip
        udp, echo = header.body.udp.transport, header.body.echo.transport

        to_this_mac = header.destination == headers.mac_address(self.ip_address)
        ip_sound = (
            to_this_mac
            & (header.ethertype == headers.ETHERTYPE_IPV4)
            & (ip.version == headers.IPV4_WITHOUT_OPTIONS)
            & (ip.fragment == 0)
            & (ip.destination == self.ip_address)
            & (ones_sum(ip) == _SOUND)
        )
        sound = Signal()
        m.d.comb += [remote.mac.eq(header.source), remote.ip.eq(ip.source)]
        with m.If(header.ethertype == headers.ETHERTYPE_ARP):
            is_request = arp.operation == headers.ARP_REQUEST
            m.d.comb += [
                envelope.kind.eq(Mux(is_request, Kind.ARP_REQUEST, Kind.ARP_REPLY)),
                remote.mac.eq(arp.sender_mac),
                remote.ip.eq(arp.sender_ip),
                sound.eq(
                    (to_this_mac | (header.destination == headers.BROADCAST))
                    & (arp.formats == headers.ARP_FOR_IPV4)
                    & (is_request | (arp.operation == headers.ARP_REPLY))
                    & (arp.target_ip == self.ip_address)
                ),
            ]
        with m.Elif(ip.protocol == headers.PROTOCOL_ICMP):
            m.d.comb += [
                envelope.kind.eq(Kind.ECHO),
                remote.port.eq(echo.identifier),
                envelope.local_port.eq(echo.sequence),
                sound.eq(
                    ip_sound
                    & (echo.message == headers.ECHO_REQUEST)
                    & (ones_sum(echo, tally.sum) == _SOUND)
                ),
            ]
        with m.Elif(ip.protocol == headers.PROTOCOL_UDP):
            udp_sum = ones_sum(headers.pseudo_header(ip, udp), udp, tally.sum)
            if self._sealed_port is not None:
                m.d.sync += self._is_sealed.eq(
                    (udp.destination_port == self._sealed_port)
                    & (udp.length == UDP_OVERHEAD_BYTES + SEALED_BYTES)
                )

            def length(overhead: int) -> Value:
                return Mux(self._is_sealed, overhead + SEALED_BYTES, overhead + FRAME_BYTES)

            m.d.comb += [
                envelope.kind.eq(Kind.UDP),
                remote.port.eq(udp.source_port),
                envelope.local_port.eq(udp.destination_port),
                sound.eq(
                    ip_sound
                    & (ip.length == length(IP_OVERHEAD_BYTES))
                    & (udp.length == length(UDP_OVERHEAD_BYTES))
                    & ((udp_sum == _SOUND) | (udp.checksum == 0))  # 0: the sender made none
                ),
            ]
        from_a_group = remote.mac[40]
        return sound & ~from_a_group
